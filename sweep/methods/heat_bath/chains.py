"""The isotherms of a `heat-bath` slice, from their starts or saved states to their last sweep."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from poresweep.kernels import meeting, starts
from poresweep.kernels.arrays import Array, Bools, Floats, Ints
from poresweep.kernels.heat_bath.isotherms import Isotherms
from poresweep.kernels.heat_bath.layout import Layout
from poresweep.kernels.heat_bath.quanta import STARTS
from poresweep.kernels.samples import streams
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods import reusing
from poresweep.sweep.methods.base import Slice, State, Task
from poresweep.sweep.methods.heat_bath.checkpoint import FIRST_THRESHOLDS, GAPS, THRESHOLDS
from poresweep.sweep.methods.heat_bath.measurement import Measurement, Wanted
from poresweep.sweep.methods.lengthening import Reuse
from poresweep.sweep.methods.stages import History, Stages, largest_error

_READS_A_STEP = 800_000_000  # of thresholds, between two pauses: about half a second
_POINTS_A_STEP = 64_000  # observations times values of μ, whose trace then stays in the cache
_RESULT = "result_"  # begins the names under which a history keeps each stage's results


@dataclass(frozen=True)
class Schedule:
    """What each isotherm does."""

    equilibrate: int
    stages: Stages
    wanted: Wanted


class Isotherm:
    """One task: the chains from empty and from full at one T, and what they have found.

    Each value of μ is one point to the rule of stages, so its two starts stop together.
    """

    def __init__(
        self, task: Task, seed: int, sample: Sample, mu: Floats, schedule: Schedule
    ) -> None:
        self.T, self.stream = task["T"], streams.key(seed, sample.digest, "heat-bath", task)
        self.clock = 0
        self.measurement: Measurement | None = None
        self._sample, self._mu, self._schedule = sample, mu, schedule
        self._thresholds: Ints | None = None
        self._first_thresholds: Ints | None = None
        self._gaps: Ints = np.zeros((0, len(mu)), np.int64)
        self._set_history(History())

    def restore(self, state: State) -> None:
        """Take as much from a saved state as leads to the results of a run made whole."""
        equilibrate, wanted = self._schedule.equilibrate, self._schedule.wanted
        reuse, self.clock = reusing.reuse_of(
            state, equilibrate, wanted.observed.names, self._schedule.stages
        )
        if reuse is not Reuse.START_AGAIN:
            is_latest = self.clock == state[reusing.CLOCK]
            self._thresholds = state[THRESHOLDS if is_latest else FIRST_THRESHOLDS]
            self._gaps = state[GAPS][: meeting.comparisons(self.clock)]
        if self.clock > equilibrate:
            self._first_thresholds = state[FIRST_THRESHOLDS]
            self.measurement = Measurement(self._sample, self.T, self._mu, wanted, state)
            self._set_history(History.from_checkpoint(state))

    @property
    def observed(self) -> int:
        """The sweeps since measuring began."""
        return self.clock - self._schedule.equilibrate

    @property
    def next_stop(self) -> int:
        """The clock at which it has equilibrated, or at which its present stage ends."""
        if self.observed < 0:
            return self._schedule.equilibrate
        to_come = (end for end in self._schedule.stages.ends if end not in self._history.ends)
        return self._schedule.equilibrate + next(to_come)

    @property
    def next_comparison(self) -> float:
        """The clock at which its starts are to be compared, unless they have met at every μ."""
        have_met = len(self._gaps) and not self._gaps[-1].any()
        return math.inf if have_met else meeting.clock_of(len(self._gaps))

    @property
    def is_finished(self) -> bool:
        return self._verdict is not None and bool(self._verdict.stopped_at.all())

    @property
    def fraction(self) -> float:
        """The share of its work that is done."""
        return self._progress.at(self.clock)

    def hand_over(self, chains: Isotherms, k: int) -> None:
        """Put its state in place k of a kernel, and begin to measure where that is due."""
        if self._thresholds is not None:
            chains.set_state(k, self._thresholds)
        if self.observed < 0:
            return
        if self.measurement is None:
            self._first_thresholds = chains.state(k)
            self.measurement = Measurement(self._sample, self.T, self._mu, self._schedule.wanted)
            self.measurement.begin_at(np.ones(len(self._mu), bool), chains, k, 0)
        self.measurement.hand_over(chains, k)
        if self._verdict is not None:
            dropping = self._verdict.dropped != self.measurement.sums.dropped
            if dropping.any():
                self.measurement.begin_at(dropping, chains, k, self.observed)

    def keep_up(self, chains: Isotherms, k: int) -> None:
        """Take the kernel's clock, and compare the starts in place k if that is due."""
        self.clock = chains.clock
        if self.clock == self.next_comparison:
            self._gaps = np.vstack([self._gaps, chains.gap(k)])

    def take_back(self, chains: Isotherms, k: int) -> None:
        """Copy its state from place k of a kernel."""
        self._thresholds = chains.state(k)
        if self.measurement:
            self.measurement.take_back(chains, k)

    def end_stage(self, chains: Isotherms, k: int) -> None:
        """Record what it has found. A value of μ is judged by the worse of its two starts."""
        assert self.measurement is not None
        # Starts that are still apart have shown no lifetime, and `starts_differ` speaks for them.
        gaps = np.where(chains.gap(k) == 0, self._gaps, 0)
        results = self.measurement.results(chains, k, self.observed, gaps)
        variance = results["compressibility"].min(axis=1) * self._sample.cells * self.T
        judged = {
            "equilibrated": results["equilibrated"].min(axis=1),
            "starts_agree": _starts_agree(results),
            "apart_for": meeting.lifetimes(meeting.beyond_noise(self._gaps, variance)),
            "transient": results.pop("transient").max(axis=1),
            "measured_mcss": self.observed - self.measurement.sums.dropped,
            **{name: largest_error(results[name], 1) for name in results if name.endswith("_err")},
        }
        kept = {_RESULT + name: values for name, values in results.items()}
        self._set_history(self._history.with_stage(self.observed, judged | kept))

    def results(self) -> dict[str, Array]:
        """Return each μ's results from the stage at which it stopped, with `target_met`."""
        assert self._verdict is not None
        stage = np.searchsorted(self._history.ends, self._verdict.stopped_at)
        found = {
            name.removeprefix(_RESULT): by_stage[stage, np.arange(len(stage))]
            for name, by_stage in self._history.found.items()
            if name.startswith(_RESULT)
        }
        return found | {"target_met": np.tile(self._verdict.target_met[:, None], STARTS)}

    def checkpoint(self) -> State | None:
        """Return its state as it was last taken back, or None if it has not begun."""
        if self._thresholds is None:
            return None
        settings = self._schedule.equilibrate, self._schedule.wanted.observed.names
        state = {THRESHOLDS: self._thresholds, GAPS: self._gaps}
        state |= reusing.stamp(self.clock, *settings)
        if self.measurement and self._first_thresholds is not None:
            state[FIRST_THRESHOLDS] = self._first_thresholds
            state |= self.measurement.checkpoint(self.observed) | self._history.checkpoint()
        return state

    def _set_history(self, history: History) -> None:
        stages = self._schedule.stages
        self._history = history
        self._verdict = stages.judge(history) if stages.measure in history.ends else None
        self._progress = stages.progress(history, self._schedule.equilibrate)


