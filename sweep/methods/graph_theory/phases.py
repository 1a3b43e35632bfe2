"""`phases`: the critical, triple and critical end points of a medium's infinite random graph."""

import functools
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from poresweep import roles
from poresweep.errors import BadKey, InputError
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.cavity import search
from poresweep.kernels.cavity.equations import FIRST_FINENESS, Unsolved
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.refinement import Refined, refine
from poresweep.kernels.cavity.s_curve import Steps
from poresweep.kernels.cavity.search import Findings
from poresweep.kernels.cavity.special_points import Family
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Computation, Cost, Padding, Pause, Slice
from poresweep.sweep.methods.graph_theory.base import RandomGraphTheory, paused, step_seconds
from poresweep.sweep.tables import suggestion
from poresweep.variables import Dimension, Variable
from poresweep.variables import phases as declared
from poresweep.variables.phases import solved_name

Arrays = dict[str, Floats]

# The medium is tried at these shares of the range of the solved axis. Two are odd numbers, so that
# a key that must be whole, such as a size, fails before any work.
_TRIAL_SHARES = (0.3183, 0.5, 0.7358)
# End points are sought between neighbouring values of the solved axis, which must be close enough
# to follow a line from one to the next. An axis with a gap of over a quarter gets further values.
_LEAST_INTERVALS = 4
_WIDEST_GAP = 0.26  # of the range; a quarter, with a margin for rounding
_AFTER_SEARCH = 0.9  # the share of a slice's work that is done before its points are refined


