"""The transitions of an exact isotherm at T = 0, which is a staircase."""

import numpy as np

from poresweep.analysis.coexistence.replica_means import Estimate, SampleTransition
from poresweep.analysis.loops.shapes import SMALLEST_JUMP
from poresweep.kernels.arrays import Floats

MOST_STAIRS = round(1 / SMALLEST_JUMP)
# A transition is this many times steeper than a step beside it. The slope of a dilute gas with
# normal disorder changes that fast only where a step is as long as the disorder is wide.
_STANDS_OUT = 4.0


def staircase_transitions(mu: Floats, energy: Floats, rho: Floats) -> list[SampleTransition]:
    """Return the steps of the grid in which one isotherm leaps.

    A step that stands out from only one of its neighbours is `doubtful`: it may be a part of a
    smooth rise that the grid doesn't resolve.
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
        found.append(
            SampleTransition(
                Estimate(at, 0.0, np.sqrt(below * above)),
                Estimate(rho[k], 0.0, _unseen_rise(before, h[k], rise[k])),
                Estimate(rho[k + 1], 0.0, _unseen_rise(after, h[k], rise[k])),
                doubtful=not own > _STANDS_OUT * np.maximum(before, after),
            )
        )
    return found


def _unseen_rise(slope_beside: float, h: float, rise: float) -> float:
    """Return how much of a step's rise may belong to the smooth isotherm beside the leap."""
    return float(np.fmin(_STANDS_OUT * slope_beside * h, rise))
