"""`cavity`: every phase of a medium's infinite random graph along μ, at one temperature."""

import functools
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from poresweep import roles
from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.cavity.distribution import TOLERANCE, distribution
from poresweep.kernels.cavity.equations import Equations, Unsolved, first_equations
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.isotherm import Isotherm, Spinodal, Transition, isotherm
from poresweep.kernels.cavity.refinement import Refined, refine
from poresweep.kernels.cavity.s_curve import Steps
from poresweep.kernels.cavity.state import CavityState, observe
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.structured import Structured
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Computation, Cost, Padding, Pause, Results, Slice
from poresweep.sweep.methods.graph_theory.base import (
    REFINED_FINENESS,
    RandomGraphTheory,
    paused,
    step_seconds,
)
from poresweep.sweep.tables import Flag, Whole
from poresweep.variables import Dimension, Variable, degree_dimension, rho_cell_dimension
from poresweep.variables import cavity as declared

_LARGEST_MU_OVER_T = 1e9  # beyond it, μ's rounding error is a noticeable part of the grid's step
_MARGIN = 1e-3  # in T: far more than a refinement moves a transition or a spinodal
_FLOOR = 1e-9  # in T: a smaller difference of mu or of free energy is not told from none
_ROUNDING = 1e-13  # the relative error of a free energy that comes from float64 alone
# The last change overstates the error of the finer result about a hundred times, unless the
# coarser grid was nearly exact by chance. So the error is taken as the change over this.
_OVERSTATEMENT = 10

# The shares of a slice's work that are done when the S-curve is traced, and its points refined.
_AFTER_CURVE, _AFTER_SPECIAL_POINTS = 0.1, 0.2
_MU_BETWEEN_PAUSES = 4  # a quick solution at one μ ends before `paused` would pause

Branches = dict[int, Refined[CavityState]]  # the phases at one μ, by the number of their branch


