"""Sums of any series over blocks of time, which are those of `monte_carlo/blocks.py`."""

import numpy as np

from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.jit import jit
from poresweep.kernels.monte_carlo.blocks import block_length, block_lengths, make_room

BLOCKS = 64  # of each chain


def add(sums: Floats, series: Floats, observed: int) -> None:
    """Add observations that follow so many. `series` goes by time first, and `sums` by block last.

    Each sum takes its terms one by one, so it doesn't depend on how the time was cut up.
    """
    flat_sums, flat_series = sums.reshape(-1, BLOCKS), series.reshape(len(series), -1)
    first = 0
    while first < len(series):
        block, room = make_room(sums, observed + first)
        _add_to_block(flat_sums, np.ascontiguousarray(flat_series[first : first + room]), block)
        first += room


def lengths(observed: int) -> Ints:
    """Return the observations in each block that is in use."""
    return block_lengths(observed, block_length(observed, BLOCKS))


def end_to_end(sums: Floats, observed: int) -> tuple[Floats, Ints]:
    """Return the blocks of several chains, which come first, as those of one, and their lengths.

    A lasting difference between the chains then looks like a slow fluctuation, and widens errors.
    """
    each = lengths(observed)
    return np.concatenate(sums[..., : len(each)], axis=-1), np.tile(each, len(sums))


@jit
def _add_to_block(sums: Floats, series: Floats, block: int) -> None:
    for time in range(len(series)):
        for k in range(len(sums)):
            sums[k, block] += series[time, k]