def _starts_agree(results: Mapping[str, Floats]) -> Bools:
    """Tell at which values of μ the chains from empty and from full have found the same."""
    differ = [
        starts.differ(
            results[name][..., None], results[f"{name}_err"][..., None], shared_noise=True
        )
        for name in starts.COMPARED
    ]
    return np.asarray(~np.any(differ, axis=0))


class Chains:
    """The isotherms of a slice, which share one sample. Those at one clock run side by side."""

    def __init__(self, work: Slice, layout: Layout, schedule: Schedule) -> None:
        sample, self._mu = work.sample(), work.whole("mu")
        self.isotherms = [
            Isotherm(task, work.seed, sample, self._mu, schedule) for task in work.tasks
        ]
        for isotherm, state in zip(self.isotherms, work.saved(), strict=True):
            if state:
                isotherm.restore(state)
        self._layout, self._count_cells = layout, schedule.wanted.bins > 0
        self._reads_a_sweep = STARTS * (sample.cells + sample.bonds.size)
        self._running: tuple[Isotherms, list[Isotherm]] | None = None

    def run(self) -> Iterator[float]:
        """Run to the end. Yield the share that is done, whenever `save` may be called."""
        while unfinished := [each for each in self.isotherms if not each.is_finished]:
            first = min((each.clock, each.next_stop) for each in unfinished)
            group = [each for each in unfinished if (each.clock, each.next_stop) == first]
            for _ in self._run_to_next_stop(group):
                yield sum(each.fraction for each in self.isotherms) / len(self.isotherms)

    def save(self) -> list[State | None]:
        """Return each task's state, or None for one that has not begun."""
        self._take_back()
        return [isotherm.checkpoint() for isotherm in self.isotherms]

    def _run_to_next_stop(self, group: list[Isotherm]) -> Iterator[None]:
        """Run some isotherms that are at one clock, and yield between the steps."""
        T = np.array([each.T for each in group], float)
        own = np.array([each.stream for each in group], np.uint64)
        grids = np.tile(self._mu, (len(group), 1))
        chains = Isotherms(self._layout, T, grids, own, count_cells=self._count_cells)
        chains.clock, stop = group[0].clock, group[0].next_stop
        for k, isotherm in enumerate(group):
            isotherm.hand_over(chains, k)

        self._running = chains, group
        self._step(chains, group, stop)
        while chains.clock < stop:
            yield
            self._step(chains, group, stop)
        self._take_back()
        self._running = None
        for k, isotherm in enumerate(group):
            if isotherm.measurement:
                isotherm.end_stage(chains, k)
        yield

    def _step(self, chains: Isotherms, group: list[Isotherm], stop: int) -> None:
        """Run until the next pause, comparison or snapshot, and at most until `stop`."""
        stop = int(min(stop, *(each.next_comparison for each in group)))
        most = max(_READS_A_STEP // (len(group) * self._reads_a_sweep), 1)
        sweeps, observed = min(most, stop - chains.clock), group[0].observed
        measurements = [each.measurement for each in group if each.measurement]
        if not measurements:
            chains.run(sweeps)
        elif sweeps:
            in_cache = max(_POINTS_A_STEP // (len(group) * len(self._mu)), 1)
            sweeps = min(sweeps, in_cache, *(each.room_after(observed) for each in measurements))
            trace = chains.observe(sweeps)
            for k, measurement in enumerate(measurements):
                measurement.add(trace, chains, k, observed)
        for k, isotherm in enumerate(group):
            isotherm.keep_up(chains, k)

    def _take_back(self) -> None:
        if self._running:
            chains, group = self._running
            for k, isotherm in enumerate(group):
                isotherm.take_back(chains, k)
