"""A sample, laid out so that an attempt reads as few cache lines as can be."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.jit import bare
from poresweep.kernels.monte_carlo.vectors import inlined, prefetch
from poresweep.kernels.samples.sample import Sample

FIELD_BITS = 24  # a field is below 2²⁴ quanta: float32 holds one, and int32 the sum of 128
FEWEST_SLOTS = 4  # a loop over so many neighbours needs no branch that could be guessed wrong
_MOST_TABLED_DEGREE = 127  # a count of neighbours is a signed byte
_GUIDE_BITS = 10  # the guide has at most 2¹⁰ entries, so that it stays in the nearest cache
_CACHE_LINE = 64  # bytes
_AHEAD = 12  # bonds, by which the records of their ends are fetched early

# A kind is all cells of one degree, from `first` to before `stop`. The record of cell c begins at
# `records` + c·`record_step`, and its sources likewise. `wmf` is 0 unless the graph is tabled.
_PLACES = ("first", "stop", "slots", "records", "record_step", "sources", "source_step")
_KIND = np.dtype([*((name, np.int64) for name in _PLACES), ("wmf", np.float64)])


class LaneGraph(NamedTuple):
    """A sample as the lanes read it.

    The cells go by rising degree, so that the place of a cell's record follows from its number.
    A record has slots for the cell's neighbours. Spare ones name a last cell that is always empty.
    Its strengths follow in whole quanta: `wmf`, and then `wff` by slot.

    A graph is *tabled* if `wff` is constant and `wmf` depends on the degree alone. Each kind of
    cell then has its strengths once, before the first record, and the quanta only count bonds.
    """

    rank: Ints  # for each cell of the sample, its number here
    kinds: Array
    guide: Ints  # the lowest kind among the cells with each value of cell >> shift
    shift: int
    tabled: bool
    records: Ints
    sources: Ints  # for each strength, its index in `wmf` or `wff`
    wmf: Floats
    wff: Floats
    quantum: float  # the energy in which fields are summed
    rounding: float  # bounds the error of a field that is summed in quanta

    @classmethod
    def of(cls, sample: Sample) -> "LaneGraph":
        N, degree = sample.cells, sample.degree
        counts = np.bincount(degree)
        degrees = np.flatnonzero(counts)
        counts, top = counts[degrees], degrees[-1]
        order = np.argsort(degree.astype(np.min_scalar_type(top)), kind="stable")
        rank = np.empty(N, np.uint32)
        rank[order] = np.arange(N, dtype=np.uint32)

        kinds = np.zeros(len(degrees), _KIND)
        kinds["stop"] = np.cumsum(counts)
        kinds["first"] = first = kinds["stop"] - counts
        kinds["slots"] = np.maximum(degrees, FEWEST_SLOTS)
        wmf = sample.wmf[order[first]]
        tabled = bool(
            top <= _MOST_TABLED_DEGREE
            and (sample.wff == sample.wff[:1]).all()
            and np.array_equal(sample.wmf[order], np.repeat(wmf, counts))
        )
        if tabled:
            kinds["wmf"] = wmf
            quantum, rounding = float(sample.wff[:1].sum()), 0.0
        else:
            quantum = _quantum(sample, top)
            rounding = _rounding(sample.wmf, quantum) + top * _rounding(sample.wff, quantum)
        sources, records = _place(kinds, tabled)

        shift = max(N.bit_length() - _GUIDE_BITS, 0)
        guide = kinds["stop"].searchsorted(np.arange(0, N, 2**shift), side="right")
        graph = cls(
            rank=rank,
            kinds=kinds,
            guide=guide.astype(np.uint32),
            shift=shift,
            tabled=tabled,
            records=aligned_zeros(records, np.int32),
            sources=aligned_zeros(sources, np.int32),
            wmf=sample.wmf,
            wff=sample.wff if sample.wff.size else np.zeros(1),  # spare slots name the first bond
            quantum=quantum,
            rounding=float(rounding),
        )
        _fill(graph, sample.bonds, np.empty((N, 2), np.int32))
        return graph


def aligned_zeros(count: int, dtype: DTypeLike) -> Array:
    """Return zeros that start a cache line. `np.empty` asks for huge pages if they are many."""
    size = count * np.dtype(dtype).itemsize
    spare = np.empty(size + _CACHE_LINE, np.uint8)
    spare.fill(0)
    skip = -spare.ctypes.data % _CACHE_LINE
    return spare[skip : skip + size].view(dtype)


def _place(kinds: Array, tabled: bool) -> tuple[int, int]:
    """Give each kind its places, and return the lengths of `sources` and `records`."""
    first, slots, counts = kinds["first"], kinds["slots"], kinds["stop"] - kinds["first"]
    if tabled:
        kinds["source_step"], sizes = 0, slots + 1
    else:
        kinds["source_step"], sizes = slots + 1, counts * (slots + 1)
    kinds["sources"] = np.cumsum(sizes) - sizes - first * kinds["source_step"]
    sources = int(sizes.sum())

    kinds["record_step"] = slots + kinds["source_step"]
    sizes = counts * kinds["record_step"]
    # A tabled graph's strengths come first, padded so that four slots never straddle a cache line.
    padding = -sources % FEWEST_SLOTS
    first_record = sources + padding if tabled else 0
    ends = first_record + np.cumsum(sizes)
    kinds["records"] = ends - sizes - first * kinds["record_step"]
    return sources, int(ends[-1])


def _quantum(sample: Sample, top_degree: int) -> float:
    """Return the smallest quantum in which every field fits `FIELD_BITS` bits.

    It is a power of two, so that whole strengths and simple fractions are not rounded at all.
    """
    largest = np.abs(sample.wmf).max() + top_degree * np.abs(sample.wff).max(initial=0)
    headroom = 1 + (top_degree + 1) * 2.0**-FIELD_BITS  # each term may be rounded up
    return 2.0 ** (math.frexp(max(largest * headroom, 1e-30))[1] - FIELD_BITS)


def _rounding(strengths: Floats, quantum: float) -> float:
    """Return the most by which one of these strengths changes when it is rounded to quanta."""
    quanta = strengths / quantum
    return 0.0 if np.array_equal(quanta, np.rint(quanta)) else quantum / 2


@inlined
def locate(graph: LaneGraph, cell: int | np.int64) -> tuple[int, int, int, int]:
    """Return a cell's number of slots, and where its neighbours, strengths and sources begin."""
    index = np.uint64(graph.guide[np.uint64(cell) >> np.uint64(graph.shift)])
    while cell >= graph.kinds[index].stop:
        index += np.uint64(1)
    kind: Any = graph.kinds[index]
    record = kind.records + cell * kind.record_step
    rounded = kind.sources if graph.tabled else record + kind.slots
    return kind.slots, record, rounded, kind.sources + cell * kind.source_step


