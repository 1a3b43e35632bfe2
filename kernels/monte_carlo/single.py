"""The state of a single chain, and plain random-site Metropolis on it.

Each cell keeps its field, wmf plus the wff of its filled neighbours, so an attempt reads one record
and only a flip touches the neighbours. Energies are 64-bit integers, in a unit so small that a
float64 loses nothing. So a field never drifts: kept up or built anew, it is the same.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from poresweep.kernels.arrays import Array, Bools, Floats, Ints
from poresweep.kernels.jit import bare, inline
from poresweep.kernels.monte_carlo.variates import (
    fill_exponentials,
    fill_words,
    scaled,
)
from poresweep.kernels.monte_carlo.vectors import prefetch
from poresweep.kernels.samples.sample import Adjacency, Sample

_CACHE_LINE = 64  # bytes
_LARGEST_VARIATE = 1000.0  # one of 2¹⁰⁰⁰ is larger; any allowance up to it fits in 64 bits

CELL = np.dtype(
    [
        ("field", "i8"),
        ("sign", "i2"),  # 1 if filled and −1 if empty, so a flip costs ΔH = sign × (field + μ)
        ("level", "u2"),  # its list in the rejection-free kernel
        ("slot", "u4"),  # and where it is in that list
    ],
    align=True,
)

# Row i has the first bonds of cell i, and `more` is the row with its next ones, if not 0. A short
# row is filled up with bonds of no strength, since a loop of fixed length is never mispredicted.
ROW_BONDS = 4
ROW = np.dtype(
    {
        "names": ["wff", "neighbour", "more", "degree"],
        "formats": [("i8", ROW_BONDS), ("u4", ROW_BONDS), "u4", "u4"],
        "itemsize": _CACHE_LINE,
    },
    align=True,
)

# One epoch. Its attempts count from 0, and attempt t is made at μ = mu + t × step.
EPOCH = np.dtype(
    [
        ("stream", "u8"),
        ("mu", "f8"),
        ("step", "f8"),
        ("length", "i8"),  # attempts; a kernel that has spent its budget cuts it
        ("budget", "i8"),
        ("shift", "i8"),  # T ln 2 is 2^shift units
        ("clock", "i8"),
        ("tried", "i8"),  # the attempts that were not skipped
        ("flips", "i8"),
        ("energy", "f8"),  # H without the μ term
        ("moment", "f8"),  # Σ t Δn over flips, so that ∫n dt = n t − moment
    ],
    align=True,
)

# The attempts that are drawn together.
_BATCH = 256
ATTEMPTS = np.dtype(
    [
        ("site", "u8", _BATCH),
        ("variate", "f8", _BATCH),
        ("mu", "i8", _BATCH),
        ("allowance", "i8", _BATCH),  # the attempt succeeds if its ΔH is at most this
        ("likely", "u8", _BATCH + 1),  # the sites that will probably flip
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class ChainGraph:
    """A sample in the form that all single chains on it share."""

    wmf: Floats
    adjacency: Adjacency
    scale: float  # no |field| is larger

    @classmethod
    def of(cls, sample: Sample) -> Self:
        bonds = sample.degree.max() * np.abs(sample.wff).max(initial=0)
        return cls(sample.wmf, sample.adjacency(), float(np.abs(sample.wmf).max() + bonds))

    @property
    def cells(self) -> int:
        return len(self.wmf)


class Units(NamedTuple):
    """The unit in which a chain counts energies. T ln 2 is 2^shift of them.

    So ΔH >> shift is the number of times that ΔH halves the Boltzmann factor.
    """

    energy: float
    shift: int

    @classmethod
    def fit(cls, largest: float, T: float) -> Self:
        """Return the finest units in which a few times the energy `largest` fits in 64 bits."""
        lowest = max(largest * 2.0**-44, 1e-280)  # a lower T would have too few units
        if 0 < T < lowest:
            problem = f"T = {T:g} is lost in the rounding of energies as large as {largest:g}"
            raise ValueError(f"{problem}; raise it, or use a ramp at T = 0")
        halving = (T if T > 0 else lowest) * math.log(2)
        # `largest` stays below 2⁶⁰ units, and a variate has no more than 52 bits to resolve.
        shift = min(60 - math.frexp(largest / halving)[1], 52)
        return cls(halving * 2.0**-shift, shift)


class ChainState(NamedTuple):
    """The arrays on which all kernels of a single chain work."""

    cells: Array  # of CELL
    rows: Array  # of ROW
    occupied: Ints  # by degree
    epoch: Array  # one EPOCH


def _aligned_records(count: int, record: np.dtype[Any]) -> Array:
    """Return zeroed records, none of which straddles two cache lines."""
    size = count * record.itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(record)


def build_state(graph: ChainGraph, filled: Bools, unit: float) -> ChainState:
    """Return the state in which the cells `filled` are full, with energies in `unit`."""
    degree = np.diff(graph.adjacency.start)
    cells = _aligned_records(graph.cells, CELL)
    cells["field"] = np.rint(graph.wmf / unit)
    cells["sign"] = np.where(filled, 1, -1)
    rows_by_cell = np.maximum(np.ceil(degree / ROW_BONDS), 1)
    rows = _aligned_records(int(rows_by_cell.sum()), ROW)
    _fill_rows(cells, rows, graph.adjacency, unit)
    occupied = np.bincount(degree[filled], minlength=degree.max() + 1)
    return ChainState(cells, rows, occupied, np.zeros(1, EPOCH))


@inline
def _occupation(cell: Any) -> int:
    """Return τ, which is 1 for a full cell and 0 for an empty one.

    It is worked out from the sign, since a branch on it would be mispredicted half of the time.
    """
    return (cell.sign + 1) >> 1  # type: ignore[no-any-return]


@bare
def _fill_rows(cells: Array, rows: Array, adjacency: Adjacency, unit: float) -> None:
    """Write each cell's bonds into its rows, and add its full neighbours to its field."""
    free = len(cells)
    for i in range(len(cells)):
        row, bond, end = rows[i], adjacency.start[i], adjacency.start[i + 1]
        row.degree = end - bond
        while True:
            for k in range(ROW_BONDS):
                if bond < end:
                    j, wff = adjacency.neighbour[bond], round(adjacency.wff[bond] / unit)
                else:
                    j, wff = i, 0
                row.neighbour[k], row.wff[k] = j, wff
                cells[i].field += wff * _occupation(cells[j])
                bond += 1
            if bond >= end:
                break
            row.more, row = free, rows[free]
            free += 1


