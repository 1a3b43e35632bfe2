"""Exact ground states along μ, by minimum cut.

With wff ≥ 0, twice the energy is the capacity of a cut, up to a constant:

    2H = Σ_bonds wff [τ_i ≠ τ_j] − Σ_i (2 wmf_i + 2μ + Σ_j wff_ij) τ_i.

Where ground states tie, the emptiest is taken: it is unique, and lies within all the others. These
states are nested along μ, so one cut at the middle μ splits the cells into those that fill before
it and those that fill after it, and each cell takes part in only log₂(number of μ) cuts.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from poresweep.kernels.arrays import Bools, Floats, Ints
from poresweep.kernels.samples.sample import Sample

Matrix = Any  # a sparse.csr_array of int64

DIGITS = 13  # kept of the largest sum of a cell's wff
_LARGEST = 2**30 - 1  # SciPy's flows are int32, and an arc can hold twice its capacity
_SOURCE, _SINK = 0, 1


def quantum(sample: Sample) -> float:
    """Return the step to which strengths are rounded: a power of ten, so that decimals tie."""
    held = np.bincount(sample.bonds.ravel(), np.repeat(sample.wff, 2)).max(initial=0.0)
    return 10.0 ** (math.ceil(math.log10(held or 1.0)) - DIGITS)


def narrow(sample: Sample, mu: Floats, earliest: Ints, latest: Ints) -> Iterator[None]:
    """Close each cell's bounds on the index of the first μ at which it is full, in place.

    μ rises. The widest bounds are 0 and len(mu), which means never. It yields after each cut, and
    can be started again from the bounds as they are then.
    """
    step = quantum(sample)
    start, neighbour, wff = sample.adjacency()
    bonds = sparse.csr_array(
        (np.rint(wff / step).astype(np.int64), neighbour, start), shape=(sample.cells,) * 2
    )
    while (width := latest - earliest).any():
        low = earliest[width.argmax()]
        cells = np.flatnonzero(earliest == low)
        middle = (low + latest[cells[0]] - 1) // 2

        # A field beyond the sum of a cell's bonds decides it alone, so clipping changes nothing.
        field = np.clip((sample.wmf[cells] + mu[middle]) / step, -2 * 10**DIGITS, 2 * 10**DIGITS)
        # Cells that filled before this range of μ add their bonds to the field.
        rows = bonds[cells]
        full = _ground_state(
            np.rint(field).astype(np.int64) + rows @ (latest < low), rows[:, cells]
        )
        latest[cells[full]] = middle
        earliest[cells[~full]] = middle + 1
        yield


def _ground_state(field: Ints, bonds: Matrix) -> Bools:
    """Return the emptiest τ that minimises −Σ wff τ_i τ_j − Σ field τ_i.

    A cell that gains by filling is joined to the source, and one that loses to the sink. The full
    cells are those on the source's side of the cut.
    """
    gain = 2 * field + bonds.sum(axis=1)
    supply, drain = np.zeros((2, 2, len(field)), np.int64)
    supply[_SOURCE], drain[_SINK] = gain.clip(min=0), (-gain).clip(min=0)
    blocks = [[None, sparse.csr_array(supply)], [sparse.csr_array(drain.T), bonds]]
    return source_side(sparse.block_array(blocks, format="csr"))[2:]


def source_side(capacity: Matrix) -> Bools:
    """Return the smallest source side of a minimum cut from node 0 to 1, for int64 capacities.

    A flow on the capacities' leading 30 bits places nearly every node. The rest are then placed
    by the same steps, on the capacities that this flow leaves.
    """
    unit = max(1, (int(capacity.max()) + _LARGEST - 1) // _LARGEST)  # rounded up
    coarse = _with_values(capacity, (capacity.data // unit).astype(np.int32))
    flow = csgraph.maximum_flow(coarse, _SOURCE, _SINK).flow
    left = capacity - flow.astype(np.int64) * unit
    side = _reached(left >= unit, _SOURCE)
    slack = int((left @ ~side)[side].sum())  # no more than this can still flow
    if slack == 0:
        return _reached(left > 0, _SOURCE)

    # No minimum cut has an arc wider than the slack: merge what such arcs tie to either end.
    wide = left > slack
    with_source, with_sink = _reached(wide, _SOURCE), _reached(wide.T, _SINK)
    free = ~(with_source | with_sink)
    node = np.where(free, 1 + np.cumsum(free), np.where(with_source, _SOURCE, _SINK))
    arcs = left.tocoo()
    tail, head = node[arcs.row], node[arcs.col]
    kept = (tail != head) & (tail != _SINK) & (head != _SOURCE)
    rest = sparse.csr_array((arcs.data[kept], (tail[kept], head[kept])), (node.max() + 1,) * 2)
    return source_side(_with_values(rest, np.minimum(rest.data, slack + 1)))[node]


def _with_values(arcs: Matrix, values: Ints) -> Matrix:
    """Return the same arcs with other capacities, and with the int32 indices that SciPy needs."""
    indices = (arcs.indices.astype(np.int32), arcs.indptr.astype(np.int32))
    return sparse.csr_array((values, *indices), arcs.shape)


def _reached(arcs: Matrix, origin: int) -> Bools:
    """Tell for each node whether the arcs lead to it from `origin`."""
    reached = np.zeros(arcs.shape[0], bool)
    reached[csgraph.breadth_first_order(arcs, origin, return_predecessors=False)] = True
    return reached


def _running_sum(first: Ints, values: Floats | None, count: int) -> Floats:
    """Return, at each of `count` values of μ, the sum of the values whose index has come.

    `first` has the index of each. With no values, it counts them.
    """
    return np.cumsum(np.bincount(first, values, minlength=count + 1)[:count], dtype=float)


def energy(sample: Sample, mu: Floats, first: Ints) -> Floats:
    """Return H/N at each μ, from the index at which each cell fills and the exact strengths."""
    bound = _running_sum(first[sample.bonds].max(axis=1), sample.wff, len(mu))
    held = _running_sum(first, sample.wmf, len(mu)) + mu * _running_sum(first, None, len(mu))
    return (0.0 - bound - held) / sample.cells
