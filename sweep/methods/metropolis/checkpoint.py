"""The keys of a `metropolis` task's checkpoint. They are part of format 1, and may never change.

While a task is being prepared, its state is only that of a single chain, whose keys start with
`chain_`. From then on it has the keys below and those of `BlockSums.checkpoint`. The rejection-free
kernel adds a single chain's, and `observe` those of `time_averages.py`. Random streams have no
state: they follow from the task's values and the clock.
"""

import numpy as np

from poresweep.kernels.arrays import Array, Bools
from poresweep.kernels.monte_carlo.blocking import BlockSums
from poresweep.sweep.methods.base import State

CELLS = "cells"  # whether each is full, as packed bits
CLOCK = "clock"  # MCSS since the preparation
ENERGY = "energy"  # the part of H that the lanes follow flip by flip
TIMES_FULL = "times_full"  # by cell; only with `distribution` or `save_cells`
CHAIN_CELLS, CHAIN_LEG, CHAIN_EPOCH = "chain_cells", "chain_leg", "chain_epoch"


def first_state(full: Bools, degrees: int, observations: int, *, count_cells: bool) -> State:
    """Return the state of a task that is prepared, on a sample with so many distinct degrees."""
    state = BlockSums.zeros(1, degrees, observations).checkpoint(0)
    if count_cells:
        state[TIMES_FULL] = np.zeros(len(full), np.uint32)
    return state | {CELLS: np.packbits(full), CLOCK: np.array(0), ENERGY: np.array(0.0)}


def unpacked(bits: Array, cells: int) -> Bools:
    """Return whether each cell is full, from the packed bits."""
    return np.unpackbits(bits, count=cells).astype(bool)


def copied(state: State) -> dict[str, Array]:
    """Return a state that shares no array with this one."""
    return {key: array.copy() for key, array in state.items()}
