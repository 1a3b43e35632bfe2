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

CELL = np.dtype(
    [
        ("field", "i8"),
        ("sign", "i2"),  # 1 if filled and −1 if empty, so a flip costs ΔH = sign × (field + μ)
        ("level", "u2"),  # its list in the rejection-free kernel
        ("place", "u4"),  # and its seat there
    ],
    align=True,
)

# Row i has the first bonds of cell i, and `more` is the row with its next ones, if not 0. A short
# row is filled up with bonds of no strength, since a loop of fixed length is never mispredicted.
WIDTH = 4
ROW = np.dtype(
    {
        "names": ["wff", "neighbour", "more", "degree"],
        "formats": [("i8", WIDTH), ("u4", WIDTH), "u4", "u4"],
        "itemsize": 64,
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

_BATCH = 256
ATTEMPTS = np.dtype(
    [
        ("site", "u8", _BATCH),
        ("variate", "f8", _BATCH),
        ("mu", "i8", _BATCH),
        ("allowance", "i8", _BATCH),  # the attempt succeeds if its ΔH is at most this
        ("likely", "u8", _BATCH + 1),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Network:
    """What the chains on one sample share."""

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
    energy: float
    shift: int

    @classmethod
    def fit(cls, largest: float, T: float) -> Self:
        """The finest in which T ln 2 is a power of 2, and a few times `largest` still fits."""
        lowest = max(largest * 2.0**-44, 1e-280)
        if 0 < T < lowest:
            problem = f"T = {T:g} is lost in the rounding of energies as large as {largest:g}"
            raise ValueError(f"{problem}; raise it, or use a ramp at T = 0")
        bit = (T or lowest) * math.log(2)
        shift = min(60 - math.frexp(largest / bit)[1], 52)
        return cls(bit * 2.0**-shift, shift)


class State(NamedTuple):
    cells: Array  # of CELL
    rows: Array  # of ROW
    occupied: Ints  # by degree
    epoch: Array  # one EPOCH


def _aligned(count: int, record: np.dtype[Any]) -> Array:
    """Zeroed records, none of which straddles two cache lines."""
    memory = np.zeros(count * record.itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: count * record.itemsize].view(record)


def build_state(network: Network, filled: Bools, unit: float) -> State:
    degree = np.diff(network.adjacency.start)
    cells = _aligned(network.cells, CELL)
    cells["field"] = np.rint(network.wmf / unit)
    cells["sign"] = np.where(filled, 1, -1)
    rows = _aligned(int(np.maximum(-(-degree // WIDTH), 1).sum()), ROW)
    _fill_rows(cells, rows, network.adjacency, unit)
    occupied = np.bincount(degree[filled], minlength=degree.max() + 1)
    return State(cells, rows, occupied, np.zeros(1, EPOCH))


@bare
def _fill_rows(cells: Array, rows: Array, adjacency: Adjacency, unit: float) -> None:
    free = len(cells)
    for i in range(len(cells)):
        row, bond, end = rows[i], adjacency.start[i], adjacency.start[i + 1]
        row.degree = end - bond
        while True:
            for k in range(WIDTH):
                j = row.neighbour[k] = adjacency.neighbour[bond] if bond < end else i
                row.wff[k] = round(adjacency.wff[bond] / unit) if bond < end else 0
                cells[i].field += row.wff[k] * (cells[j].sign > 0)
                bond += 1
            if bond >= end:
                break
            row.more, row = free, rows[free]
            free += 1


@bare
def energy_of(cells: Array, wmf: Floats, unit: float) -> float:
    """H without the μ term, in units."""
    fields = walls = 0.0
    for i in range(len(cells)):
        filled = (cells[i].sign + 1) >> 1
        fields += filled * cells[i].field
        walls += filled * wmf[i]
    return -(fields + walls / unit) / 2


@inline
def cost(cell: Any, mu: int) -> int:
    """ΔH of a flip."""
    return cell.sign * (cell.field + mu)  # type: ignore[no-any-return]


@inline
def turn(state: State, i: Any, t: int) -> int:
    """Flip a cell and count it, and return its Δn. The caller mends its neighbours' fields."""
    cell, epoch = state.cells[i], state.epoch[0]
    change: int = -np.int64(cell.sign)  # type: ignore[assignment]
    cell.sign = change
    state.occupied[state.rows[i].degree] += change
    epoch.flips += 1
    epoch.energy -= change * cell.field
    epoch.moment += change * t
    return change


@inline
def prefetch_neighbours(state: State, index: Any) -> None:
    row = state.rows[index]
    prefetch(state.rows, row.more)
    for b in range(WIDTH):
        prefetch(state.cells, row.neighbour[b])


@inline
def allowance(variate: float, per_bit: float) -> np.int64:
    """The most ΔH that an attempt accepts, from a variate that exceeds x with probability 2⁻ˣ."""
    return np.int64(min(variate, 1000.0) * per_bit)


@bare
def advance_plain(state: State, room: Array, until: int) -> None:
    """Make every attempt before `until`. `room` is one ATTEMPTS."""
    cells, rows, epoch, batch = state.cells, state.rows, state.epoch[0], room[0]
    mu, step, per_bit = epoch.mu, epoch.step, float(1 << epoch.shift)
    while epoch.clock < until:
        begin = epoch.clock
        count = min(_BATCH, until - begin)
        fill_words(epoch.stream, begin, batch.site, count)
        for k in range(count):
            batch.site[k] = scaled(batch.site[k], np.uint64(len(cells)))
            prefetch(cells, batch.site[k])
        fill_exponentials(epoch.stream + np.uint64(1), begin, batch.variate, count)
        for k in range(count):
            batch.mu[k] = np.int64(mu + (begin + k) * step)
            batch.allowance[k] = allowance(batch.variate[k], per_bit)

        # Load what the flips will need, guessing from the present fields which those will be.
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

        for k in range(count):
            i = batch.site[k]
            if cost(cells[i], batch.mu[k]) <= batch.allowance[k]:
                change, row = turn(state, i, begin + k), rows[i]
                while True:
                    for b in range(WIDTH):
                        cells[row.neighbour[b]].field += change * row.wff[b]
                    if not row.more:
                        break
                    row = rows[row.more]
        epoch.clock += count
        epoch.tried += count
