"""The change of ln Z from the first of some rungs to the last.

On the straight way from one rung to the next, let D be the change of the logarithm of a state's
weight. Then d ln Z/dt = ⟨D⟩ and d⟨D⟩/dt = var D. The two rungs measure both at the ends of the way,
and Hermite's cubic rule joins them.
"""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.equilibrium import sums
from poresweep.kernels.equilibrium.tally import FROM_PREVIOUS, TO_NEXT
from poresweep.kernels.monte_carlo.blocks import means_and_shares
from poresweep.kernels.monte_carlo.correlation import noise_of

# A variance that changes by the factor eᵏ along a step gives a misfit of k²/12 of itself, and an
# error of k/60 of that misfit. A leap between the rungs gives one of up to half the misfit.
_IF_SMOOTH, _IF_LEAP = 1 / 30, 0.3


class Integral(NamedTuple):
    """A change of ln Z, and its two errors."""

    change: float
    thermal: float
    quadrature: float


def ends_of_steps(trace: Floats) -> Floats:
    """Return D at the start and at the end of each step, from a trace of `tally`'s rows."""
    ends = trace[..., TO_NEXT, :-1], trace[..., FROM_PREVIOUS, 1:]
    return math.log(2) * np.stack(ends, axis=-2)


def series_of(trace: Floats, origin: Floats) -> Floats:
    """Return the first two powers of D less its origin, by time, set, power, end and step."""
    D = ends_of_steps(trace) - origin
    return np.stack([D, D * D], axis=2)


def integral(blocks: Floats, origin: Floats, observed: int) -> Integral:
    """Integrate along the rungs, given the sums of `series_of` over so many observations."""
    (first, second), (d_first, d_second) = means_and_shares(*sums.end_to_end(blocks, observed))
    mean, variance = origin[..., None] + first, np.maximum(second - first**2, 0)
    d_variance = d_second - 2 * first * d_first

    def by_hermite(mean: Floats, variance: Floats) -> Floats:
        return np.asarray(((mean[0] + mean[1]) / 2 + (variance[0] - variance[1]) / 12).sum(axis=0))

    typical = variance.mean(axis=0)
    misfit = abs(mean[1] - mean[0] - typical)
    with np.errstate(all="ignore"):
        if_smooth = _IF_SMOOTH * abs(np.log(variance[1] / variance[0]))
        if_leap = _IF_LEAP * misfit / typical
    quadrature = misfit * np.fmin(np.fmax(if_smooth, if_leap), _IF_LEAP)
    thermal = noise_of(by_hermite(d_first, d_variance)).error(1 / observed)
    return Integral(by_hermite(mean, variance).item(), thermal.item(), float(quadrature.sum()))
