"""The chains of a `metropolis` slice, from their starts or checkpoints to their last MCSS.

A task's state is always a whole checkpoint. While it is being prepared, that is a single chain's.
From then on it has `cells` as packed bits, its `clock` in MCSS, and its sums; the rejection-free
kernel adds its chain's. Streams have no state: they follow from the task's values and the clock.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from poresweep.kernels.arrays import Array, Bools, Ints
from poresweep.kernels.monte_carlo.blocking import Tally, Trace, staggers
from poresweep.kernels.monte_carlo.epochs import Chain, Leg, Network, starting_cells
from poresweep.kernels.monte_carlo.lane_graph import LaneGraph
from poresweep.kernels.monte_carlo.lanes import Lanes, volume_shares
from poresweep.kernels.samples import streams
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods.base import Slice, State, Task

_READS_A_STEP = 25_000_000  # of cells, between two pauses
_SUMS_A_STEP = 4096  # of each lane, in one trace


@dataclass(frozen=True)
class Schedule:
    """What each chain does after its preparation."""

    equilibrate: int
    measure: int
    observations: int
    count_cells: bool

    @property
    def end(self) -> int:
        return self.equilibrate + self.measure


class Chains:
    """Each stage yields the fraction of it that is done, whenever `save` may be called."""

    def __init__(self, work: Slice, sample: Sample, schedule: Schedule) -> None:
        self.sample, self.schedule = sample, schedule
        self.seed, self.tasks = work.seed, work.tasks
        self.states: list[State] = [state or {} for state in work.saved()]
        self.degrees = np.flatnonzero(np.bincount(sample.degree))
        self.T, self.mu = (np.array([t[axis] for t in self.tasks], float) for axis in ("T", "mu"))
        self._refresh: Callable[[], None] = lambda: None

    def tally(self, group: Sequence[int]) -> Tally:
        return Tally._make(np.stack([self.states[k][f] for k in group]) for f in Tally._fields)

    def start(self, legs: Sequence[Leg]) -> Iterator[float]:
        """Give each task its first cells. Tasks that differ only in mu share one preparation."""
        groups = defaultdict(list)
        for k, task in enumerate(self.tasks):
            if "cells" not in self.states[k]:
                origin = {axis: value for axis, value in task.items() if axis != "mu"}
                groups[self._stream("start", origin)].append(k)
        network = Network.of(self.sample) if legs and groups else None
        for done, (stream, group) in enumerate(groups.items()):
            cells = starting_cells(self.tasks[group[0]]["start"], self.sample.cells, stream)
            if network is not None:
                chain = Chain(network, self.T[group[0]], legs, cells, stream)
                for fraction in self._prepare(chain, group):
                    yield (done + fraction) / len(groups)
                cells = chain.cells
            self._update(group, [self._first_state(cells)] * len(group))

    def run_lanes(self) -> Iterator[float]:
        """Lanes share a clock, so the tasks that are furthest behind first catch up."""
        graph, end = LaneGraph.of(self.sample), self.schedule.end
        clocks = [int(state["clock"]) for state in self.states]
        for clock, stop in pairwise(sorted({*clocks, end})):
            group = [k for k in range(len(clocks)) if clocks[k] <= clock]
            lanes, tally = self._lanes(graph, group, clock), self.tally(group)
            with self._running(group, partial(self._export, lanes, tally)):
                while lanes.clock < stop:
                    self._step(lanes, tally, stop)
                    yield lanes.clock / end

    def run_rejection_free(self) -> Iterator[float]:
        network = Network.of(self.sample)
        for k in range(len(self.tasks)):
            for fraction in self._hold(network, k):
                yield (k + fraction) / len(self.tasks)

    def save(self) -> list[State | None]:
        self._refresh()
        return [state or None for state in self.states]

    @contextmanager
    def _running(self, group: Sequence[int], export: Callable[[], list[State]]) -> Iterator[None]:
        """While a kernel holds the states of a group. Afterwards nothing keeps its arrays alive."""
        idle, self._refresh = self._refresh, lambda: self._update(group, export())
        yield
        self._refresh()
        self._refresh = idle

    def _prepare(self, chain: Chain, group: list[int]) -> Iterator[float]:
        if saved := [self.states[k] for k in group if self.states[k]]:
            chain.restore(max(saved, key=lambda state: (state["chain_leg"], state["chain_epoch"])))
        with self._running(group, lambda: [chain.save()] * len(group)):
            while not chain.finished:
                chain.step()
                yield chain.fraction

    def _hold(self, network: Network, k: int) -> Iterator[float]:
        """One task as a single chain, with one leg to equilibrate and one to measure."""
        N, schedule, task = self.sample.cells, self.schedule, self.tasks[k]
        state, tally = _copy(self.states[k]), self.tally([k])
        sweeps = schedule.equilibrate, schedule.measure
        legs = [Leg(task["mu"], task["mu"], N * count) for count in sweeps]
        cells = np.unpackbits(state["cells"], count=N).astype(bool)
        chain = Chain(
            network, task["T"], legs, cells, self._stream("chain", task), "rejection-free"
        )
        if "chain_cells" in state:
            chain.restore(state)
        interval = schedule.measure * N // schedule.observations
        marks = interval * np.arange(1, schedule.observations + 1)
        if staggers(N) and interval % 2 == 0:
            marks[::2] -= 1
        with self._running([k], lambda: [_copy(state) | _row(tally, 0) | chain.save()]):
            while not chain.finished:
                if chain.leg == 0:
                    chain.step()
                else:
                    self._observe_epoch(chain, marks, tally, state.get("times_full"))
                yield chain.fraction

    def _stream(self, purpose: str, values: Task) -> int:
        return streams.key(self.seed, self.sample.digest, "metropolis", purpose, values)

    def _first_state(self, cells: Bools) -> State:
        sums = _row(Tally.zeros(1, len(self.degrees), self.schedule.observations), 0)
        if self.schedule.count_cells:
            sums["times_full"] = np.zeros(len(cells), np.uint32)
        return sums | {"cells": np.packbits(cells), "clock": np.array(0), "energy": np.array(0.0)}

    def _update(self, group: Sequence[int], states: Sequence[State]) -> None:
        for k, state in zip(group, states, strict=True):
            self.states[k] = state

    def _lanes(self, graph: LaneGraph, group: list[int], clock: int) -> Lanes:
        shared = self._stream("cells", {"replica": self.tasks[0]["replica"]})
        own = np.array([self._stream("chain", self.tasks[k]) for k in group], np.uint64)
        points = (self.T[group], self.mu[group], own)
        lanes = Lanes(self.sample, graph, shared, *points, count_cells=self.schedule.count_cells)
        lanes.clock = clock
        lanes.set_cells([self.states[k]["cells"] for k in group])
        lanes.followed_energy[:] = [self.states[k]["energy"] for k in group]
        if self.schedule.count_cells and clock > self.schedule.equilibrate:
            for lane, k in enumerate(group):
                lanes.set_times_full(lane, self.states[k]["times_full"])
        return lanes

    def _step(self, lanes: Lanes, tally: Tally, stop: int) -> None:
        reads = self.sample.cells + self.sample.bonds.size
        sweeps = min(max(_READS_A_STEP // reads, 1), stop - lanes.clock)
        observed = lanes.clock - self.schedule.equilibrate
        if observed < 0:
            lanes.run(min(sweeps, -observed))
        else:
            sweeps = min(sweeps, max(_SUMS_A_STEP // len(self.degrees), 1))
            tally.add(lanes.observe(sweeps, observed), observed, self.schedule.observations)

    def _export(self, lanes: Lanes, tally: Tally) -> list[State]:
        states: list[State] = []
        for lane, cells in enumerate(lanes.packed_cells()):
            state = {"cells": cells, "clock": np.array(lanes.clock)}
            state["energy"] = np.array(lanes.followed_energy[lane])
            if self.schedule.count_cells:
                state["times_full"] = lanes.times_full(lane)
            states.append(state | _row(tally, lane))
        return states

    def _observe_epoch(
        self, chain: Chain, marks: Ints, tally: Tally, times_full: Array | None
    ) -> None:
        flips, mu, shares = chain.flips, chain.mu, volume_shares(self.sample)
        indices, occupied, energy, loading = [], [], [], []
        for index in chain.epoch(marks):
            indices.append(index)
            occupied.append(chain.occupied_by_degree[self.degrees])
            energy.append(chain.energy * self.sample.cells + mu * chain.occupied)
            loading.append(shares[chain.cells].sum() if shares.size else 0.0)
            if times_full is not None:
                times_full += chain.cells
        trace = Trace(
            np.array(occupied, float).reshape(1, -1, len(self.degrees)),
            np.array([energy]),
            np.array([loading]),
            np.array([chain.flips - flips]),
        )
        tally.add(trace, min(indices, default=0), self.schedule.observations)


def _row(tally: Tally, chain: int) -> dict[str, Array]:
    return {name: np.array(sums[chain]) for name, sums in tally._asdict().items()}


def _copy(state: State) -> dict[str, Array]:
    return {name: array.copy() for name, array in state.items()}
