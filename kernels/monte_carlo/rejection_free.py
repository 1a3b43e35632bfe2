"""Random-site Metropolis that skips the attempts which are sure to be rejected.

A cell of *level* k accepts an attempt with probability at most 2⁻ᵏ, at every μ of the epoch. Each
level has a list of its cells and a few spare slots. An attempt lands on one given slot of level k
with probability 2⁻ᵏ/N, so the wait for one that lands on any slot is geometric. If the slot is
taken, its cell flips with the rest of its probability, 2ᵏ exp(−βΔH), at that attempt's own μ. That
is exactly the law of the plain kernel. Two things make it fast:

- The number of slots seldom changes, so the times and slots of a batch of candidates are drawn
  ahead, and their cells are in the cache by their turn. A list that outgrows its slots ends the
  batch.
- A bound that has become too generous is left until its cell is next a candidate. So a cell that
  flickers doesn't move its neighbours from list to list.

All weights are integers, so nothing drifts.
"""

import math
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Array
from poresweep.kernels.counter_random import GOLDEN, mix
from poresweep.kernels.jit import bare, inline
from poresweep.kernels.monte_carlo.single import (
    ROW_BONDS,
    ChainState,
    allowance,
    cost,
    flip_cell,
    prefetch_neighbours,
)
from poresweep.kernels.monte_carlo.variates import (
    fill_exponentials,
    fill_words,
    scaled,
)
from poresweep.kernels.monte_carlo.vectors import prefetch

_LEVELS = 32  # the last takes every slower cell too
_LAST = _LEVELS - 1
_SHORTEST_BATCH, _BATCH = 8, 128
_AHEAD = 12  # candidates by which the loading of neighbours runs ahead
_MOST_SPARE_SLOTS = 32

_LISTS = np.dtype(
    [
        # The levels.
        ("first", "u8", _LEVELS),  # where its list begins in `members`
        ("end", "u8", _LEVELS),  # of its cells there
        ("limit", "u8", _LEVELS),  # the end of its slots
        # The weight of all lower levels. A slot of level k weighs 2^(31 − k), which is in
        # proportion to the chance that an attempt lands on it.
        ("weight_below", "i8", _LEVELS + 1),
        ("floor", "i8", _LEVELS),  # the least ΔH at `middle` for which its bound holds
        ("middle", "i8"),  # μ half way through the epoch
        ("margin", "i8"),  # the furthest that μ gets from there
        # The batch of candidates.
        ("time", "i8", _BATCH),
        ("level", "u8", _BATCH),
        ("slot", "u8", _BATCH),
        ("occupant", "u4", _BATCH + _AHEAD),  # of the slot, when it was drawn
        ("variate", "f8", _BATCH),
        ("mu", "i8", _BATCH),
        ("allowance", "i8", _BATCH),
        ("next", "i8"),  # the first candidate that has not been tried
        ("size", "i8"),
        ("drawn", "i8"),  # in all earlier batches
    ],
    align=True,
)


