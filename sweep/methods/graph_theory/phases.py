"""`phases`: the critical, triple and critical end points of a medium's infinite random graph."""

import functools
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from poresweep.errors import BadKey, InputError
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.cavity import search
from poresweep.kernels.cavity.equations import Unsolved
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.refinement import refine
from poresweep.kernels.cavity.s_curve import Steps
from poresweep.kernels.cavity.search import Findings
from poresweep.kernels.cavity.special_points import Family
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Computation, Cost, Padding, Pause, Slice
from poresweep.sweep.methods.graph_theory.base import RandomGraphTheory, paused, step_seconds
from poresweep.sweep.tables import suggestion
from poresweep.variables import ENERGY_UNIT, Dimension, Labelled, Padded, Variable

Found = dict[str, Floats]

_COMPLETE = "1 if the search explained every change and met its tolerance, else 0"
_ALONG_T = (
    Variable("critical_T", "critical temperature", ENERGY_UNIT, ("critical",)),
    Variable("critical_mu", "critical chemical potential", ENERGY_UNIT, ("critical",)),
    Variable("critical_rho", "critical density", dims=("critical",)),
    Variable(
        "critical_stable", "1 in equilibrium, 0 if another phase hides it", dims=("critical",)
    ),
    Variable("critical_error", "discretisation error of a critical point", dims=("critical",)),
    Variable("triple_T", "temperature of a triple point", ENERGY_UNIT, ("triple",)),
    Variable("triple_mu", "chemical potential of a triple point", ENERGY_UNIT, ("triple",)),
    Variable("triple_rho", "densities at a triple point", dims=("triple", "phase")),
    Variable("triple_error", "discretisation error of a triple point", dims=("triple",)),
    Variable("converged", _COMPLETE),
)


def _solved_name(name: str, axis: str) -> str:
    """`critical_T` becomes `critical_f`, and `critical_mu` becomes `critical_f_mu`."""
    kind, _, quantity = name.partition("_")
    return f"{kind}_{axis}" if quantity in ("T", "") else f"{kind}_{axis}_{quantity}"