@bare
def _fill(graph: LaneGraph, bonds: Ints, placed: Ints) -> None:
    """Write the graph's `records` and `sources`.

    `placed` is scratch space, for each cell's rank and the count of its slots that are taken.
    """
    N = len(graph.rank)
    for cell in range(N):
        placed[cell, 0], placed[cell, 1] = graph.rank[cell], 0
        _, neighbours, rounded, sources = locate(graph, np.int64(graph.rank[cell]))
        for slot in range(FEWEST_SLOTS):
            graph.records[neighbours + slot] = N
        graph.records[rounded] = 0 if graph.tabled else np.rint(graph.wmf[cell] / graph.quantum)
        graph.sources[sources] = cell
    last = len(bonds) - 1
    for bond in range(len(bonds)):
        quanta = 1 if graph.tabled else np.rint(graph.wff[bond] / graph.quantum)
        for end in range(2):
            # Start loading what the coming bonds will need, in two stages.
            prefetch(placed, 2 * bonds[min(bond + 2 * _AHEAD, last), end])
            coming = bonds[min(bond + _AHEAD, last), end]
            _, neighbours, rounded, sources = locate(graph, np.int64(placed[coming, 0]))
            prefetch(graph.records, neighbours + placed[coming, 1])
            prefetch(graph.records, rounded + 1 + placed[coming, 1])
            prefetch(graph.sources, sources + 1 + placed[coming, 1])

            cell = bonds[bond, end]
            _, neighbours, rounded, sources = locate(graph, np.int64(placed[cell, 0]))
            slot = placed[cell, 1]
            placed[cell, 1] += 1
            graph.records[neighbours + slot] = placed[bonds[bond, 1 - end], 0]
            graph.records[rounded + 1 + slot] = quanta
            graph.sources[sources + 1 + slot] = bond
