"""Quick ways to make one attempt in all lanes at once.

Each flips the lanes that it guesses will flip, and adds to the batch's counters. If a lane was too
near to call, it returns true and leaves the masks `unsure` and `guess`.

The loops over neighbours come in pairs. The first has a fixed length and so no branch, and the
second takes what a cell of high degree has beyond that.
"""

import math
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Words
from poresweep.kernels.jit import inline, jit
from poresweep.kernels.monte_carlo import vectors as v
from poresweep.kernels.monte_carlo.lane_graph import (
    FEWEST_SLOTS,
    FIELD_BITS,
    LaneGraph,
    aligned_zeros,
)
from poresweep.kernels.monte_carlo.vectors import inlined

BATCH = 2 ** (31 - FIELD_BITS)  # attempts before a batch's counters could overflow

_TABLE_BITS = 15  # of a chance; the 16th bit of an entry tells which flip is uphill
_UPHILL_IF_FULL = 0xFFFF  # inverts all 16

_FLOAT32_MANTISSA = 0x007FFFFF
_FLOAT32_ONE = 0x3F800000

# The bits of a float32, read as an integer, are 2²³ (log₂ + 127) less a term in its mantissa m.
# That term is log₂ m − (m − 1), here to 8.8e-5 and with the highest power first.
_BIT = 2.0**23
_C4, _C3, _C2, _C1, _C0 = (
    _BIT * c for c in (-0.08161622185, 0.645145127, -2.120681798, 3.070097662, -1.512857185)
)
_FEW_BITS = 2**14  # below this, a uniform's first 32 bits don't fix its logarithm well enough
_LOG_ERROR = 2.5e-4  # in log₂ u: the polynomial, the bits after the first 32, and rounding

# What each lane has. `flips` and `quanta` count its flips and the field that they gained, and take
# over the narrower counters of a batch at its end. `key` is the low half of its own stream.
# `by_field`, `if_empty` and `if_full` are the coefficients of `by_logarithm`.
_FIELDS = {
    np.float64: ("T", "mu"),
    np.uint64: ("stream",),
    np.int64: ("flips", "quanta"),
    np.float32: ("by_field", "if_empty", "if_full"),
    np.uint32: ("key",),
    np.int32: ("batch_quanta",),
    np.int16: ("batch_bonds",),
    np.uint8: ("batch_flips",),
}


