"""Sets of sixteen chains that run on the same rungs, with or without exchanges among them."""

from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.counter_random import word
from poresweep.kernels.equilibrium.exchange import Largest, Learning, Room, exchange
from poresweep.kernels.equilibrium.floats import LANES
from poresweep.kernels.equilibrium.forests import Forests, Network, draw_forests, forest_at
from poresweep.kernels.equilibrium.rungs import Rungs
from poresweep.kernels.equilibrium.sweep import Scratch, sweep
from poresweep.kernels.equilibrium.tally import OBSERVED, tally
from poresweep.kernels.jit import jit
from poresweep.kernels.samples.sample import Sample

ALL_LANES = 2**LANES - 1

_EPOCH = 512  # sweeps in which the same forests take turns, since each costs as much as four
_SWEEPS_AN_EXCHANGE = 2  # An exchange costs as much as a sweep, and more of them gain nothing.
_CELLS_A_STEP = 2_000_000  # times sweeps
_NO_TRACE = np.zeros((0, 0, len(OBSERVED), LANES))


class Walkers(NamedTuple):
    """What the exchanges of some ladders have done. Each array goes by ladder first.

    Each rung holds a *walker*, and two change places when their largest cluster is exchanged.
    """

    largest: Ints  # then by rung: the cells of the last exchange's largest cluster
    from_top: Ints  # then by rung: 1 if its walker was at the top more lately than at the bottom
    trips: Ints  # the walkers from the top that have come to the bottom
    most_offered: Ints  # the cells of the largest cluster ever at the bottom, and then at any rung

    @classmethod
    def zeros(cls, ladders: int) -> "Walkers":
        shapes = (ladders, LANES), (ladders, LANES), ladders, (ladders, 2)
        return cls._make(np.zeros(shape, np.int64) for shape in shapes)


class Counts(NamedTuple):
    """How often each cell was full, in some lanes of each set."""

    lanes: Ints
    times_full: Ints  # by set, by those lanes, and by cell

    @classmethod
    def zeros(cls, sets: int, lanes: Array, cells: int) -> "Counts":
        return cls(lanes.astype(np.uint16), np.zeros((sets, len(lanes), cells), np.uint32))


_NO_COUNTS = Counts.zeros(0, np.zeros(0), 0)
_NO_LEARNING = Learning()
_NO_WALKERS = Walkers.zeros(0)


class Sweeper:
    """It runs any chains of one point, on the forests that follow from the point's stream."""

    def __init__(self, sample: Sample, stream: int) -> None:
        self._network, self._stream = Network.of(sample), stream
        self._scratch, self._room = Scratch.for_cells(sample.cells), Room.for_cells(sample.cells)
        self._epoch, self._forests = 0, self._forests_of(0)

    def room_after(self, clock: int) -> int:
        """Return the most sweeps that the next `run` may take, which is under a second's work."""
        return min(_EPOCH - clock % _EPOCH, max(_CELLS_A_STEP // len(self._network.wmf), 1))

    def run(
        self,
        rungs: Rungs,
        full: Ints,
        noise: int,
        clock: int,
        sweeps: int,
        *,
        walkers: Walkers | None = None,
        learning: Learning = _NO_LEARNING,
        counts: Counts | None = None,
        observe: bool = False,
    ) -> Floats:
        """Sweep the chains of `full`, which goes by set and cell, with the stream `noise`.

        With `walkers`, each set is a ladder whose rungs exchange. If asked to `observe`, return
        what `tally` finds, by sweep and set.
        """
        if (epoch := clock // _EPOCH) != self._epoch:
            self._epoch, self._forests = epoch, self._forests_of(epoch)
        trace = np.zeros((sweeps, len(full), *_NO_TRACE.shape[2:])) if observe else _NO_TRACE
        walkers, counts = walkers or _NO_WALKERS, counts or _NO_COUNTS
        sample, moves = (self._network, self._forests), (walkers, learning)
        room = self._scratch, self._room
        _run(*sample, rungs, full, np.uint64(noise), clock, sweeps, *moves, counts, trace, *room)
        return trace

    def _forests_of(self, epoch: int) -> Forests:
        return draw_forests(self._network, word(np.uint64(self._stream), epoch))


@jit
def _run(
    network: Network,
    forests: Forests,
    rungs: Rungs,
    full: Ints,
    noise: np.uint64,
    first: int,
    sweeps: int,
    walkers: Walkers,
    learning: Learning,
    counts: Counts,
    trace: Floats,
    scratch: Scratch,
    room: Room,
) -> None:
    taken = np.zeros(LANES, np.int64)
    for clock in range(first, first + sweeps):
        forest = forest_at(forests, clock)
        turn, waited = divmod(clock, _SWEEPS_AN_EXCHANGE)
        for k in range(len(full)):
            cells, stream = full[k], word(noise, k)
            sweep(forest, rungs, cells, word(stream, 2 * clock), scratch)
            if len(walkers.trips) and not waited:
                key, largest = word(stream, 2 * clock + 1), Largest(walkers.largest[k], taken)
                exchange(network, rungs, cells, turn % 2, key, learning, largest, room)
                _walk(walkers, k, turn % 2, taken)
            for counted, lane in enumerate(counts.lanes):
                times_full = counts.times_full[k, counted]
                for cell in range(len(cells)):
                    times_full[cell] += cells[cell] >> lane & 1
            if len(trace):
                tally(network, rungs, cells, trace[clock - first, k], scratch.field)


@jit
def _walk(walkers: Walkers, ladder: int, parity: int, taken: Ints) -> None:
    """Move a ladder's walkers as its last exchange says, and count one that has come down."""
    from_top = walkers.from_top[ladder]
    for rung in range(parity, LANES - 1, 2):
        if taken[rung]:
            from_top[rung], from_top[rung + 1] = from_top[rung + 1], from_top[rung]
    walkers.trips[ladder] += from_top[0]
    from_top[0], from_top[-1] = 0, 1
    most, largest = walkers.most_offered[ladder], walkers.largest[ladder]
    most[0], most[1] = max(most[0], largest[0]), max(most[1], largest.max())
