"""The transitions of an exact isotherm at T = 0, which is a staircase."""

import numpy as np

from poresweep.analysis.coexistence.replica_means import Estimate, SampleTransition
from poresweep.analysis.loops.shapes import SMALLEST_JUMP
from poresweep.kernels.arrays import Floats

MOST_STAIRS = round(1 / SMALLEST_JUMP)
# A transition is this many times steeper than a step beside it. The slope of a dilute gas with
# normal disorder changes that fast only where a step is as long as the disorder is wide.
_STANDS_OUT = 4.0
# Jumps whose μ spread less than this count as one: a fortieth of a bond of the usual strength 1,
# which any step up to 0.05 ensures.
_RESOLVED = 0.025 + 1e-9


def staircase_transitions(mu: Floats, energy: Floats, rho: Floats) -> list[SampleTransition]:
    """Return the steps of the grid in which one isotherm leaps.

    A step that stands out from only one of its neighbours is `doubtful`: it may be a part of a
    smooth rise that the grid doesn't resolve. So is one that is long enough to hide several jumps.
    """
    known = np.isfinite(energy + rho)
    mu, energy, rho = mu[known], energy[known], rho[known]
    h, rise = np.diff(mu), np.diff(rho)
    slope = np.pad(rise / h, 1, constant_values=np.nan)
    found = []
    for k in np.flatnonzero(rise >= SMALLEST_JUMP):
        before, own, after = slope[k : k + 3]
        if not own > _STANDS_OUT * np.fmin(before, after):
            continue
        # At T = 0, f = u − μρ. The two states' lines cross at the mean μ at which the cells filled.
        u = energy[k : k + 2] + mu[k : k + 2] * rho[k : k + 2]
        at = float(np.clip((u[1] - u[0]) / rise[k], mu[k], mu[k + 1]))
        below, above = at - mu[k], mu[k + 1] - at
        # That is exact if all filled at once, which a grid can't show. With this mean, their
        # standard deviation is at most √(below·above).
        spread = np.sqrt(below * above)
        is_resolved = spread <= _RESOLVED
        if is_resolved:
            low_err, high_err = (_unseen_rise(side, h[k], rise[k]) for side in (before, after))
        else:
            low_err = high_err = rise[k]  # Any of its densities may be a phase between two jumps.
        stands_alone = own > _STANDS_OUT * np.maximum(before, after)
        found.append(
            SampleTransition(
                Estimate(at, 0.0, spread),
                Estimate(rho[k], 0.0, low_err),
                Estimate(rho[k + 1], 0.0, high_err),
                doubtful=not (stands_alone and is_resolved),
            )
        )
    return found


def _unseen_rise(slope_beside: float, h: float, rise: float) -> float:
    """Return how much of a step's rise may belong to the smooth isotherm beside the leap."""
    return float(np.fmin(_STANDS_OUT * slope_beside * h, rise))
