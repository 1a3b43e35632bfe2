"""Attempts of up to 128 chains on one sample: the hot loop.

A cell's chains are the bits of one word, so they share each read of the graph. All lanes are
guessed at once. The rare lane that is too near to call is decided again as the twin does it, so the
outcome is the twin's whatever the width or the CPU.
"""

import math
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Array
from poresweep.kernels.counter_random import GOLDEN, mix, word
from poresweep.kernels.jit import bare, inline
from poresweep.kernels.monte_carlo import vectors as v
from poresweep.kernels.monte_carlo.lane_graph import FEWEST_SLOTS, LaneGraph, aligned_zeros, locate
from poresweep.kernels.monte_carlo.lane_guess import (
    BATCH,
    by_logarithm,
    by_table,
    by_table_alone,
    end_batch,
)
from poresweep.kernels.monte_carlo.vectors import inlined

_RECORD_AHEAD = 40  # attempts between prefetching a cell's record and using it
_CELLS_AHEAD = 16  # the same for the neighbours' words, which the record names
_RING = 64  # attempts that are kept: a power of 2 above _RECORD_AHEAD
_CACHED_BYTES = 2**20  # cells that take no more stay in the core's own cache, with no prefetching

# One attempt: the twin's random numbers a and b, its cell, and what `locate` says of that.
_DRAWN = np.dtype(
    [(name, np.uint32) for name in ("a", "b", "cell", "slots")]
    + [(name, np.uint64) for name in ("neighbours", "strengths")]
)
_PENDING = np.dtype(
    [("ring", _DRAWN, _RING), ("bits", np.uint64, BATCH), ("cell", np.uint32, BATCH)]
)


