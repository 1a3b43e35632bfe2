"""Neighbouring rungs of a ladder exchange the clusters of cells on which they differ.

Around such a cluster the two chains agree. So what they gain by exchanging it doesn't depend on the
other clusters, and the clusters stay what they were. Each is therefore accepted or refused alone.
To exchange whole chains, as ordinary tempering does, needs the consent of all of them at once.

While a ladder is tuned, the large clusters also teach it. A region that fills as one does so at a μ
that moves with T, so at one μ its two states would hardly ever pass each other on the ladder. Each
large cluster therefore moves the fields of the hotter rungs a little towards those in which its
exchange gains nothing. Chains that are measured never do that, for it breaks detailed balance.
"""

from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Ints
from poresweep.kernels.counter_random import word
from poresweep.kernels.equilibrium.floats import LANES, lowest_bit
from poresweep.kernels.equilibrium.forests import Network
from poresweep.kernels.equilibrium.rungs import Rungs
from poresweep.kernels.jit import bare
from poresweep.kernels.monte_carlo.vectors import inlined

_ONE = np.uint64(1)
_EVEN_RUNGS, _BELOW_TOP = np.uint64(0x5555), np.uint64(0x7FFF)

# A cluster may teach if it has half the cells of the last exchange's largest. One below the first
# of these sizes never does, since sweeps can turn it over, and one above the second always may.
_FEWEST_TO_TEACH, _ENOUGH_TO_TEACH = 8, 48
_MOST_GAIN = 30.0  # that one cluster teaches, in bits
_TO_ALL_CELLS = 0.1  # the share of a lesson that goes to the offsets, and so to every cell


class Learning(NamedTuple):
    """How the clusters teach a ladder. By default they don't."""

    rate: float = 0.0  # the share of a cluster's gain that the fields take away
    fewest_cells: int = 0  # of a cluster that teaches
    disputed: Bools = np.zeros(0, bool)  # by cell; a cluster teaches if half of its cells are


class Largest(NamedTuple):
    """The largest cluster on which each rung differed from the next, at their last exchange."""

    cells: Ints
    taken: Ints  # 1 if it was exchanged, or if there was none


class Room(NamedTuple):
    """The arrays in which an exchange works."""

    differ: Ints  # by cell: the rungs whose cluster there is still to come
    cluster: Ints
    teaching_size: Ints  # by rung

    @classmethod
    def for_cells(cls, cells: int) -> "Room":
        differ, cluster = np.zeros(cells, np.uint16), np.zeros(cells + 1, np.uint32)
        return cls(differ, cluster, np.zeros(LANES, np.int64))


@bare
def exchange(
    network: Network,
    rungs: Rungs,
    full: Ints,
    parity: int,
    key: np.uint64,
    learning: Learning,
    largest: Largest,
    room: Room,
) -> None:
    """Let the rungs k = parity, parity + 2, ... exchange with k + 1. Rung k is bit k of `full`."""
    differ, cluster, teaching_size = room
    for k in range(parity, LANES - 1, 2):
        usual = min(largest.cells[k] // 2, _ENOUGH_TO_TEACH)
        teaching_size[k] = max(usual, learning.fewest_cells, _FEWEST_TO_TEACH)
        largest.cells[k], largest.taken[k] = 0, 1

    # A lone cell is left to the sweeps, which saves most of the clusters.
    pairs = _EVEN_RUNGS << np.uint64(parity) & _BELOW_TOP
    for bond in range(len(network.bonds)):
        i, j = network.bonds[bond, 0], network.bonds[bond, 1]
        both = (full[i] ^ full[i] >> _ONE) & (full[j] ^ full[j] >> _ONE) & pairs
        differ[i] |= both
        differ[j] |= both

    for seed in range(np.uint64(len(full))):
        while differ[seed]:
            rung = lowest_bit(differ[seed])
            size, surplus, gain = _grow(network, rungs, full, room, seed, rung)
            bits = word(key, np.uint64(LANES) * seed + rung)
            taken = gain >= 0 or (bits >> np.uint64(11)) * 2.0**-53 < 2.0**gain
            if taken:
                for k in range(size):
                    full[cluster[k]] ^= np.uint64(3) << rung
            if size > largest.cells[rung]:
                largest.cells[rung], largest.taken[rung] = size, taken
            if learning.rate and abs(surplus) >= teaching_size[rung]:
                disputed = 0
                for k in range(size):
                    disputed += learning.disputed[cluster[k]]
                if 2 * disputed >= size:
                    lesson = learning.rate * max(min(gain, _MOST_GAIN), -_MOST_GAIN) / size
                    _learn(rungs, np.int64(rung), cluster, size, lesson * surplus / size)


@inlined
def _grow(
    network: Network, rungs: Rungs, full: Ints, room: Room, seed: int, rung: np.uint64
) -> tuple[np.int64, float, float]:
    """List a cell's cluster in `room.cluster`, and strike it from `room.differ`.

    Return its size, how many more of its cells are full on the colder rung, and log₂ of the factor
    by which exchanging it raises the weight of the two chains. A cell adds to the bonds' energy its
    pull in the mean of the two, which is exact for a sum over pairs.
    """
    differ, cluster, others, hotter = room.differ, room.cluster, ~(_ONE << rung), rung + _ONE
    cluster[0], size, k = seed, _ONE, np.uint64(0)
    differ[seed] &= others
    surplus = bound = gain = 0.0
    while k < size:
        cell, twice_pull = np.uint64(cluster[k]), 0.0
        for end in range(network.start[cell], network.start[cell + _ONE]):
            other = network.neighbour[end]
            both = full[other] >> rung
            twice_pull += network.strength[end] * np.int64((both & _ONE) + (both >> _ONE & _ONE))
            # No branch: the new entry counts only if the neighbour differs too.
            cluster[size] = other
            size += differ[other] >> rung & _ONE
            differ[other] &= others
        more = 2.0 * np.int64(full[cell] >> rung & _ONE) - 1
        surplus += more
        bound += more * twice_pull / 2
        gain += more * (np.float64(rungs.field[cell, hotter]) - rungs.field[cell, rung])
        k += _ONE
    gain += surplus * (np.float64(rungs.offset[hotter]) - rungs.offset[rung])
    gain += bound * (np.float64(rungs.coupling[hotter]) - rungs.coupling[rung])
    return np.int64(size), surplus, gain


@inlined
def _learn(rungs: Rungs, rung: np.int64, cluster: Ints, size: np.int64, lesson: float) -> None:
    """Lower the fields of a cluster's cells on all the rungs above one."""
    for hotter in range(rung + 1, LANES):
        rungs.offset[hotter] -= _TO_ALL_CELLS * lesson
    for k in range(size):
        for hotter in range(rung + 1, LANES):
            rungs.field[cluster[k], hotter] -= np.float32(lesson)