class Phases(RandomGraphTheory):
    """The method `phases`, whose task is one whole search.

    It searches along T. With `solve_for` it does so at each value of that axis, and also searches
    along that axis at each T.
    """

    needs = (roles.T.name,)

    solve_for: str | None = None
    critical_points: Padding = 8
    triple_points: Padding = 8

    def whole_axes(self) -> tuple[str, ...]:
        if self.solve_for is None:
            return (roles.T.name,)
        return (roles.T.name, self.solve_for)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        super().check(medium, axes)
        if self.solve_for is not None:
            self._check_solved_axis(self.solve_for, medium, axes)
        elif np.ptp(axes["T"]) == 0:
            raise BadKey("axes.T", "must be a range to search, such as [0.1, 2], not one value")

    def _check_solved_axis(self, axis: str, medium: Medium, axes: Mapping[str, Array]) -> None:
        own = [name for name in axes if roles.is_users_own(name)]
        if axis not in own:
            raise BadKey("solve_for", f'"{axis}" is no axis of the medium; {suggestion(axis, own)}')
        if np.ptp(axes[axis]) == 0:
            problem = f"searches the range of {axis}, so give it two values or more"
            raise BadKey("solve_for", problem)
        if self.ensemble == "sample":
            raise BadKey("solve_for", 'needs shares that vary smoothly; remove ensemble = "sample"')
        names = [variable.name for variable in self.variables(medium)]
        if len(set(names)) < len(names):
            raise BadKey("solve_for", f"critical_{axis} is already a result; rename the axis")

    def check_between(self, medium_at: Callable[..., Medium], axes: Mapping[str, Array]) -> None:
        axis = self.solve_for
        if axis is None:
            return
        low, high = axes[axis].min(), axes[axis].max()
        for share in _TRIAL_SHARES:
            value = float(low + share * (high - low))
            self._checked_medium(medium_at, axis, value, axes["T"].min())

    def _checked_medium(
        self, medium_at: Callable[..., Medium], axis: str, value: float, T: float
    ) -> Medium:
        """Return the medium at any value of the solved axis, if the solver takes it down to T."""
        try:
            medium = medium_at(**{axis: value})
            self.check_medium(medium, T)
        except InputError as fault:
            raise BadKey(
                "solve_for",
                f"needs a medium that the theory takes at every {axis} in its range, and at "
                f"{value:.6g} it fails on {fault}",
            ) from None
        return medium

    def flags(self) -> Mapping[str, str]:
        advice = "A special point may be missing or inexact there. Search a narrower range."
        names = ["converged"]
        if self.solve_for is not None:
            names += [solved_name("converged", self.solve_for), "end_converged"]
        return dict.fromkeys(names, advice)

    def variables(self, medium: Medium) -> Sequence[Variable]:
        if self.solve_for is None:
            return declared.results().select(solve_for=False)
        return declared.results(self.solve_for).select(solve_for=True)

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        return [
            replace(declared.CRITICAL, length=self.critical_points),
            replace(declared.TRIPLE, length=self.triple_points),
            declared.PHASE,
        ]

    def cost(self, work: Slice) -> Cost:
        """Guess the time from the S-curves that the searches trace. It is fitted to timings."""
        medium, T = work.medium(), work.whole("T")
        graph = Graph(medium.ensemble())

        def curve_seconds(T: float) -> float:
            return float(150 + 15 * graph.strongest.sum() / T) * step_seconds(graph, T)

        # A search along T traces curves at temperatures 25% apart, and as many again between them.
        traced_T = np.geomspace(T[0], T[-1], 2 + int(4.5 * np.log(T[-1] / T[0])))
        seconds = 2 * sum(map(curve_seconds, traced_T))
        if self.solve_for is not None:
            searches_along_T = max(len(work.whole(self.solve_for)), 6)
            seconds = seconds * searches_along_T + 15 * sum(map(curve_seconds, T))
        curve_bytes = 2e7 + 1000 * (FIRST_FINENESS * graph.strongest.sum() / T[0]) ** 2
        memory = curve_bytes + self.solver_bytes(medium, graph, T[0])
        return Cost(seconds, memory, "within a factor of 5: it depends on the points found")

    def compute(self, work: Slice) -> Computation:
        try:
            if self.solve_for is None:
                results = yield from self._search_T(work)
            else:
                results = yield from self._search_T_and_axis(work, self.solve_for)
        except Unsolved as error:
            return [error]
        return [results]

    def _search_T(self, work: Slice) -> Generator[Pause, None, Arrays]:
        T = work.whole("T")
        family = search.along_T(self.graph(work), T[0], T[-1])
        findings = yield from paused(search.search_T(family), 0)
        return (yield from paused(self._refined(findings), _AFTER_SEARCH))

    def _search_T_and_axis(self, work: Slice, axis: str) -> Generator[Pause, None, Arrays]:
        """Search along T at each value of the axis, along it at each T, and for end points."""
        T, stored = work.whole("T").tolist(), work.whole(axis).tolist()

        @functools.lru_cache(maxsize=32)
        def graph(value: float) -> Graph:
            return Graph(self._checked_medium(work.medium, axis, value, T[0]).ensemble())

        def along_T(value: float) -> Family:
            return search.along_T(graph(value), T[0], T[-1])

        def along_axis(temperature: float) -> Family:
            return Family(lambda value: (graph(value), temperature), stored[0], stored[-1])

        values = _without_wide_gaps(stored)
        searches = len(values) + len(T) + 1

        findings_at: dict[float, Findings] = {}
        by_value = []
        for done, value in enumerate(values):
            fraction = done / searches
            yield Pause(fraction)
            findings_at[value] = yield from paused(search.search_T(along_T(value)), fraction)
            if value in stored:
                results = yield from paused(self._refined(findings_at[value]), fraction)
                by_value.append(results)

        by_T = []
        for done, temperature in enumerate(T, start=len(values)):
            fraction = done / searches
            yield Pause(fraction)
            findings = yield from paused(search.search(along_axis(temperature)), fraction)
            results = yield from paused(self._refined(findings), fraction)
            by_T.append(results)

        ends = yield from paused(self._end_points(along_T, findings_at, axis), 1 - 1 / searches)
        solved = {solved_name(name, axis): array for name, array in _stacked(by_T).items()}
        return _stacked(by_value) | solved | ends

    def _refined(self, findings: Findings) -> Steps[Arrays]:
        """Refine what a search found, and return its results.

        They have the names of a search along T. After one along another axis, `critical_T` and
        `triple_T` hold the values of that axis.
        """
        critical, triple = [], []
        for critical_point, _ in findings.critical:
            critical.append((yield from refine(critical_point, self.tolerance)))
        for triple_point in findings.triple:
            triple.append((yield from refine(triple_point, self.tolerance)))
        critical_T, critical_mu = _numbers(critical, columns=2).T
        of_triple = _numbers(triple, columns=5)  # T, μ and three densities
        return {
            "critical_T": critical_T,
            "critical_mu": critical_mu,
            "critical_rho": np.array([point.value.state.rho for point in critical]),
            "critical_stable": np.array([stable for _, stable in findings.critical], float),
            "critical_error": np.array([point.error for point in critical]),
            "triple_T": of_triple[:, 0],
            "triple_mu": of_triple[:, 1],
            "triple_rho": of_triple[:, 2:],
            "triple_error": np.array([point.error for point in triple]),
            "converged": self._converged(findings.complete, [*critical, *triple]),
        }

    def _end_points(
        self, along_T: Callable[[float], Family], findings_at: dict[float, Findings], axis: str
    ) -> Steps[Arrays]:
        """Find and refine the points at which lines of critical points stop being stable."""
        points = yield from search.end_points(along_T, findings_at)
        ends = []
        for point in points:
            ends.append((yield from refine(point, self.tolerance)))
        value, T, mu = _numbers(ends, columns=3).T
        complete = all(findings.complete for findings in findings_at.values())
        return {
            f"end_{axis}": value,
            "end_T": T,
            "end_mu": mu,
            "end_rho": np.array([end.value.critical.state.rho for end in ends]),
            "end_rho_other": np.array([end.value.other.rho for end in ends]),
            "end_error": np.array([end.error for end in ends]),
            "end_converged": self._converged(complete, ends),
        }

    def _converged(self, complete: bool, points: Sequence[Refined[Any]]) -> Floats:
        """Return the flag of a search: 1 if it was complete and its points met the tolerance."""
        return np.array(float(complete and all(p.error <= self.tolerance for p in points)))


def _without_wide_gaps(rising: list[float]) -> list[float]:
    """Return the values of the solved axis, with further ones if any two are too far apart."""
    low, high = rising[0], rising[-1]
    if np.diff(rising).max() > _WIDEST_GAP * (high - low):
        return sorted({*rising, *search.nodes_between(low, high, _LEAST_INTERVALS)})
    return rising


def _numbers(points: Sequence[Refined[Any]], columns: int) -> Floats:
    """Return a row of numbers for each point. With no points, the table still has its columns."""
    return np.reshape([point.value.numbers() for point in points], (-1, columns))


def _stacked(searches: Sequence[Arrays]) -> Arrays:
    """Return the results of several searches along a new first dimension, padded with NaN."""
    stacked = {}
    for name in searches[0]:
        arrays = [results[name] for results in searches]
        longest = max(array.shape for array in arrays)
        stacked[name] = np.full((len(arrays), *longest), np.nan)
        for row, array in enumerate(arrays):
            filled = [slice(length) for length in array.shape]
            stacked[name][row : row + 1, *filled] = array
    return stacked
