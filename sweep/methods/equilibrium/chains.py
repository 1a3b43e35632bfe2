"""The chains of one tuned point, from their starts or saved states to their last sweep.

There are always eight coupled pairs from empty and from full, which bracket the density, and the
way of heating, which gives the free energy. A point that needs a ladder has three of them, and
measures their bottom rungs. One that doesn't measures one chain of each pair.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from poresweep.kernels import meeting
from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.equilibrium import rungs
from poresweep.kernels.equilibrium.chains import Walkers
from poresweep.kernels.equilibrium.floats import LANES
from poresweep.kernels.equilibrium.rungs import PAIRS
from poresweep.sweep.methods import reusing
from poresweep.sweep.methods.base import State
from poresweep.sweep.methods.equilibrium import checkpoint as keys
from poresweep.sweep.methods.equilibrium.measurement import Measurement, Traces, Wanted
from poresweep.sweep.methods.equilibrium.point import LADDERS, Point
from poresweep.sweep.methods.equilibrium.tuning import Tuning
from poresweep.sweep.methods.equilibrium.verdict import judged
from poresweep.sweep.methods.lengthening import Reuse
from poresweep.sweep.methods.stages import History, Stages, largest_error

_ODD_LANES = 0xAAAA  # of the pairs, which start full
_COUPLED, _HEATING, _LADDERS = slice(0, 1), slice(1, 2), slice(2, None)  # the sets of chains


@dataclass(frozen=True)
class Schedule:
    """What each point does."""

    longest_trial: int
    equilibrate: int  # sweeps, beside as many as its last trial took
    stages: Stages
    wanted: Wanted

    def reuse_of(self, state: State) -> tuple[Reuse, int]:
        """Return what a point does with the chains in a state, and the clock where they go on."""
        settings = self.longest_trial, self.equilibrate, self.wanted.observed.names, self.stages
        return keys.reuse_of_chains(state, *settings)


class Chains:
    """Its clock counts the sweeps since the tuning, after which all chains start afresh."""

    def __init__(
        self, point: Point, tuning: Tuning, schedule: Schedule, state: State | None
    ) -> None:
        self._point, self._schedule, self._ladder = point, schedule, tuning.ladder
        self._trial, self._settling = tuning.length, tuning.length + schedule.equilibrate
        self._pairs = rungs.coupled_pairs(point.sample, point.T, point.mu)
        hottest = (self._pairs, 0) if self._ladder is None else (self._ladder, LANES - 1)
        self._heating = rungs.heating(*hottest, point.sample, point.mu)

        self._measurement: Measurement | None = None
        self._history = History()
        reuse, self._clock = schedule.reuse_of(state or {})
        if state and reuse is not Reuse.START_AGAIN:
            self._restore(state)
        else:
            self._full, self._gaps = point.filled(_ODD_LANES, 0), np.zeros((0, PAIRS), np.int64)
            if self._ladder is not None:
                self._full = np.vstack([self._full, point.ladder_starts()])

    def run(self) -> Iterator[float]:
        """Run to the end. Yield the share that is done, whenever `checkpoint` may be called."""
        stages = self._schedule.stages
        progress = stages.progress(History(), self._settling)
        while self._clock < self._settling:
            self._step(self._settling)
            yield progress.at(self._clock)
        if self._measurement is None:
            self._first_full = self._full.copy()
            self._begin_sums()

        for end in stages.ends:
            if end not in self._history.ends:
                progress = stages.progress(self._history, self._settling)
                self._drop_if_due()
                while self._observed < end:
                    self._step(self._settling + end)
                    yield progress.at(self._clock)
                self._end_stage()
            if 0 < stages.judge(self._history).stopped_at <= end:
                return

    def results(self) -> dict[str, Array]:
        """Return all that is known of the point, once it has run to the end."""
        target_met = self._schedule.stages.judge(self._history).target_met
        return self._found() | {"target_met": target_met.astype(float)}

    def checkpoint(self) -> dict[str, Array]:
        """Return a copy of its state."""
        state = {keys.FULL: self._full.copy(), keys.GAPS: self._gaps}
        state |= reusing.stamp(self._clock, self._settling, self._schedule.wanted.observed.names)
        if self._measurement:
            state[keys.FIRST_FULL] = self._first_full
            state |= self._measurement.checkpoint() | self._history.checkpoint()
        return state

    @property
    def _observed(self) -> int:
        return self._clock - self._settling

    @property
    def _measured(self) -> Ints:
        """The sets of chains that hold the measured ones."""
        return self._full[_COUPLED if self._ladder is None else _LADDERS]

    def _restore(self, state: State) -> None:
        is_latest = self._clock == state[reusing.CLOCK]
        self._full = state[keys.FULL if is_latest else keys.FIRST_FULL].copy()
        self._gaps = state[keys.GAPS][: meeting.comparisons(self._clock)]
        if self._observed > 0:
            self._first_full = state[keys.FIRST_FULL]
            self._begin_sums().restore(state)
            self._history = History.from_checkpoint(state)

    def _begin_sums(self) -> Measurement:
        wanted, has_ladder = self._schedule.wanted, self._ladder is not None
        have_met = not self._gap().any()
        self._measurement = Measurement(self._point, wanted, has_ladder, self._observed, have_met)
        return self._measurement

    def _drop_if_due(self) -> None:
        """Begin the sums again if the last stage has shown that the starts were not forgotten."""
        assert self._measurement is not None
        stages, history = self._schedule.stages, self._history
        is_judged = stages.measure in history.ends
        if is_judged and stages.judge(history).dropped > self._measurement.dropped:
            self._begin_sums()

    def _step(self, stop: int) -> None:
        """Run until the next pause, comparison or snapshot, and at most until `stop`."""
        have_met = len(self._gaps) and not self._gaps[-1].any()
        comparison = math.inf if have_met else meeting.clock_of(len(self._gaps))
        sweeps = int(min(stop, comparison)) - self._clock
        sweeps = min(sweeps, self._point.sweeper.room_after(self._clock))
        if measurement := self._measurement:
            sweeps = min(sweeps, measurement.room)
            measurement.add(self._sweep(sweeps), self._measured)
        else:
            self._sweep(sweeps)
        self._clock += sweeps
        if self._clock == comparison:
            self._gaps = np.vstack([self._gaps, self._gap()])

    def _sweep(self, sweeps: int) -> Traces:
        point, measurement, has_ladder = self._point, self._measurement, self._ladder is not None
        counts = measurement.counts if measurement else None

        def run(name: str, on: rungs.Rungs, sets: slice, **options: Any) -> Floats:
            time = point.stream(name), self._clock, sweeps
            return point.sweeper.run(
                on, self._full[sets], *time, observe=bool(measurement), **options
            )

        pairs = run("pairs", self._pairs, _COUPLED, counts=None if has_ladder else counts)
        heating = run("heating", self._heating, _HEATING)
        if self._ladder is None:
            return Traces(pairs, heating, None)
        walkers = measurement.walkers if measurement else Walkers.zeros(LADDERS)
        ladders = run("ladders", self._ladder, _LADDERS, counts=counts, walkers=walkers)
        return Traces(pairs, heating, ladders)

    def _gap(self) -> Ints:
        """Return the number of cells in which the two chains of each pair differ."""
        (full,) = self._full[_COUPLED]
        differ = full ^ full >> 1
        return np.array([np.count_nonzero(differ & 1 << 2 * pair) for pair in range(PAIRS)])

    def _found(self) -> dict[str, Array]:
        assert self._measurement is not None
        found = judged(self._point, self._measurement, self._gaps, self._gap(), self._trial)
        return found | self._measurement.of_cells_and_observables(self._measured)

    def _end_stage(self) -> None:
        found = self._found()
        record = {name: largest_error(found[name]) for name in found if name.endswith("_err")}
        record |= {name: found[name] for name in ("equilibrated", "transient", "measured_mcss")}
        self._history = self._history.with_stage(self._observed, record)
