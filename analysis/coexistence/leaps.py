"""The transitions of an isotherm in equilibrium at T > 0, which has one phase at each μ."""

import numpy as np

from poresweep.analysis.coexistence.replica_means import Estimate, SampleTransition
from poresweep.analysis.coexistence.staircase import staircase_transitions
from poresweep.analysis.loops.shapes import SMALLEST_JUMP
from poresweep.analysis.thermodynamics.equilibrium_steps import too_steep
from poresweep.kernels.arrays import Floats


def leaps(
    T: Floats, mu: Floats, f: Floats, f_err: Floats, rho: Floats, rho_err: Floats, chi: Floats
) -> list[SampleTransition]:
    """Return the stairs of an isotherm, less those that a smooth rise explains.

    A finite sample rounds a jump off, and a point of the grid may lie in it. Such points are passed
    over. So are the flagged ones, at which `rho` is NaN, but a smooth rise may hide among those.
    """
    known = np.flatnonzero(np.isfinite(rho))
    h, rise = np.diff(mu[known]), np.diff(rho[known])
    # Cells that fill one by one rise by at most βh/4.
    is_steep = too_steep(rise, h * chi[known[:-1]], h * chi[known[1:]], h / T) | (rise > h / T)
    is_steep &= rise >= SMALLEST_JUMP / 4
    before, after = np.append(False, is_steep), np.append(is_steep, False)
    kept = known[~(before & after)] if len(known) else known

    found = []
    for stair in staircase_transitions(mu[kept], f[kept], rho[kept]):
        low = kept[np.flatnonzero(rho[kept] == stair.rho_low.value)[-1]]
        high = kept[kept.searchsorted(low) + 1]
        if after[known.searchsorted(low)]:
            thermal = np.hypot(f_err[low], f_err[high]) / (rho[high] - rho[low])
            found.append(
                stair._replace(
                    mu=Estimate(stair.mu.value, thermal, stair.mu.systematic),
                    rho_low=stair.rho_low._replace(thermal=rho_err[low]),
                    rho_high=stair.rho_high._replace(thermal=rho_err[high]),
                    doubtful=stair.doubtful or bool(np.isnan(rho[low:high]).any()),
                )
            )
    return found
