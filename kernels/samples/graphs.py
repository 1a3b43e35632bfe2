"""Random simple graphs with given degrees: the configuration model, and rewiring.

Stubs are paired at random. The few self-loops and double bonds are then removed by switches, which
exchange the ends of two bonds and so keep every degree. Further switches, which leave the uniform
law on simple graphs unchanged, wash out the slight bias of that repair.

Samples are drawn here, so nothing in this file may ever change what it returns.
"""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from poresweep.kernels.arrays import Ints
from poresweep.kernels.counter_random import word
from poresweep.kernels.jit import jit
from poresweep.kernels.samples import streams

SWITCHES_A_BOND = 20  # tries that mix a whole graph
SWITCHES_A_DEFECT = 200  # tries that wash out the bias of one repair


def degree_counts(shares: Mapping[int, float], cells: int) -> dict[int, int]:
    """Return the number of cells of each degree, with an even number of stubs if possible.

    Quotas are rounded by largest remainder, the lower degree first at a tie. If the stubs are then
    odd, one cell moves between an odd and an even degree, where it costs the least squared error.
    """
    # Rounded, so that the last bit of a share can't decide a tie.
    quota = {q: round(share * cells, 6) for q, share in sorted(shares.items())}
    counts = {q: int(wanted) for q, wanted in quota.items()}

    def shortfall(q: int) -> float:
        return round(quota[q] - counts[q], 6)

    for q in sorted(quota, key=shortfall, reverse=True)[: cells - sum(counts.values())]:
        counts[q] += 1
    if sum(q * count for q, count in counts.items()) % 2:
        moves = [(a, b) for a in quota if counts[a] for b in quota if (a - b) % 2]
        if moves:
            source, target = min(moves, key=lambda move: shortfall(move[0]) - shortfall(move[1]))
            counts[source] -= 1
            counts[target] += 1
    return {q: count for q, count in counts.items() if count}


def is_graphical(counts: Mapping[int, int]) -> bool:
    """Tell whether a simple graph has these degrees, by the test of Erdős and Gallai.

    The k cells of highest degree can place k(k − 1) stubs among themselves, and min(q, k) on each
    other cell of degree q. It is enough to test the k at which a degree's cells end.
    """
    falling = sorted(counts.items(), reverse=True)
    k = stubs = 0
    for place, (q, count) in enumerate(falling):
        k += count
        stubs += q * count
        if stubs > k * (k - 1) + sum(min(rest, k) * n for rest, n in falling[place + 1 :]):
            return False
    return stubs % 2 == 0