def new_lanes(graph: LaneGraph, T: Floats, mu: Floats, streams: Words) -> Array:
    """Return one record with each lane's constants and counters. Its type carries the width."""
    width = len(T)
    layout = [(name, kind, width) for kind, names in _FIELDS.items() for name in names]
    layout += [(name, np.uint8, width // 8) for name in ("unsure", "guess")]
    lanes = aligned_zeros(1, np.dtype([*layout, ("doubt", np.uint32)], align=True))
    lanes["T"], lanes["mu"], lanes["stream"] = T, mu, streams
    lanes["key"] = streams.astype(np.uint32)
    if not graph.tabled:
        largest = graph.quantum * 2**FIELD_BITS + np.abs(mu)
        # Far below the rounding of a field all T are alike to the guess, and 1/T would overflow.
        scale = _BIT / (math.log(2) * np.maximum(T, 1e-20 * largest))
        tolerance = _BIT * _LOG_ERROR + np.max(scale * (graph.rounding + 2.0**-21 * largest))
        # 127 is the bias of a float32's exponent, and 32 scales the random integer down to u.
        offset = _C0 - (127 + 32) * _BIT + tolerance
        lanes["by_field"] = -scale * graph.quantum
        lanes["if_empty"], lanes["if_full"] = offset - scale * mu, offset + scale * mu
        lanes["doubt"] = np.float32(2 * tolerance).view(np.uint32)
    return lanes


def new_table(graph: LaneGraph, T: Floats, mu: Floats) -> Array:
    """Return the chance of the flip uphill, for each kind of cell and count of full neighbours.

    A chance has 15 bits. All 16 are inverted where the flip uphill is the one that empties the
    cell. So an empty cell reads its entry as it is and a full one inverts it, and each gets either
    its chance or, if its flip is downhill, a number above any of 15 bits.
    """
    rows = len(graph.sources) if graph.tabled else 0
    table = aligned_zeros(rows, [("lanes", np.uint16, len(T))])
    if graph.tabled:
        _fill_table(graph, T, mu, table.view(np.uint16).reshape(rows, -1))
    return table


@jit
def _fill_table(graph: LaneGraph, T: Floats, mu: Floats, table: Array) -> None:
    for kind in graph.kinds:
        field = kind.wmf
        for row in range(kind.sources, kind.sources + kind.slots + 1):
            for lane in range(len(T)):
                gain = field + mu[lane]
                chance = int(math.exp(-abs(gain) / T[lane]) * 2**_TABLE_BITS)
                chance = min(chance, 2**_TABLE_BITS - 1)
                if gain > 0:
                    chance ^= _UPHILL_IF_FULL
                table[row, lane] = chance
            field += graph.wff[0]


@inlined
def _neighbour(records: Array, cells: Array, drawn: Any, slot: int) -> Any:
    """Return the mask of the lanes in which the drawn cell's neighbour in one slot is full."""
    return v.load_mask(cells[np.uint32(records[drawn.neighbours + np.uint64(slot)])].lanes)


@inlined
def _flip(cells: Array, lanes: Any, drawn: Any, full: Any, flip: Any) -> None:
    """Flip the drawn cell in the lanes of the mask `flip`, and count those flips."""
    v.store(cells[drawn.cell].lanes, full ^ flip)
    flips = v.load(lanes.batch_flips)
    v.store(lanes.batch_flips, v.where(flip, flips + 1, flips))


@inlined
def by_table(records: Array, cells: Array, lanes: Any, table: Array, drawn: Any) -> bool:
    """Count the full neighbours, and compare 15 random bits with the chance for that count."""
    count = none = v.spread(np.int8(0), v.load(lanes.key))
    for slot in range(FEWEST_SLOTS):
        count = v.where(_neighbour(records, cells, drawn, slot), count + 1, count)
    slot = FEWEST_SLOTS
    while slot < drawn.slots:
        count = v.where(_neighbour(records, cells, drawn, slot), count + 1, count)
        slot = v.following(slot)
    chance = v.load(table[drawn.strengths].lanes)
    for n in range(1, FEWEST_SLOTS + 1):
        chance = v.where(count == n, v.load(table[drawn.strengths + np.uint64(n)].lanes), chance)
    n = FEWEST_SLOTS
    while n < drawn.slots:
        n = v.following(n)
        chance = v.where(count == n, v.load(table[drawn.strengths + np.uint64(n)].lanes), chance)
    full = v.load_mask(cells[drawn.cell].lanes)
    chance = v.where(full, chance ^ _UPHILL_IF_FULL, chance)  # downhill, it is above any u

    # The uniform's first 32 bits are a·key + b, as in the twin. Keep the top 15 of them.
    u = v.convert((v.load(lanes.key) * drawn.a + drawn.b) >> 16, np.uint16) >> (16 - _TABLE_BITS)
    flip = u < chance
    _flip(cells, lanes, drawn, full, flip)
    # A flip makes one full bond for each full neighbour, or breaks one if the cell was full.
    bonds = v.where(flip, v.where(full, none - count, count), none)
    v.store(lanes.batch_bonds, v.load(lanes.batch_bonds) + v.convert(bonds, np.int16))
    if v.any_below(u ^ chance, 1):  # u equals the chance somewhere, so further bits decide
        v.store(lanes.unsure, u == chance)
        v.store(lanes.guess, flip)
        return True
    return False


@inlined
def _bit(bits: Array, cell: Any) -> Any:
    """Return a cell's τ from the packed cells: it is bit `cell` % 8 of byte `cell` // 8."""
    return np.uint64((bits[np.uint32(cell) >> np.uint32(3)] >> (cell & 7)) & 1)


# Whether a cell is full, and whether it flips, are as good as random, so a branch on either would
# be mispredicted again and again. The next functions do without one. Their `condition` is 0 or 1,
# so that −condition has no bit set, or all of them.


@inline
def _inverted_if(condition: Any, value: Any) -> Any:
    """Return `~value if condition else value`, with no branch."""
    return value ^ -condition


@inline
def _negated_if(condition: Any, value: Any) -> Any:
    """Return `-value if condition else value`, with no branch: −value is ~value + 1."""
    return (value ^ -condition) + condition


@inline
def _zero_unless(condition: Any, value: Any) -> Any:
    """Return `value if condition else 0`, with no branch."""
    return value & -condition


@inline
def _toggle_bit_if(condition: Any, bits: Array, cell: Any) -> None:
    """Flip a cell among the packed cells if `condition`, with no branch."""
    bits[cell >> np.uint32(3)] ^= condition << np.uint64(cell & 7)


@inlined
def by_table_alone(
    records: Array, cells: Array, bits: Array, lanes: Any, table: Array, drawn: Any
) -> bool:
    """Do as `by_table` for one chain, whose cells are read from `bits` to stay in the cache."""
    full, count = _bit(bits, drawn.cell), np.uint64(0)
    for slot in range(FEWEST_SLOTS):
        count += _bit(bits, records[drawn.neighbours + np.uint64(slot)])
    slot = FEWEST_SLOTS
    while slot < drawn.slots:
        count += _bit(bits, records[drawn.neighbours + np.uint64(slot)])
        slot = v.following(slot)
    chance = np.uint16(_inverted_if(full, table[drawn.strengths + count].lanes[0]))
    u = np.uint16(np.uint32(lanes.key[0] * drawn.a + drawn.b) >> (32 - _TABLE_BITS))
    flip = np.uint64(u < chance)
    cells[drawn.cell].lanes[0] = full ^ flip
    _toggle_bit_if(flip, bits, drawn.cell)
    lanes.batch_flips[0] += flip
    lanes.batch_bonds[0] += _zero_unless(flip, _negated_if(full, count))
    if u == chance:
        lanes.unsure[0], lanes.guess[0] = 1, 0
        return True
    return False


@inlined
def by_logarithm(records: Array, cells: Array, lanes: Any, drawn: Any) -> bool:
    """Sum the field in quanta, and flip where ln u + βΔH is negative in float32.

    That is the test u < exp(−βΔH). Its left side is called the excess, and is worked out in units
    of 2⁻²³ ln 2, in which the bits of u as a float32 are nearly its logarithm.
    """
    field = v.spread(records[drawn.strengths], v.load(lanes.key))
    for slot in range(FEWEST_SLOTS):
        more = field + records[drawn.strengths + np.uint64(slot + 1)]
        field = v.where(_neighbour(records, cells, drawn, slot), more, field)
    slot = FEWEST_SLOTS
    while slot < drawn.slots:
        more = field + records[drawn.strengths + np.uint64(slot + 1)]
        field = v.where(_neighbour(records, cells, drawn, slot), more, field)
        slot = v.following(slot)
    full = v.load_mask(cells[drawn.cell].lanes)
    gain = v.where(full, v.spread(np.int32(0), full) - field, field)

    u = v.load(lanes.key) * drawn.a + drawn.b
    pattern = v.reinterpret(v.convert(u, np.float32), np.int32)
    # The mantissa of u, under the exponent of 1.0, is the number m in [1, 2).
    m = v.reinterpret((pattern & _FLOAT32_MANTISSA) | _FLOAT32_ONE, np.float32)
    excess = v.multiply_add(v.multiply_add(v.multiply_add(m, _C4, _C3), m, _C2), m, _C1)
    excess = v.multiply_add(excess, m, v.convert(pattern, np.float32))
    # So far it is the logarithm, up to a constant. Add that with the μ term, and then the field.
    excess = excess + v.where(full, v.load(lanes.if_full), v.load(lanes.if_empty))
    excess = v.multiply_add(v.convert(gain, np.float32), v.load(lanes.by_field), excess)

    # The excess is raised by its tolerance, so it is in doubt from 0 to twice that. Read without
    # a sign, floats in that range have the lowest bits of all.
    flip, nearness = excess < 0, v.reinterpret(excess, np.uint32)
    _flip(cells, lanes, drawn, full, flip)
    quanta = v.load(lanes.batch_quanta)
    v.store(lanes.batch_quanta, v.where(flip, quanta + gain, quanta))
    if v.any_below(nearness, lanes.doubt) | v.any_below(u, _FEW_BITS):
        v.store(lanes.unsure, (nearness < lanes.doubt) | (u < _FEW_BITS))
        v.store(lanes.guess, flip)
        return True
    return False


@inlined
def end_batch(lanes: Any) -> None:
    """Add the batch's narrow counters to the wide ones, and clear them."""
    quanta, bonds = v.load(lanes.batch_quanta), v.load(lanes.batch_bonds)
    flips = v.load(lanes.batch_flips)
    gained = v.convert(quanta + v.convert(bonds, np.int32), np.int64)
    v.store(lanes.quanta, v.load(lanes.quanta) + gained)
    v.store(lanes.flips, v.load(lanes.flips) + v.convert(flips, np.int64))
    v.store(lanes.batch_quanta, quanta & 0)  # zeros of the same type and width
    v.store(lanes.batch_bonds, bonds & 0)
    v.store(lanes.batch_flips, flips & 0)
