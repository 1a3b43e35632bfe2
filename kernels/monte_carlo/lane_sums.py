"""Sums over the cells or bonds of all lanes at once. Each lane adds in the sample's own order."""

from typing import Any

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.jit import bare
from poresweep.kernels.monte_carlo import vectors as v

_AHEAD = 24  # bonds, by which the cells at their ends are fetched early
_FITS_A_BYTE = 255  # cells that are counted in bytes, of which a register holds the most


def totals_type(width: int, kind: type) -> np.dtype[Any]:
    """Return the type of a record that has one number for each lane."""
    return np.dtype([("lanes", kind, width)])


@bare
def count_full(cells: Array, start: int, stop: int, count: Any) -> None:
    """Store in `count` how many of the cells from `start` to before `stop` are full."""
    like = v.load_mask(cells[0].lanes)
    total = v.spread(0.0, like)
    for first in range(start, stop, _FITS_A_BYTE):
        some = v.spread(np.uint8(0), like)
        for cell in range(first, min(first + _FITS_A_BYTE, stop)):
            some = v.where(v.load_mask(cells[np.uint64(cell)].lanes), some + 1, some)
        total = total + v.convert(some, np.float64)
    v.store(count.lanes, total)


@bare
def weigh_cells(cells: Array, rank: Ints, weights: Floats, weighed: Any) -> None:
    """Store Σ weight·τ over the cells in `weighed`."""
    total = v.spread(0.0, v.load_mask(cells[0].lanes))
    for cell in range(len(weights)):
        total = v.where(v.load_mask(cells[rank[cell]].lanes), total + weights[cell], total)
    v.store(weighed.lanes, total)


@bare
def weigh_bonds(cells: Array, rank: Ints, bonds: Ints, weights: Floats, weighed: Any) -> None:
    """Store Σ weight·τ·τ′ over the bonds in `weighed`."""
    total = v.spread(0.0, v.load_mask(cells[0].lanes))
    last = len(bonds) - 1
    for bond in range(len(bonds)):
        for end in range(2):
            v.prefetch(rank, bonds[min(bond + 2 * _AHEAD, last), end])
            v.prefetch(cells, rank[bonds[min(bond + _AHEAD, last), end]])
        one = v.load_mask(cells[rank[bonds[bond, 0]]].lanes)
        other = v.load_mask(cells[rank[bonds[bond, 1]]].lanes)
        total = v.where(one & other, total + weights[bond], total)
    v.store(weighed.lanes, total)


@bare
def add_cells(cells: Array, times_full: Array) -> None:
    """Add 1 to `times_full` for each cell and lane that is full."""
    for cell in range(len(times_full)):
        times = v.load(times_full[cell].lanes)
        v.store(times_full[cell].lanes, v.where(v.load_mask(cells[cell].lanes), times + 1, times))
