"""Finding out whether a point needs a ladder, and teaching the ladder its fields.

Tuning is a series of *trials*, each of which begins from the starts. The first has no ladder, and
succeeds if chains from empty and from full meet. The others run the ladders while they learn, each
for twice as long as the last, and succeed if the ladders come to agree. No trial is ever measured.
"""

from collections.abc import Iterator

import numpy as np

from poresweep.kernels.arrays import Array
from poresweep.kernels.equilibrium import rungs
from poresweep.kernels.equilibrium.chains import ALL_LANES, Counts, Walkers
from poresweep.kernels.equilibrium.exchange import Learning
from poresweep.kernels.equilibrium.melting import top_of_ladder
from poresweep.kernels.equilibrium.pooling import disputed_cells
from poresweep.kernels.equilibrium.rungs import Rungs
from poresweep.sweep.methods.base import State
from poresweep.sweep.methods.equilibrium import checkpoint as keys
from poresweep.sweep.methods.equilibrium.point import LADDERS, Point

FIRST_TRIAL = 64  # sweeps

# A longer trial learns more slowly, so that the noise of its lessons cancels.
_FASTEST_LEARNING, _LEARNING_A_TRIAL = 0.05, 24.0
# A cluster of over a quarter of the cells is a *giant*: a whole other phase. The lessons of small
# clusters would drown its own. So after a trial that ends with one, only large clusters teach.
_GIANT_PARTS = 4
# Only the regions in which the ladders have lately differed teach. Passing fluctuations would move
# the fields until the hot rungs had as few of them as the cold ones.
_LOOK, _SPREAD_LATELY = 32, 0.5  # sweeps, and the difference in a cell's density over them
# In the later half of a trial that succeeds, the ladders differ so much in at most so many cells.
_SPREAD, _DISPUTED_SHARE = 0.75, 2e-3


class Tuning:
    """The trials of one point, up to the `longest` that it may have."""

    def __init__(self, point: Point, longest: int, state: State | None = None) -> None:
        """Begin, or go on from a state that has the keys of `checkpoint`."""
        self._point, self._longest = point, longest
        self.ladder: Rungs | None = None
        self.length, self._clock, self._succeeded = FIRST_TRIAL, 0, False
        self._giant = 0  # its cells, if the last trial ended with one
        if state is not None:
            self._restore(state)

    @property
    def fraction(self) -> float:
        """The share that is done of the most that there can be."""
        sweeps = self.length - FIRST_TRIAL + self._clock  # of this trial and all before it
        return 1.0 if self.is_over else sweeps / (2 * self._longest)

    @property
    def is_over(self) -> bool:
        return keys.ends_tuning(self.length, self._clock, self._succeeded, self._longest)

    def run(self) -> Iterator[None]:
        """Run the trials. Yield whenever `checkpoint` may be called."""
        if self.ladder is None and not self.is_over:
            yield from self._try_without_ladder()
        while not self.is_over:
            if self._clock == self.length:
                self._begin_trial(2 * self.length)
            self._step()
            yield

    def checkpoint(self) -> dict[str, Array]:
        """Return a copy of its state. The first trial is short, and is not worth keeping."""
        if self.ladder is None and not self._succeeded:
            return {}
        state = {keys.TRIAL: np.array([self.length, self._clock, self._succeeded])}
        if self.ladder is not None:
            state |= keys.of_rungs(self.ladder) | {keys.TRIAL_GIANT: np.array(self._giant)}
        if self._clock < self.length:
            state[keys.TRIAL_FULL] = self._full.copy()
            state[keys.TRIAL_LARGEST] = self._walkers.largest.copy()
            state[keys.TRIAL_DISPUTED] = self._disputed
            state[keys.TRIAL_TIMES_FULL] = np.stack(
                [self._lately.times_full[:, 0], self._in_later_half]
            )
        return state

    def _restore(self, state: State) -> None:
        self.length, self._clock, succeeded = state[keys.TRIAL].tolist()
        self.ladder, self._succeeded = keys.rungs_in(state), bool(succeeded)
        self._giant = int(state.get(keys.TRIAL_GIANT, 0))
        if self._clock < self.length:
            self._set_chains(state[keys.TRIAL_FULL].copy())
            self._walkers.largest[:] = state[keys.TRIAL_LARGEST]
            self._disputed = state[keys.TRIAL_DISPUTED].copy()
            self._lately.times_full[:, 0], self._in_later_half[:] = state[keys.TRIAL_TIMES_FULL]

    def _try_without_ladder(self) -> Iterator[None]:
        """See whether coupled chains meet at T, and all the way up to where f is known."""
        point, sample = self._point, self._point.sample
        way = rungs.heating(rungs.coupled_pairs(sample, point.T, point.mu), 0, sample, point.mu)
        low, high, clock = point.filled(0), point.filled(ALL_LANES), 0
        while clock < FIRST_TRIAL and (low != high).any():
            sweeps = min(point.sweeper.room_after(clock), FIRST_TRIAL // 8, FIRST_TRIAL - clock)
            for full in (low, high):
                point.sweeper.run(way, full, point.stream("first trial"), clock, sweeps)
            clock += sweeps
            yield
        if (low != high).any():
            top = top_of_ladder(sample, point.T, point.stream("melting"))
            self.ladder = rungs.ladder(sample, point.T, point.mu, top)
        self._clock, self._succeeded = FIRST_TRIAL, self.ladder is None

    def _begin_trial(self, length: int) -> None:
        self.length, self._clock = length, 0
        self._set_chains(self._point.ladder_starts())

    def _set_chains(self, full: Array) -> None:
        cells = self._point.sample.cells
        self._full, self._walkers = full, Walkers.zeros(LADDERS)
        self._lately = Counts.zeros(LADDERS, np.zeros(1), cells)  # since the last look
        self._in_later_half = np.zeros((LADDERS, cells), np.uint32)
        self._disputed = np.zeros(cells, bool)

    def _step(self) -> None:
        assert self.ladder is not None
        point, rate = self._point, min(_FASTEST_LEARNING, _LEARNING_A_TRIAL / self.length)
        sweeps = min(point.sweeper.room_after(self._clock), _LOOK - self._clock % _LOOK)
        point.sweeper.run(
            self.ladder,
            self._full,
            point.stream("trial", self.length),
            self._clock,
            sweeps,
            walkers=self._walkers,
            learning=Learning(rate, self._giant // _GIANT_PARTS, self._disputed),
            counts=self._lately,
        )
        self._clock += sweeps
        if self._clock % _LOOK == 0:
            self._look()

    def _look(self) -> None:
        """See in which cells the ladders have differed lately, and judge a trial that is over."""
        cells, half = self._point.sample.cells, self.length // 2
        times_full = self._lately.times_full[:, 0]
        self._disputed = disputed_cells(times_full, _LOOK, _SPREAD_LATELY)
        if self._clock > half:
            self._in_later_half += times_full
        times_full[:] = 0
        if self._clock == self.length:
            disputed = disputed_cells(self._in_later_half, half, _SPREAD).sum()
            self._succeeded = bool(disputed <= _DISPUTED_SHARE * cells)
            largest = int(self._walkers.largest.max())
            self._giant = largest if min(largest, disputed) * _GIANT_PARTS > cells else 0