class Cavity(RandomGraphTheory):
    """The method `cavity`, whose task is one whole isotherm."""

    distribution: Flag = False
    bins: Annotated[Whole, Field(ge=2, le=100_000)] = 100
    branches: Padding = 8
    transitions: Padding = 8
    spinodals: Padding = 8

    def whole_axes(self) -> tuple[str, ...]:
        return (roles.MU.name,)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        super().check(medium, axes)
        largest_mu = np.max(np.abs(axes.get("mu", 0)))
        if largest_mu > _LARGEST_MU_OVER_T * np.min(axes["T"]):
            raise BadKey("axes.mu", "must stay within 1e9 times T for the cavity solver")

    def flags(self) -> Mapping[str, str]:
        advice = "Look at their _error, and raise tolerance if that is good enough."
        return {
            "converged": f"The analysis leaves them out. {advice}",
            "transition_converged": advice,
            "spinodal_converged": advice,
            "cdf_converged": "Look at their cdf_error before you use their distribution.",
        }

    def variables(self, medium: Medium) -> Sequence[Variable]:
        return declared.RESULTS.select(volumes=_has_loading(medium), distribution=self.distribution)

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        dimensions: list[Dimension] = [
            degree_dimension(medium.degrees()),
            replace(declared.BRANCH, length=self.branches),
            replace(declared.TRANSITION, length=self.transitions),
            replace(declared.SPINODAL, length=self.spinodals),
        ]
        if self.distribution:
            dimensions.append(rho_cell_dimension(self.bins))
        return dimensions

    def cost(self, work: Slice) -> Cost:
        medium, T, points = work.medium(), work.tasks[0]["T"], len(work.whole("mu"))
        graph = Graph(medium.ensemble())
        seconds, memory = self._seconds(graph, T, points), self._bytes(medium, graph, T, points)
        return Cost(seconds, memory, "within a factor of 5: it depends on the phases found")

    def _seconds(self, graph: Graph, T: float, points: int) -> float:
        """Guess the time from counts of Newton's steps, which are fitted to timings."""
        may_have_loops = graph.growth(T) > 1
        phases = 1.5 * points if may_have_loops else points
        strength = graph.strongest.sum() / T
        seconds = (100 + 20 * strength + 4 * phases) * step_seconds(graph, T)
        seconds += 5 * phases * step_seconds(graph, T, REFINED_FINENESS)
        if self.distribution:
            nodes = min(4 * self.bins * (40 + max(graph.degrees) * strength), 2**20)
            seconds += phases * nodes * 2e-6 * (3 + len(graph.groups))
        return float(seconds)

    def _bytes(self, medium: Medium, graph: Graph, T: float, points: int) -> float:
        # The results on the branches are held in half as many copies as others are.
        rows = points * (1 + self.branches // 2)
        solver = self.solver_bytes(medium, graph, T)
        if self.distribution:
            return solver + 5e8 + footprint.by_degree(medium, rows, self.bins)
        return solver + footprint.by_degree(medium, rows)

    def compute(self, work: Slice) -> Computation:
        mu, graph, T = work.whole("mu"), self.graph(work), work.tasks[0]["T"]
        try:
            curve = yield from paused(isotherm(first_equations(graph, T)), 0)
            special = yield from paused(self._special_points(curve, mu), _AFTER_CURVE)
        except Unsolved as error:
            return [error]
        along_mu = yield from self._along_mu(work.medium(), curve, mu)
        return [special | along_mu]

    def _along_mu(
        self, medium: Medium, curve: Isotherm, mu: Floats
    ) -> Generator[Pause, None, dict[str, Floats]]:
        """Solve every phase at each μ, and return the results of all and of the stable one."""
        by_branch = self._blank_results(medium, len(mu), len(curve.branches))
        loading = _loading(medium, curve.equations.T)
        # The medium may list degrees that this graph lacks.
        columns = np.searchsorted(medium.degrees(), curve.equations.graph.degrees)
        stable, converged = np.full(len(mu), np.nan), np.zeros(len(mu))
        for i, value in enumerate(mu.tolist()):
            fraction = _AFTER_SPECIAL_POINTS + (1 - _AFTER_SPECIAL_POINTS) * i / len(mu)
            if i % _MU_BETWEEN_PAUSES == 0:
                yield Pause(fraction)
            try:
                phases = yield from paused(self._phases_at(curve, value), fraction)
            except Unsolved:
                continue
            stable[i] = _stable_branch(phases, curve.equations.T)
            converged[i] = all(phase.error <= self.tolerance for phase in phases.values())
            for branch, phase in phases.items():
                results = yield from paused(self._describe(phase), fraction)
                for name, result in results.items():
                    place = (i, branch, columns) if name.endswith("_q") else (i, branch)
                    by_branch[name][place] = result
                if loading is not None:
                    by_branch["loading"][i, branch] = loading(phase.value)

        # A point that was not solved is NaN on every branch, so any branch will do for it.
        on_stable_branch = np.arange(len(mu)), np.nan_to_num(stable).astype(int)
        return {
            **{name: array[on_stable_branch] for name, array in by_branch.items()},
            **{f"branch_{name}": array for name, array in by_branch.items()},
            "stable_branch": stable,
            "converged": converged,
        }

    def _blank_results(self, medium: Medium, points: int, branches: int) -> dict[str, Floats]:
        """Return NaN for each result of a phase, by μ and branch and then its own dimensions."""
        lengths = {"degree": len(medium.degrees()), "rho_cell": self.bins}
        variables = declared.OF_A_PHASE.select(
            volumes=_has_loading(medium), distribution=self.distribution
        )
        blank = {}
        for variable in variables:
            own_shape = [lengths[dim] for dim in variable.dims]
            blank[variable.name] = np.full((points, branches, *own_shape), np.nan)
        return blank

    def _phases_at(self, curve: Isotherm, mu: float) -> Steps[Branches]:
        phases = {}
        for number, branch in enumerate(curve.branches):
            if branch.holds(mu):
                phases[number] = yield from refine(branch.at(mu), self.tolerance)
        return phases

    def _describe(self, phase: Refined[CavityState]) -> Steps[Results]:
        """Return the results of one phase at one μ, all but its loading."""
        state = phase.value
        rho_error, free_energy_error, variance_error = phase.changes[:3]
        # A square root would blow up the error of a variance that is really zero.
        has_no_spread = state.rho_std**2 < variance_error / _OVERSTATEMENT < self.tolerance
        results: dict[str, ArrayLike] = {
            "rho": state.rho,
            "rho_q": state.rho_q,
            "rho_std": 0.0 if has_no_spread else state.rho_std,
            "free_energy": state.free_energy,
            "energy": state.energy,
            "entropy": state.entropy,
            "rho_error": rho_error,
            "free_energy_error": free_energy_error,
        }
        if self.distribution:
            R = yield from distribution(state.point, self.bins)
            results |= {
                "cdf": R.cdf,
                "pdf": self.bins * np.diff(R.cdf, prepend=0),
                "cdf_q": R.cdf_q,
                "pdf_q": self.bins * np.diff(R.cdf_q, prepend=0),
                "cdf_error": R.error,
                "cdf_converged": R.error < TOLERANCE,
            }
        return results

    def _special_points(self, curve: Isotherm, mu: Floats) -> Steps[dict[str, Floats]]:
        """Return the results for the transitions and spinodals within the range of μ."""
        T = curve.equations.T
        transitions = yield from self._refined_within(curve.transitions, mu, T)
        spinodals = yield from self._refined_within(curve.spinodals(), mu, T)
        return _by_column(declared.TRANSITIONS, transitions) | _by_column(
            declared.SPINODALS, spinodals
        )

    def _refined_within(
        self, points: Sequence[Transition | Spinodal], mu: Floats, T: float
    ) -> Steps[list[list[float]]]:
        """Return a row for each point in the range: μ, its densities, its error and its flag."""
        rows = []
        for point in points:
            if _distance_outside(point.numbers()[0], mu) > _MARGIN * T:
                continue
            refined = yield from refine(point, self.tolerance)
            numbers, error = refined.value.numbers(), refined.error
            # A point that lies on an end of the range, within its own error, belongs to it.
            if _distance_outside(numbers[0], mu) <= error + _FLOOR * T:
                rows.append([*numbers, error, error <= self.tolerance])
        return rows


def _by_column(variables: Sequence[Variable], rows: list[list[float]]) -> dict[str, Floats]:
    """Return each column of a table, which may have no rows, under its variable's name."""
    columns = np.reshape(rows, (-1, len(variables))).T
    return {variable.name: column for variable, column in zip(variables, columns, strict=True)}


def _distance_outside(value: float, rising: Floats) -> float:
    """Return how far a value lies beyond the ends of an axis. It is negative between them."""
    return float(max(rising[0] - value, value - rising[-1]))


def _has_loading(medium: Medium) -> bool:
    """Return whether the ensemble knows the cells' volumes, as an extension's does not."""
    return isinstance(medium, Structured) and medium.has_volumes()


def _loading(medium: Medium, T: float) -> Callable[[CavityState], float] | None:
    """Return the function that gives a phase's loading, if the medium has volumes.

    The loading is the density that the phase's messages give to a cell picked by volume.
    """
    if not (isinstance(medium, Structured) and medium.has_volumes()):
        return None
    graph = Graph(medium.ensemble_by_volume())

    @functools.cache
    def equations(fineness: float) -> Equations:
        return Equations(graph, T, fineness)

    def loading(state: CavityState) -> float:
        by_volume = replace(state.point, equations=equations(state.equations.fineness))
        return observe(by_volume).rho

    return loading


def _stable_branch(phases: Branches, T: float) -> int:
    """Return the branch of least free energy, or the first of those that tie within errors."""
    free_energy = {branch: phase.value.free_energy for branch, phase in phases.items()}
    least = min(free_energy.values())
    changes_of_f = sum(phase.changes[1] for phase in phases.values() if phase.error < math.inf)
    tie = changes_of_f / _OVERSTATEMENT + _FLOOR * T + _ROUNDING * (1 + abs(least))
    return min(branch for branch, f in free_energy.items() if f <= least + tie)