def allocate(cells: int) -> tuple[Array, Array]:
    """Return the lists' `members`, of which only the used pages take memory, and one _LISTS."""
    # A list's length is 16 more than a multiple of 1024, so each starts one cache line further
    # into its page than the last, and they don't compete for one set of the cache.
    length = 1024 * ((cells + _MOST_SPARE_SLOTS) // 1024 + 1) + 16
    assert _LEVELS * length < 2**32, "slots are numbered in 32 bits"
    lists = np.zeros(1, _LISTS)
    lists["first"] = np.arange(_LEVELS) * length
    return np.zeros(_LEVELS * length, np.uint32), lists


@inline
def _level(cell: Any, middle: int, margin: int, shift: int) -> np.uint64:
    """Return a cell's level: ⌊ΔH/(T ln 2)⌋ for its least ΔH in the epoch, within the levels' range.

    T ln 2 is 2^shift units, so the shift divides by it.
    """
    return np.uint64(min(max((cost(cell, middle) - margin) >> shift, 0), _LAST))


@inline
def _join(lists: Any, members: Array, cell: Any, i: Any, level: np.uint64) -> bool:
    """Put cell i at the end of a level's list, and tell whether it is left without a slot."""
    slot = lists.end[level]
    cell.level, cell.slot = level, slot
    members[slot] = i
    lists.end[level] = slot + np.uint64(1)
    return slot >= lists.limit[level]  # type: ignore[no-any-return]


@inline
def _leave(lists: Any, members: Array, cells: Array, level: Any, slot: Any) -> None:
    """Take the cell in a slot off its level's list. The list's last cell moves into the gap."""
    end = lists.end[level] - np.uint64(1)
    lists.end[level] = end
    last = members[end]
    members[slot] = last
    cells[last].slot = slot


@bare
def begin_rejection_free(state: ChainState, members: Array, records: Array) -> None:
    """Sort the cells into levels for the epoch."""
    cells, epoch, lists = state.cells, state.epoch[0], records[0]
    half = epoch.step * (epoch.length - 1) / 2
    middle, margin, shift = int(epoch.mu + half), int(abs(half)), epoch.shift
    lists.middle, lists.margin = middle, margin
    for k in range(_LEVELS):
        lists.end[k] = lists.first[k]
        # Level 0 bounds nothing, so no ΔH is too low for it.
        lists.floor[k] = margin + (k << shift) if k else -(2**62)
    for i in range(len(cells)):
        _join(lists, members, cells[i], i, _level(cells[i], middle, margin, shift))
    lists.next = lists.size = lists.drawn = 0


@inline
def _fit_slots(lists: Any, cells: int) -> float:
    """Fit the slots to the lists, and return the probability that an attempt lands on one.

    A count shifted left by `_LAST − k` is the weight of so many slots of level k. All attempts
    together weigh as much as one slot of level 0 for each cell.
    """
    taken: Any = 0
    for k in range(_LEVELS):
        taken += np.int64(lists.end[k] - lists.first[k]) << (_LAST - k)
    # The lists wander like the root of the total rate. A spare slot wastes candidates in
    # proportion to its weight, and all slots together can't weigh more than all attempts.
    spare = int(min(taken / 4, math.sqrt(taken * 2.0**_LAST) / 2))
    spare = min(spare, ((cells << _LAST) - taken) // _LEVELS)
    for k in range(_LEVELS):
        lists.limit[k] = lists.end[k] + np.uint64(min(spare >> (_LAST - k), _MOST_SPARE_SLOTS))
    total: Any = 0
    for k in range(_LEVELS):
        total += np.int64(lists.limit[k] - lists.first[k]) << (_LAST - k)
        lists.weight_below[k + 1] = total
    return float(total) / float(cells << _LAST)


@bare
def _draw(state: ChainState, members: Array, lists: Any) -> None:
    """Draw the next candidates, and start loading what they will read."""
    cells, rows, epoch = state.cells, state.rows, state.epoch[0]
    # Draw twice as many as the last batch used. Adding 7 and clearing the last three bits rounds
    # that up to a multiple of 8, which the vectorised loops take whole.
    size = min(max((2 * lists.next + 7) & ~7, _SHORTEST_BATCH), _BATCH)
    first = lists.drawn
    lists.next, lists.size, lists.drawn = 0, size, first + size
    # The wait is geometric: ⌊variate × wait⌋ attempts miss before one lands on a slot.
    wait = -math.log(2) / math.log1p(-_fit_slots(lists, len(cells)))

    # Draw a whole number below the total weight for each candidate. `slot` holds it for now.
    fill_words(epoch.stream, first, lists.slot, size)
    total = np.uint64(lists.weight_below[_LEVELS])
    uneven = (np.uint64(0) - total) % total  # 2⁶⁴ mod total, since the subtraction wraps around
    for c in range(size):
        bits = lists.slot[c]
        # Lemire's rejection: redrawing these few words leaves each number equally many.
        while bits * total < uneven:
            bits = mix(bits + GOLDEN)
        lists.slot[c] = scaled(bits, total)
    # Find the level of each number. Nearly all weight is in the first eight levels, which are told
    # apart without a branch, by counting the bounds that the number has passed.
    up_to = lists.weight_below
    bounds = up_to[1], up_to[2], up_to[3], up_to[4], up_to[5], up_to[6], up_to[7], up_to[8]
    for c in range(size):
        early = 0
        for bound in bounds:
            early += np.int64(lists.slot[c]) >= bound
        lists.level[c] = early
    for c in range(size):
        level = lists.level[c]
        while np.int64(lists.slot[c]) >= lists.weight_below[level + np.uint64(1)]:
            level += np.uint64(1)
        lists.level[c] = level
        excess = lists.slot[c] - np.uint64(lists.weight_below[level])
        offset = excess >> (np.uint64(_LAST) - level)  # divided by the weight of one slot
        slot = lists.slot[c] = lists.first[level] + offset
        i = lists.occupant[c] = members[slot]
        prefetch(cells, i)
        prefetch(rows, i)

    # Draw the waits between the candidates, and add them up to their times.
    fill_exponentials(epoch.stream + np.uint64(1), first, lists.variate, size)
    for c in range(size):
        lists.time[c] = 1 + np.int64(lists.variate[c] * wait)
    now = epoch.clock - 1
    for c in range(size):
        now += lists.time[c]
        lists.time[c] = now

    # Draw the allowances. A candidate of level k has passed k halvings of its chance already.
    fill_exponentials(epoch.stream + np.uint64(2), first, lists.variate, size)
    mu, step, per_bit = epoch.mu, epoch.step, float(1 << epoch.shift)
    for c in range(size):
        lists.mu[c] = np.int64(mu + lists.time[c] * step)
        lists.allowance[c] = allowance(np.int64(lists.level[c]) + lists.variate[c], per_bit)


@bare
def _try(state: ChainState, members: Array, lists: Any, stop: int) -> None:
    """Try the batch's candidates before `stop`, or until a cell is left without a slot."""
    cells, rows = state.cells, state.rows
    middle, margin, shift = lists.middle, lists.margin, state.epoch[0].shift
    for c in range(np.uint64(lists.next), np.uint64(stop)):
        prefetch_neighbours(state, lists.occupant[c + np.uint64(_AHEAD)])
        level, slot = lists.level[c], lists.slot[c]
        if slot >= lists.end[level]:  # a spare slot
            continue
        i = members[slot]
        cell = cells[i]
        _leave(lists, members, cells, level, slot)
        if cost(cell, lists.mu[c]) > lists.allowance[c]:
            crowded = _join(lists, members, cell, i, _level(cell, middle, margin, shift))
        else:
            change, row = flip_cell(state, i, lists.time[c]), rows[i]
            crowded = _join(lists, members, cell, i, _level(cell, middle, margin, shift))
            while True:
                for b in range(ROW_BONDS):
                    j = row.neighbour[b]
                    other = cells[j]
                    other.field += change * row.wff[b]
                    # A neighbour whose flip has become too likely for its level moves down.
                    if cost(other, middle) < lists.floor[other.level]:
                        _leave(lists, members, cells, other.level, other.slot)
                        needed = _level(other, middle, margin, shift)
                        crowded |= _join(lists, members, other, j, needed)
                if not row.more:
                    break
                row = rows[row.more]
        if crowded:
            lists.next = lists.size = np.int64(c) + 1
            return
    lists.next = stop


@bare
def advance_rejection_free(state: ChainState, members: Array, records: Array, until: int) -> None:
    """Make every attempt before `until`, or cut the epoch short when its budget is spent."""
    epoch, lists = state.epoch[0], records[0]
    while epoch.clock < until:
        if lists.next == lists.size:
            if epoch.tried >= epoch.budget:
                epoch.length = epoch.clock
                return
            _draw(state, members, lists)
        begin, stop = lists.next, lists.size
        while stop > begin and lists.time[stop - 1] >= until:
            stop -= 1
        _try(state, members, lists, stop)
        epoch.tried += lists.next - begin
        epoch.clock = lists.time[lists.next - 1] + 1 if lists.next == lists.size else until