@bare
def energy_of(cells: Array, wmf: Floats, unit: float) -> float:
    """Return H without the μ term, in units.

    That is −Σ τ_i (field_i + wmf_i)/2, since the fields count each wmf once and each bond twice.
    """
    fields = walls = 0.0
    for i in range(len(cells)):
        tau = _occupation(cells[i])
        fields += tau * cells[i].field
        walls += tau * wmf[i]
    return -(fields + walls / unit) / 2


@inline
def cost(cell: Any, mu: int) -> int:
    """Return ΔH of flipping a cell."""
    return cell.sign * (cell.field + mu)  # type: ignore[no-any-return]


@inline
def flip_cell(state: ChainState, i: Any, t: int) -> int:
    """Flip cell i at attempt t and return its Δn. The caller mends its neighbours' fields."""
    cell, epoch = state.cells[i], state.epoch[0]
    change: int = -np.int64(cell.sign)  # type: ignore[assignment]
    cell.sign = change
    state.occupied[state.rows[i].degree] += change
    epoch.flips += 1
    epoch.energy -= change * cell.field
    epoch.moment += change * t
    return change


@inline
def prefetch_neighbours(state: ChainState, index: Any) -> None:
    """Start loading the cells that one row names, and the row that follows it."""
    row = state.rows[index]
    prefetch(state.rows, row.more)
    for b in range(ROW_BONDS):
        prefetch(state.cells, row.neighbour[b])


@inline
def allowance(variate: float, per_bit: float) -> np.int64:
    """Return the most ΔH that an attempt accepts, which is −T ln u.

    The variate is −log₂ u, and `per_bit` is T ln 2 in units.
    """
    return np.int64(min(variate, _LARGEST_VARIATE) * per_bit)


@bare
def advance_plain(state: ChainState, batches: Array, until: int) -> None:
    """Make every attempt before `until`. `batches` is scratch space of one ATTEMPTS."""
    cells, rows, epoch, batch = state.cells, state.rows, state.epoch[0], batches[0]
    mu, step, per_bit = epoch.mu, epoch.step, float(1 << epoch.shift)
    while epoch.clock < until:
        begin = epoch.clock
        count = min(_BATCH, until - begin)
        # Draw the batch: for each attempt a site, its μ and the most ΔH that it accepts.
        fill_words(epoch.stream, begin, batch.site, count)
        for k in range(count):
            batch.site[k] = scaled(batch.site[k], np.uint64(len(cells)))
            prefetch(cells, batch.site[k])
        fill_exponentials(epoch.stream + np.uint64(1), begin, batch.variate, count)
        for k in range(count):
            batch.mu[k] = np.int64(mu + (begin + k) * step)
            batch.allowance[k] = allowance(batch.variate[k], per_bit)

        # Load what the flips will need, guessing from the present fields which those will be.
        # To spare a branch, every site is written to the list, which grows only if it will flip.
        flips = np.uint64(0)
        for k in range(count):
            batch.likely[flips] = batch.site[k]
            flips += np.uint64(cost(cells[batch.site[k]], batch.mu[k]) <= batch.allowance[k])
        for k in range(flips):
            prefetch(rows, batch.likely[k])
        for k in range(flips):
            prefetch_neighbours(state, batch.likely[k])
        for k in range(flips):
            more = rows[batch.likely[k]].more
            while more:
                prefetch_neighbours(state, more)
                more = rows[more].more

        # Make the attempts.
        for k in range(count):
            i = batch.site[k]
            if cost(cells[i], batch.mu[k]) <= batch.allowance[k]:
                change, row = flip_cell(state, i, begin + k), rows[i]
                while True:
                    for b in range(ROW_BONDS):
                        cells[row.neighbour[b]].field += change * row.wff[b]
                    if not row.more:
                        break
                    row = rows[row.more]
        epoch.clock += count
        epoch.tried += count
