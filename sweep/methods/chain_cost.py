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

_PARTS = 32  # into which a leg is cut, since its cost is far from even along μ

# These times hold at degree 4, while the sample fits in the CPU's cache.
_ATTEMPT_SECONDS = 3e-9
_PLAIN_FLIP_SECONDS = 18e-9
_REJECTION_FREE_FLIP_SECONDS = 33e-9
_ATHERMAL_FLIP_SECONDS = 2e-7
_SETUP_MCSS = 20  # what it costs to begin a leg
_CELLS_IN_CACHE = 2e5

_LEVELS = 32  # of the rejection-free kernel, each with a list of cells
_HUGE_PAGE_BYTES = 2**21


def chain_seconds(
    medium: Medium, T: float, mu_start: float, mu_end: float, mcss: float, kernel: Kernel = "auto"
) -> float:
    """Return the time of one leg."""
    return float(seconds_by_part(medium, T, mu_start, mu_end, mcss, kernel).sum())


def seconds_by_part(
    medium: Medium, T: float, mu_start: float, mu_end: float, mcss: float, kernel: Kernel
) -> Floats:
    """Return the time of each of a leg's equal parts."""
    cells, ensemble = medium.cell_count(), medium.ensemble()
    # An attempt is slower on a sample that outgrows the cache, and a flip also with more bonds.
    attempt_factor = min(max(cells / _CELLS_IN_CACHE, 1), 10) ** 0.6
    flip_factor = attempt_factor * max(ensemble.mean_degree / 4, 1)
    if T == 0:  # each cell flips about once
        return np.full(_PARTS, cells * _ATHERMAL_FLIP_SECONDS * flip_factor / _PARTS)

    accepted = _acceptance(ensemble, T, np.linspace(mu_start, mu_end, _PARTS + 1))
    plain = _ATTEMPT_SECONDS * attempt_factor + accepted * _PLAIN_FLIP_SECONDS * flip_factor
    rejection_free = accepted * _REJECTION_FREE_FLIP_SECONDS * flip_factor
    by_attempt = {
        "plain": plain,
        "rejection-free": rejection_free,
        "auto": np.minimum(plain, rejection_free),
    }[kernel]
    setup = _SETUP_MCSS * _ATTEMPT_SECONDS * attempt_factor
    return np.asarray(cells * (mcss * by_attempt + setup) / _PARTS)


def chain_bytes(medium: Medium, results: float = 0.0) -> float:
    """Return the peak memory of a chain with its sample and anchors, and these bytes of results."""
    # A level's list has 4 bytes for every cell, but little more than its first page is touched.
    lists = _LEVELS * min(4 * medium.cell_count(), _HUGE_PAGE_BYTES)
    return footprint.with_sample(medium, by_cell=170, by_bond=95, more=lists + results)


def _acceptance(ensemble: Ensemble, T: float, mu: Floats) -> Floats:
    """Guess the share of the attempts that flip between each μ and the next."""
    wff = np.array([law.expectation() for law in ensemble.wff])
    strongest = np.abs(wff).max(initial=0)
    height = 0.6 * T / math.hypot(T, 1.5 * strongest)
    width = math.hypot(T, 0.2 * strongest)
    shares = [cells.share for cells in ensemble.classes]
    field_at_half_filling = [
        sum(law.expectation() for law in cells.wmf) + wff @ cells.bonds / 2
        for cells in ensemble.classes
    ]
    # The bell is sech²(x), so its mean over a step is the rise of tanh(x) over the step's length.
    x = np.add.outer(field_at_half_filling, mu) / (2 * width)
    step, tanh = x[0, 1] - x[0, 0], np.tanh(x)
    is_hold = abs(step) <= 1e-6
    bell = 1 - tanh[:, 1:] ** 2 if is_hold else np.diff(tanh) / step
    return np.asarray(height * (shares @ bell))