def new_cells(cells: int, width: int) -> Array:
    """Return empty cells, and the one more that spare slots name."""
    return aligned_zeros(cells + 1, [("lanes", np.uint8, width // 8)])


def new_pending() -> Array:
    """Return scratch space for the attempts that are drawn and not yet made."""
    return aligned_zeros(1, _PENDING)


@bare
def attempts(
    graph: LaneGraph,
    cells: Array,
    bits: Array,
    lanes: Any,
    table: Array,
    pending: Any,
    shared: np.uint64,
    first: int,
    count: int,
) -> None:
    """Make `count` attempts. Flips add to `flips`, and the fields that they gain to `quanta`.

    Each attempt is drawn some steps before it is made, so that what it reads is in the cache by
    then. The first steps, whose numbers are negative, only draw.

    `bits` is empty, unless there is one chain on a tabled graph. Then it has the cells again.
    """
    N, records = len(graph.rank), graph.records
    far = cells.nbytes > _CACHED_BYTES and not len(bits)
    for batch in range(-_RECORD_AHEAD, count, BATCH):
        size = min(BATCH, count - batch)
        for k in range(size):
            counter = 2 * (first + batch + k + _RECORD_AHEAD)
            pending.cell[k] = _pick(_shared_word(shared, counter), N)
            pending.bits[k] = _shared_word(shared, counter + 1)
        for k in range(size):
            step = batch + k
            drawn = _in_ring(pending, step + _RECORD_AHEAD)
            _prefetch_record(graph, cells, np.int64(pending.cell[k]), pending.bits[k], drawn)
            if far:
                _prefetch_neighbours(records, cells, _in_ring(pending, step + _CELLS_AHEAD))
            if step < 0:
                continue
            drawn = _in_ring(pending, step)
            if len(bits):
                unsure = by_table_alone(records, cells, bits, lanes, table, drawn)
            elif graph.tabled:
                unsure = by_table(records, cells, lanes, table, drawn)
            else:
                unsure = by_logarithm(records, cells, lanes, drawn)
            if unsure:
                cell = np.int64(drawn.cell)
                before = cells[cell].lanes[0]
                _decide_unsure(graph, cells, lanes, cell, shared, first + step)
                if len(bits):
                    # The chain is bit 0 of its word. If that changed, so does the packed cell.
                    bits[cell >> 3] ^= (before ^ cells[cell].lanes[0]) << (cell & 7)
        end_batch(lanes)


@inline
def _in_ring(pending: Any, step: int) -> Any:
    """Return the attempt of one step. Masking the low bits is `step % _RING` with no division."""
    return pending.ring[step & (_RING - 1)]


@inlined
def _prefetch_record(
    graph: LaneGraph, cells: Array, cell: np.int64, bits: np.uint64, drawn: Any
) -> None:
    """Note an attempt in `drawn`, and start loading its cell and both ends of its record."""
    slots, neighbours, strengths, _ = locate(graph, cell)
    v.prefetch(cells, cell)
    v.prefetch(graph.records, neighbours)
    v.prefetch(graph.records, max(neighbours - 1, strengths) + slots)
    drawn.a, drawn.b = bits >> np.uint64(32), bits  # the high half, and the low one
    drawn.cell, drawn.slots = cell, slots
    drawn.neighbours, drawn.strengths = neighbours, strengths


@inlined
def _prefetch_neighbours(records: Array, cells: Array, drawn: Any) -> None:
    """Start loading the words of the drawn cell's neighbours."""
    for slot in range(FEWEST_SLOTS):
        v.prefetch(cells, records[drawn.neighbours + np.uint64(slot)])
    slot = FEWEST_SLOTS
    while slot < drawn.slots:
        v.prefetch(cells, records[drawn.neighbours + np.uint64(slot)])
        slot = v.following(slot)


@bare
def _shared_word(shared: np.uint64, counter: int) -> np.uint64:
    """Return word number `counter` of the sample's stream, as the twin does."""
    return mix(shared + np.uint64(counter) * GOLDEN)


@bare
def _pick(bits: np.uint64, count: int) -> int:
    """Turn a random word into a cell, as ⌊bits·count/2⁶⁴⌋.

    The word's two halves are multiplied apart, which can be vectorised as a product of 128 bits
    can't.
    """
    half, N = np.uint64(32), np.uint64(count)
    return int(np.int64(((bits >> half) * N + (np.uint32(bits) * N >> half)) >> half))


@bare
def _decide_unsure(
    graph: LaneGraph, cells: Array, lanes: Any, cell: np.int64, shared: np.uint64, attempt: int
) -> None:
    """Decide the `unsure` lanes in float64, as the twin does, and mend those guessed wrong."""
    slots, neighbours, rounded, sources = locate(graph, cell)
    for byte in range(len(lanes.unsure)):
        if lanes.unsure[byte] == 0:
            continue
        for bit in range(8):
            if not _is_set(lanes.unsure[byte], bit):
                continue
            field, quanta = graph.wmf[graph.sources[sources]], np.int64(graph.records[rounded])
            for slot in range(slots):
                if _is_set(cells[graph.records[neighbours + slot]].lanes[byte], bit):
                    field += graph.wff[graph.sources[sources + 1 + slot]]
                    quanta += graph.records[rounded + 1 + slot]

            # The guess has been carried out, so the cell was full if it differs from the guess.
            lane, guessed_flip = 8 * byte + bit, _is_set(lanes.guess[byte], bit)
            was_full = _is_set(cells[cell].lanes[byte], bit) != guessed_flip
            sign = 1 if was_full else -1
            cost = sign * (field + lanes.mu[lane])
            chance = math.exp(-max(cost, 0.0) / lanes.T[lane])
            flips = _is_below(chance, shared, lanes.stream[lane], attempt)
            if flips != guessed_flip:
                missed = 1 if flips else -1
                cells[cell].lanes[byte] ^= 1 << bit
                lanes.quanta[lane] -= missed * sign * quanta
                lanes.flips[lane] += missed


@bare
def _is_set(byte: np.uint8, bit: int) -> bool:
    """Tell whether one of a byte's eight lanes is set."""
    return bool((byte >> bit) & 1)


@bare
def _is_below(probability: float, shared: np.uint64, own: np.uint64, attempt: int) -> bool:
    """Tell whether the attempt's uniform is below `probability`, as `twin.is_below` does."""
    half = np.uint64(32)
    bits = _shared_word(shared, 2 * attempt + 1)
    rest = probability * 2.0**32 - np.uint32((bits >> half) * own + bits)
    depth = 0
    while 0 < rest < 1:
        rest = rest * 2.0**32 - (word(word(own, attempt), depth) >> half)
        depth += 1
    return bool(rest >= 1)
