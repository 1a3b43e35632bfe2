"""The rough cost of a single chain, from the medium's ensemble alone.

The time follows the flips. Each class of cells is taken to flicker in a bell of μ around the value
at which half of its neighbours balance it. The bell's height and width are fitted to SBA-15 and the
4/10 graph. A metastable phase in which nothing moves is far cheaper than this says.
"""

import math

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.monte_carlo.epochs import Kernel
from poresweep.kernels.samples.ensemble import Ensemble
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import footprint

ROUGH = (
    "it follows the number of flips, which can be 3 times more than this guess, "
    "or 100 times fewer where a phase is frozen"
)

PARTS = 32

# Seconds, while the sample fits in the cache.
_ATTEMPT, _PLAIN_FLIP, _REJECTION_FREE_FLIP, _ATHERMAL_FLIP = 3e-9, 18e-9, 33e-9, 2e-7


def chain_seconds(
    medium: Medium, T: float, mu_start: float, mu_end: float, mcss: float, kernel: Kernel = "auto"
) -> float:
    return float(seconds_by_part(medium, T, mu_start, mu_end, mcss, kernel).sum())


def seconds_by_part(
    medium: Medium, T: float, mu_start: float, mu_end: float, mcss: float, kernel: Kernel
) -> Floats:
    """For each of a leg's `PARTS` equal parts."""
    cells, ensemble = medium.cell_count(), medium.ensemble()
    misses = min(max(cells / 2e5, 1), 10) ** 0.6
    slowness = misses * max(ensemble.mean_degree / 4, 1)
    if T == 0:
        return np.full(PARTS, cells * _ATHERMAL_FLIP * slowness / PARTS)
    accepted = _acceptance(ensemble, T, np.linspace(mu_start, mu_end, PARTS + 1))
    plain = _ATTEMPT * misses + accepted * _PLAIN_FLIP * slowness
    skipping = accepted * _REJECTION_FREE_FLIP * slowness
    attempt = {"plain": plain, "rejection-free": skipping, "auto": np.minimum(plain, skipping)}
    return np.asarray(cells * (mcss * attempt[kernel] + 20 * _ATTEMPT * misses) / PARTS)


def chain_bytes(medium: Medium, results: float = 0.0) -> float:
    """Of the sample, its CSR form, the chain's records and lists, and the anchors' work."""
    # Each of the 32 lists takes at least one huge page.
    lists = min(128 * medium.cell_count(), 32 * 2**21)
    return footprint.with_sample(medium, 170, 95, lists + results)


def _acceptance(ensemble: Ensemble, T: float, mu: Floats) -> Floats:
    """A guess at the share of attempts that flip between each μ and the next."""
    wff = np.array([law.expectation() for law in ensemble.wff])
    bond = np.abs(wff).max(initial=0)
    height, width = 0.6 * T / math.hypot(T, 1.5 * bond), math.hypot(T, 0.2 * bond)
    shares = [cells.share for cells in ensemble.classes]
    balance = [
        sum(law.expectation() for law in cells.wmf) + wff @ cells.bonds / 2
        for cells in ensemble.classes
    ]
    x = np.add.outer(balance, mu) / (2 * width)
    step, rise = x[0, 1] - x[0, 0], np.tanh(x)
    bell = np.diff(rise) / step if abs(step) > 1e-6 else 1 - rise[:, 1:] ** 2  # the mean of sech²
    return np.asarray(height * (shares @ bell))
