"""The means of several independent chains at one point, and whether those chains agree."""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Floats, Ints
from poresweep.kernels.equilibrium import sums
from poresweep.kernels.monte_carlo.averages import time_averages

_SIGNIFICANT = 4.0  # standard errors of a difference
_FEWEST_SWEEPS = 16
_FEWEST_TAUS = 20  # of all chains together


class Pooled(NamedTuple):
    """What the chains have found together."""

    results: dict[str, float]  # those of `TimeAverages`, with `tau` in one chain's observations
    is_steady: bool  # they have forgotten their starts, and have run for many correlation times
    began_oddly: bool  # they had not forgotten their starts
    agree: bool


def series_of(n: Floats, U: Floats, loading: Floats, origin: Floats) -> Floats:
    """Return `averages.SERIES` along a new last dimension. All chains share their origin."""
    n, U = n - origin[0], U - origin[1]
    return np.stack([n, n * n, n * n * n, n * n * n * n, U, n * U, loading], axis=-1)


def pooled(
    blocks: Floats, origin: Floats, observed: int, cells: int, T: float, mu: float
) -> Pooled:
    """Pool the sums of `series_of`, which go by chain, series and block."""

    def averages(blocks: Floats, lengths: Ints) -> dict[str, Floats]:
        each = np.ones(len(blocks))
        found = time_averages(blocks, lengths, np.outer(each, origin), cells, T * each, mu * each)
        return found._asdict()

    all_blocks, all_lengths = sums.end_to_end(blocks, observed)
    results = {name: x.item() for name, x in averages(all_blocks[None], all_lengths).items()}
    del results["equilibrated"], results["transient"]
    alone = averages(blocks, sums.lengths(observed))
    # A transient shows best in the chains' mean at each time. Any later drift is taken for a slow
    # fluctuation, which the chains' agreement and the errors have to answer for.
    together = averages(blocks.mean(axis=0, keepdims=True), sums.lengths(observed))
    agree = all(
        np.ptp(alone[name]) <= _SIGNIFICANT * math.sqrt(2 * np.mean(alone[f"{name}_err"] ** 2))
        for name in ("rho", "energy")
    )
    began_oddly = bool(together["transient"].any())
    is_long = observed >= _FEWEST_SWEEPS and len(blocks) * observed >= _FEWEST_TAUS * results["tau"]
    return Pooled(results, is_long and not began_oddly, began_oddly, agree)


def disputed_cells(times_full: Ints, observed: int, spread: float) -> Bools:
    """Return the cells whose mean density differs by over `spread` among chains, which come first.

    Such cells lie in regions that changed state seldom or never, and the starts left them apart.
    """
    return np.asarray(np.ptp(times_full, axis=0) > spread * observed)