class Phases(RandomGraphTheory):
    needs = ("T",)

    solve_for: str | None = None
    critical_points: Padding = 8
    triple_points: Padding = 8

    def whole_axes(self) -> tuple[str, ...]:
        return ("T",) if self.solve_for is None else ("T", self.solve_for)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        super().check(medium, axes)
        name = self.solve_for
        if name is None:
            if np.ptp(axes["T"]) == 0:
                raise BadKey("axes.T", "must be a range to search, such as [0.1, 2], not one value")
            return
        own = [axis for axis in axes if axis not in ("T", "mu", "replica")]
        if name not in own:
            raise BadKey("solve_for", f'"{name}" is no axis of the medium; {suggestion(name, own)}')
        if np.ptp(axes[name]) == 0:
            raise BadKey(
                "solve_for", f"searches the range of {name}, so give it two values or more"
            )
        if self.ensemble == "sample":
            raise BadKey("solve_for", 'needs shares that vary smoothly; remove ensemble = "sample"')
        names = [variable.name for variable in self.variables(medium)]
        if len(set(names)) < len(names):
            raise BadKey("solve_for", f"critical_{name} is already a result; rename the axis")

    def check_between(self, medium_at: Callable[..., Medium], axes: Mapping[str, Array]) -> None:
        if (axis := self.solve_for) is not None:
            low, high = axes[axis].min(), axes[axis].max()
            for share in (0.3183, 0.5, 0.7358):  # odd ones too, which no whole number survives
                self._checked(medium_at, axis, float(low + share * (high - low)), axes["T"].min())

    def _checked(
        self, medium_at: Callable[..., Medium], axis: str, value: float, T: float
    ) -> Medium:
        try:
            self.check_medium(medium := medium_at(**{axis: value}), T)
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
            names += [_solved_name("converged", self.solve_for), "end_converged"]
        return dict.fromkeys(names, advice)

    def variables(self, medium: Medium) -> Sequence[Variable]:
        found = [replace(variable, without=("T",)) for variable in _ALONG_T]
        if (axis := self.solve_for) is None:
            return found
        for variable in _ALONG_T:
            name = _solved_name(variable.name, axis)
            solved = replace(variable, name=name, without=(axis,))
            if variable.name.endswith("_T"):
                long_name = f"{axis} at which this temperature has a {variable.dims[0]} point"
                solved = replace(solved, long_name=long_name, units="1")
            found.append(solved)
        ends = [
            (f"end_{axis}", axis, "1"),
            ("end_T", "temperature", ENERGY_UNIT),
            ("end_mu", "chemical potential", ENERGY_UNIT),
            ("end_rho", "critical density", "1"),
            ("end_rho_other", "density of the coexisting phase", "1"),
            ("end_error", "discretisation error", "1"),
        ]
        return (
            found
            + [
                Variable(name, f"{what} at a critical end point", units, ("critical",), ("T", axis))
                for name, what, units in ends
            ]
            + [Variable("end_converged", _COMPLETE, without=("T", axis))]
        )

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        return [
            Padded(
                "critical", "critical point, by density", self.critical_points, "critical_points"
            ),
            Padded("triple", "triple point, by density", self.triple_points, "triple_points"),
            Labelled("phase", "coexisting phase, by rising density", (0, 1, 2)),
        ]

    def cost(self, work: Slice) -> Cost:
        graph, T = Graph(work.medium().ensemble()), work.whole("T")

        def curve(T: float) -> float:
            return float(150 + 15 * graph.strongest.sum() / T) * step_seconds(graph, T)

        nodes = np.geomspace(T[0], T[-1], 2 + int(4.5 * np.log(T[-1] / T[0])))
        seconds = 2 * sum(map(curve, nodes))
        if self.solve_for is not None:
            seconds = seconds * max(len(work.whole(self.solve_for)), 6) + 15 * sum(map(curve, T))
        curves = 2e7 + 1000 * (3 * graph.strongest.sum() / T[0]) ** 2
        memory = curves + self.solver_bytes(work.medium(), graph, T[0])
        return Cost(seconds, memory, "within a factor of 5: it depends on the points found")

    def compute(self, work: Slice) -> Computation:
        try:
            if self.solve_for is not None:
                return [(yield from self._solve_for(work, self.solve_for))]
            T = work.whole("T")
            family = search.along_T(self.graph(work), T[0], T[-1])
            findings = yield from paused(search.search_T(family), 0)
            return [(yield from paused(self._refined(findings), 0.9))]
        except Unsolved as error:
            return [error]

    def _solve_for(self, work: Slice, axis: str) -> Generator[Pause, None, Found]:
        T, stored = work.whole("T").tolist(), work.whole(axis).tolist()
        low, high = stored[0], stored[-1]

        @functools.lru_cache(maxsize=32)
        def graph(value: float) -> Graph:
            return Graph(self._checked(work.medium, axis, value, T[0]).ensemble())

        def along_T(value: float) -> Family:
            return search.along_T(graph(value), T[0], T[-1])

        def at_T(T: float) -> Family:
            return Family(lambda value: (graph(value), T), low, high)

        values = stored
        if np.diff(stored).max() > 0.26 * (high - low):
            values = sorted({*stored, *search.nodes_between(low, high, 4)})
        searches = len(values) + len(T) + 1
        known: dict[float, Findings] = {}
        by_value, by_T = [], []
        for value in values:
            yield Pause(len(known) / searches)
            known[value] = yield from paused(search.search_T(along_T(value)), len(known) / searches)
            if value in stored:
                by_value.append(
                    (yield from paused(self._refined(known[value]), len(known) / searches))
                )
        for i, temperature in enumerate(T, len(values)):
            yield Pause(i / searches)
            findings = yield from paused(search.search(at_T(temperature)), i / searches)
            by_T.append((yield from paused(self._refined(findings), i / searches)))
        ends = yield from paused(self._end_points(along_T, known, axis), 1 - 1 / searches)
        solved = {_solved_name(name, axis): array for name, array in _stacked(by_T).items()}
        return _stacked(by_value) | solved | ends

    def _refined(self, findings: Findings) -> Steps[Found]:
        critical, triple = [], []
        for point, stable in findings.critical:
            found = yield from refine(point, self.tolerance)
            critical.append([*found.value.numbers(), found.value.state.rho, stable, found.error])
        for phases in findings.triple:
            meeting = yield from refine(phases, self.tolerance)
            triple.append([*meeting.value.numbers(), meeting.error])
        c, t = np.reshape(critical, (-1, 5)), np.reshape(triple, (-1, 6))
        converged = findings.complete and all(
            row[-1] <= self.tolerance for row in critical + triple
        )
        columns = *c.T, t[:, 0], t[:, 1], t[:, 2:5], t[:, 5], np.array(float(converged))
        return {variable.name: column for variable, column in zip(_ALONG_T, columns, strict=True)}

    def _end_points(
        self, along_T: Callable[[float], Family], known: dict[float, Findings], axis: str
    ) -> Steps[Found]:
        rows = []
        for point in (yield from search.end_points(along_T, known)):
            found = yield from refine(point, self.tolerance)
            end = found.value
            rows.append([*end.numbers(), end.critical.state.rho, end.other.rho, found.error])
        names = f"end_{axis}", "end_T", "end_mu", "end_rho", "end_rho_other", "end_error"
        complete = all(findings.complete for findings in known.values())
        converged = complete and all(row[-1] <= self.tolerance for row in rows)
        columns = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
        return columns | {"end_converged": np.array(float(converged))}


def _stacked(results: Sequence[Found]) -> Found:
    """The results of several searches along a new first dimension, padded with NaN."""
    stacked = {}
    for name in results[0]:
        arrays = [result[name] for result in results]
        stacked[name] = np.full((len(arrays), *max(a.shape for a in arrays)), np.nan)
        for i, array in enumerate(arrays):
            stacked[name][i : i + 1, *(slice(size) for size in array.shape)] = array
    return stacked