def configuration_model(degree: Ints, stream: int) -> Ints:
    """Return the bonds of a random simple graph with these degrees, which must be graphical."""
    stubs = np.repeat(np.arange(len(degree), dtype=np.int32), degree)
    first = np.array([0, len(stubs) // 2])
    return _join(stubs.reshape(-1, 2), first, degree, stream, lambda: _havel_hakimi(degree))


def rewired(bonds: Ints, bond_type: Ints | None, stream: int) -> Ints:
    """Return the bonds, cut and joined again at random within each type. Bond b keeps its type."""
    types = np.zeros(len(bonds), np.int8) if bond_type is None else bond_type
    order = np.argsort(types, kind="stable")
    first = np.concatenate([[0], np.cumsum(np.bincount(types))])
    degree = np.bincount(bonds.ravel())
    result = np.empty_like(bonds)
    result[order] = _join(bonds[order], first, degree, stream, lambda: bonds[order])
    return result


def _join(stubs: Ints, first: Ints, degree: Ints, stream: int, example: Callable[[], Ints]) -> Ints:
    """Pair the stubs at random, in place. Type t has the rows `first[t]:first[t + 1]`.

    Where nearly every pair of cells is bonded the repair can stall. Switches then mix `example`,
    any simple graph with the same stubs, so the work is bounded for every sequence of degrees.
    """
    for kind, (low, high) in enumerate(itertools.pairwise(first)):
        _shuffle(stubs[low:high].reshape(-1), np.uint64(streams.key(stream, "pairs", kind)))
    start = np.concatenate([[0], np.cumsum(degree, dtype=np.int64)])
    switches = np.uint64(streams.key(stream, "switches"))
    if _simplify(stubs, first, start, switches, 0):
        return stubs
    bonds = example()
    _simplify(bonds, first, start, switches, SWITCHES_A_BOND * len(bonds))
    return bonds


def _havel_hakimi(degree: Ints) -> Ints:
    """Return a simple graph with these degrees: each cell takes those with most stubs left."""
    left = degree.astype(np.int64)
    cells = np.argsort(left, kind="stable")
    left = left[cells]  # stays sorted, since ties give up their stubs from the low end
    bonds = []
    for last in range(len(cells) - 1, 0, -1):
        if wanted := left[last]:
            level = left[last - wanted]
            low, high = left[:last].searchsorted([level, level + 1])
            partners = np.r_[low : low + wanted - (last - high), high:last]
            left[partners] -= 1
            bonds.append(np.column_stack([np.full(wanted, cells[last]), cells[partners]]))
    return np.concatenate(bonds).astype(np.int32)


@jit
def _shuffle(stubs: Ints, stream: np.uint64) -> None:
    """Put the stubs in random order, by the method of Fisher and Yates."""
    for i in range(len(stubs) - 1, 0, -1):
        j = word(stream, np.uint64(i)) % np.uint64(i + 1)
        stubs[i], stubs[j] = stubs[j], stubs[i]


@jit
def _simplify(bonds: Ints, first: Ints, start: Ints, stream: np.uint64, mixing: int) -> bool:
    """Switch away the self-loops and double bonds, and then try at least `mixing` switches more.

    Return False if the repair stalls.
    """
    neighbour = np.empty(start[-1], np.int32)
    free = start[:-1].copy()
    for bond in range(len(bonds)):
        for end in range(2):
            cell = bonds[bond, end]
            neighbour[free[cell]] = bonds[bond, 1 - end]
            free[cell] += 1

    # A self-loop is in its cell's row twice, like a double bond. Reading the rows in order finds
    # the few cells that have either, and saves two cache misses a bond.
    seen_by = np.full(len(free), -1, np.int32)
    suspect = np.zeros(len(free), np.bool_)
    for cell in range(len(free)):
        for other in neighbour[start[cell] : start[cell + 1]]:
            suspect[cell] |= seen_by[other] == cell
            seen_by[other] = cell

    most = SWITCHES_A_BOND * len(bonds)
    drawn = defects = 0
    for bond in range(len(bonds)):
        a, b = bonds[bond, 0], bonds[bond, 1]
        if suspect[a] and _multiplicity(start, neighbour, a, b) > 1:
            defects += 1
            repaired = False
            while not repaired:
                if drawn > most:
                    return False
                choice = word(stream, np.uint64(drawn))
                repaired = _switch(bonds, first, start, neighbour, bond, choice)
                drawn += 1

    for _ in range(max(mixing, min(SWITCHES_A_DEFECT * defects, most))):
        bond = int(np.int64(word(stream, np.uint64(drawn)) % np.uint64(len(bonds))))
        _switch(bonds, first, start, neighbour, bond, word(stream, np.uint64(drawn + 1)))
        drawn += 2
    return True


@jit
def _switch(
    bonds: Ints, first: Ints, start: Ints, neighbour: Ints, bond: int, choice: np.uint64
) -> bool:
    """Turn a–b and a random c–d of its type into a–d and c–b, and tell whether that was done.

    It is not done if it would make a self-loop or a double bond.
    """
    kind = 0
    while first[kind + 1] <= bond:
        kind += 1
    stub = np.int64(choice % np.uint64(2 * (first[kind + 1] - first[kind])))
    other, end = first[kind] + stub // 2, stub % 2
    a, b = bonds[bond, 0], bonds[bond, 1]
    c, d = bonds[other, 1 - end], bonds[other, end]
    if a == d or c == b or (a == b and c == d):
        return False
    if _multiplicity(start, neighbour, a, d) or _multiplicity(start, neighbour, c, b):
        return False
    for cell, old, new in ((a, b, d), (b, a, c), (c, d, b), (d, c, a)):
        slot = start[cell]
        while neighbour[slot] != old:
            slot += 1
        neighbour[slot] = new
    bonds[bond, 1], bonds[other, end] = d, b
    return True


@jit
def _multiplicity(start: Ints, neighbour: Ints, a: int, b: int) -> int:
    """Count how often a and b are in each other's rows, by reading the shorter one."""
    if start[a + 1] - start[a] > start[b + 1] - start[b]:
        a, b = b, a
    count = 0
    for slot in range(start[a], start[a + 1]):
        if neighbour[np.uint64(slot)] == b:  # unsigned, to spare numba's test for a negative index
            count += 1
    return count
