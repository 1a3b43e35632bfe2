"""What one point has summed since it began to measure, or since it last dropped its sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Bools, Floats, Ints
from poresweep.kernels.equilibrium import integration, pooling, sums
from poresweep.kernels.equilibrium.chains import Counts, Walkers
from poresweep.kernels.equilibrium.rungs import PAIRS
from poresweep.kernels.equilibrium.tally import LOADING, N, U
from poresweep.sweep.methods.base import State
from poresweep.sweep.methods.by_cell import densities_by_degree, distribution_of_counts
from poresweep.sweep.methods.equilibrium import checkpoint as keys
from poresweep.sweep.methods.equilibrium.point import LADDERS, Point
from poresweep.sweep.methods.observables.observed import Observed
from poresweep.sweep.methods.observables.observer import Observer
from poresweep.sweep.methods.reusing import DROPPED

# One chain of each pair, from empty and from full in turn. Those are independent.
_LANES_OF_PAIRS = np.array([0, 3, 4, 7, 8, 11, 12, 15])
_BOTTOM = np.array([0])

MEANS, BRACKET, HEATING, LADDER = _NAMES = "means", "bracket", "heating", "ladder"  # of the sums


class Wanted(NamedTuple):
    """What is measured beside the sums."""

    observed: Observed
    bins: int  # of the distribution, or 0 for none

    @property
    def degrees(self) -> Sequence[int]:
        """All that the medium has."""
        return self.observed.medium.degrees()


class Traces(NamedTuple):
    """What `tally` has found of each kind of chains, by sweep and set."""

    pairs: Floats
    heating: Floats
    ladders: Floats | None


class Measurement:
    """`sums` has blocks of time by name. The terms of most are taken from an origin in `origins`.

    Where a function takes `full`, that has the sets of chains whose `counts.lanes` are measured.
    The observables see only the last of those chains.
    """

    def __init__(
        self, point: Point, wanted: Wanted, has_ladder: bool, dropped: int, have_met: bool
    ) -> None:
        self._point, self._wanted = point, wanted
        self.has_ladder, self.dropped, self.have_met = has_ladder, dropped, have_met
        self.observations = 0
        self.sums: dict[str, Floats] = {}
        self.origins: dict[str, Floats] = {}
        sets, lanes = (LADDERS, _BOTTOM) if has_ladder else (1, _LANES_OF_PAIRS)
        self.counts = Counts.zeros(sets, lanes, point.sample.cells)
        self.walkers = Walkers.zeros(LADDERS if has_ladder else 0)
        self._observer = Observer(wanted.observed, point.sample, point.mu)

    @property
    def room(self) -> int:
        """The most observations that the next `add` takes."""
        return self._observer.room

    @property
    def times_full(self) -> Ints:
        """At how many observations each cell was full, by measured chain and cell."""
        return self.counts.times_full.reshape(-1, self._point.sample.cells)

    def add(self, traces: Traces, full: Ints) -> None:
        """Add the latest observations. The sweeps have added to `counts` and `walkers`."""
        measured = traces.pairs if traces.ladders is None else traces.ladders
        n, energy, loading = (
            measured[:, :, name, self.counts.lanes].reshape(len(measured), -1)
            for name in (N, U, LOADING)
        )
        origin = self.origins.setdefault(MEANS, np.array([n[0, 0], energy[0, 0]]))
        self._add(MEANS, pooling.series_of(n, energy, loading, origin))
        self._add(BRACKET, traces.pairs[:, 0, N].reshape(-1, PAIRS, 2))
        for name, trace in [(HEATING, traces.heating), (LADDER, traces.ladders)]:
            if trace is not None:
                origin = self.origins.setdefault(name, integration.ends_of_steps(trace[0, 0]))
                self._add(name, integration.series_of(trace, origin))
        self.observations += len(measured)
        self._observer.add(n[:, -1], energy[:, -1], lambda: self._observed_cells(full))

    def of_cells_and_observables(self, full: Ints) -> dict[str, Array]:
        """Return the results that follow from the counts by cell, and the observables'."""
        sample, degrees, bins = self._point.sample, self._wanted.degrees, self._wanted.bins
        times_full = self.times_full.sum(axis=0, dtype=np.int64)
        observations = self.observations * len(self.times_full)
        cells = np.bincount(sample.degree)
        occupied = np.bincount(sample.degree, times_full)[cells > 0]
        found = {
            "cell_rho": times_full / observations,
            "rho_q": densities_by_degree(occupied, observations, cells, degrees),
        }
        if bins:
            found |= distribution_of_counts(times_full, observations, bins, sample.degree, degrees)
        return found | self._observer.results(self._observed_cells(full))

    def checkpoint(self) -> dict[str, Array]:
        """Return a copy of all that it keeps."""
        arrays = {
            **{keys.SUMS.format(name): blocks for name, blocks in self.sums.items()},
            **{keys.ORIGIN.format(name): origin for name, origin in self.origins.items()},
            **{keys.WALKERS.format(name): x for name, x in self.walkers._asdict().items()},
            keys.TIMES_FULL: self.times_full,
            keys.MET: self.have_met,
            DROPPED: self.dropped,
            keys.OBSERVATIONS: self.observations,
        }
        return {key: np.array(x) for key, x in arrays.items()} | self._observer.checkpoint()

    def restore(self, state: State) -> None:
        """Go on from a state that has the keys of `checkpoint`."""
        for name in _NAMES:
            for key, kept in [(keys.SUMS, self.sums), (keys.ORIGIN, self.origins)]:
                if key.format(name) in state:
                    kept[name] = state[key.format(name)].copy()
        for name, array in self.walkers._asdict().items():
            array[:] = state[keys.WALKERS.format(name)]
        self.times_full[:] = state[keys.TIMES_FULL]
        self.have_met, self.dropped = bool(state[keys.MET]), int(state[DROPPED])
        self.observations = int(state[keys.OBSERVATIONS])
        self._observer = Observer(self._wanted.observed, self._point.sample, self._point.mu, state)

    def _add(self, name: str, series: Floats) -> None:
        if name not in self.sums:
            self.sums[name] = np.zeros((*series.shape[1:], sums.BLOCKS))
        sums.add(self.sums[name], series, self.observations)

    def _observed_cells(self, full: Ints) -> Bools:
        return np.asarray(full[-1] >> self.counts.lanes[-1] & 1, bool)
