"""What one isotherm has measured so far, and the results that follow."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from poresweep.kernels import meeting
from poresweep.kernels.arrays import Array, Bools, Floats, Ints
from poresweep.kernels.heat_bath import medians, sums
from poresweep.kernels.heat_bath.isotherms import Isotherms, Trace
from poresweep.kernels.heat_bath.quanta import STARTS
from poresweep.kernels.heat_bath.sums import IsothermSums
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods.base import State
from poresweep.sweep.methods.by_cell import (
    densities_by_degree,
    distribution_of_counts,
    loading_floor,
)
from poresweep.sweep.methods.heat_bath.checkpoint import MEDIANS, MET, TIMES_FULL
from poresweep.sweep.methods.heat_bath.observers import Observers, stacked
from poresweep.sweep.methods.observables.observed import Observed
from poresweep.variables.heat_bath import RHO_BLOCK


class Wanted(NamedTuple):
    """What is measured beside the sums."""

    observed: Observed
    bins: int  # of the distribution, or 0 for none
    cell_mu: bool

    @property
    def degrees(self) -> Sequence[int]:
        """All that the medium has."""
        return self.observed.medium.degrees()


class Measurement:
    """The sums of one task at every μ, from its first observation on.

    Where a function takes `chains` and `k`, they are the kernel that is running this task, and the
    task's place in it.
    """

    def __init__(
        self, sample: Sample, T: float, mu: Floats, wanted: Wanted, state: State | None = None
    ) -> None:
        """Begin, or go on from a state that has the keys of `checkpoint`."""
        self._sample, self._T, self._mu, self._wanted = sample, T, mu, wanted
        if state is None:
            self.sums = IsothermSums.zeros(len(mu), len(np.unique(sample.degree)))
            self._met = np.zeros(len(mu), bool)
        else:
            self.sums, self._met = IsothermSums.from_checkpoint(state), state[MET].copy()
        self.medians = state.get(MEDIANS) if state else None
        self._times_full = state.get(TIMES_FULL) if state else None
        self._observers = Observers(wanted.observed, sample, mu)
        if state is not None:
            self._observers.restore(state, self._met)

    def hand_over(self, chains: Isotherms, k: int) -> None:
        """Give the kernel the counts by cell, which it keeps while it runs."""
        if self._times_full is not None:
            chains.set_times_full(k, self._times_full)

    def take_back(self, chains: Isotherms, k: int) -> None:
        """Copy the counts by cell from the kernel."""
        if self._wanted.bins:
            self._times_full = chains.times_full(k)

    def begin_at(self, points: Bools, chains: Isotherms, k: int, observed: int) -> None:
        """Let some values of μ begin to measure, after so many observations that they forget."""
        self._met[points] = chains.gap(k)[points] == 0
        self._observers.begin_at(points, self._met)
        if observed == 0:
            return
        self.sums.drop(points, observed)
        if self._wanted.bins:
            self._times_full = chains.times_full(k)
            self._times_full[:, points] = 0
            self.hand_over(chains, k)

    def room_after(self, observed: int) -> int:
        """Return the most observations that the next `add` takes."""
        rooms = [sums.room_after(observed), *self._observers.rooms()]
        if self._wanted.cell_mu:
            rooms.append(medians.room_after(observed))
        return min(rooms)

    def add(self, trace: Trace, chains: Isotherms, k: int, observed: int) -> None:
        """Add the kernel's latest observations, which follow so many."""
        self.sums.add(trace, k, observed)
        thresholds = cache(partial(chains.thresholds, k))
        sweeps = trace.occupied.shape[2]
        if self._wanted.cell_mu and sweeps == medians.room_after(observed):
            self.medians = medians.moved(self.medians, thresholds(), self._T, observed + sweeps)
        self._observers.add(trace.occupied[k], trace.energy[k], thresholds)

    def checkpoint(self, observed: int) -> dict[str, Array]:
        """Return what it keeps, in arrays that nothing will change. Call `take_back` first."""
        state = self.sums.checkpoint(observed) | {MET: self._met.copy()}
        if self.medians is not None:
            state[MEDIANS] = self.medians
        if self._times_full is not None:
            state[TIMES_FULL] = self._times_full
        return state | self._observers.checkpoint()

    def results(self, chains: Isotherms, k: int, observed: int, gaps: Ints) -> dict[str, Floats]:
        """Return the means so far, and `transient`. Each goes by μ first, and most then by start.

        Call `take_back` first. The `gaps` are those of `meeting`.
        """
        cells, parts = self._sample.cells, len(RHO_BLOCK.labels)
        found = self.sums.averages(observed, cells, self._T, self._mu, parts)
        measured = observed - self.sums.dropped
        found["measured_mcss"] = np.tile(measured[:, None], STARTS)
        found["starts_met"] = np.tile(self._met[:, None], STARTS)
        occupied, degrees = np.moveaxis(self.sums.occupied, -1, 0), self._wanted.degrees
        found["rho_q"] = densities_by_degree(
            occupied, measured[:, None, None], np.bincount(self._sample.degree), degrees
        )
        found |= _named_areas(found.pop("area"), found.pop("area_err"), found.pop("area_parts"))
        _widen(found, _effects_of_rounding(found, chains.rounding[k]))
        _widen(found, meeting.floors(gaps, found, cells, self._T, measured))
        _widen(found, {"loading": loading_floor(self._sample, measured[:, None])})
        if self._wanted.bins:
            found |= self._distributions(measured)
        return found | self._observers.results(cache(partial(chains.thresholds, k)))

    def _distributions(self, measured: Array) -> dict[str, Array]:
        assert self._times_full is not None
        times_full, observations = self._times_full, measured.tolist()
        by_cell = self._wanted.bins, self._sample.degree, self._wanted.degrees
        return stacked(
            [
                distribution_of_counts(times_full[start, point], observations[point], *by_cell)
                for point, start in np.ndindex(len(self._mu), STARTS)
            ]
        )


def _named_areas(area: Floats, error: Floats, parts: Floats) -> dict[str, Floats]:
    """Return the results that follow from the areas, which go by μ, start and end."""
    return {
        "rho_area": area[..., 0],
        "rho_area_err": error[..., 0],
        "rho_area_above": area[..., 1],
        "rho_area_above_err": error[..., 1],
        "rho_area_by_block": parts,
        "rho_area_gap": abs(area[:, 1] - area[:, 0]),
    }


def _effects_of_rounding(found: Mapping[str, Floats], rounding: float) -> dict[str, Floats]:
    """Return how far results may move, since the kernel rounds each cell's field by so much."""
    rho, chi = found["rho"], found["compressibility"]
    slopes = {"rho": chi, "loading": chi, "energy": rho, "rho_area": rho, "rho_area_above": 1 - rho}
    return {name: rounding * slope for name, slope in slopes.items()}


def _widen(found: dict[str, Floats], further: Mapping[str, Floats]) -> None:
    """Join further errors to those of the results with the same names."""
    for name, error in further.items():
        found[f"{name}_err"] = np.hypot(found[f"{name}_err"], error)
