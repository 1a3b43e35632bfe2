"""`cavity`: every phase of a medium's infinite random graph along μ, at one temperature."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from poresweep import variables as shared
from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.cavity.distribution import TOLERANCE, distribution
from poresweep.kernels.cavity.equations import Equations, Unsolved, first_equations
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.isotherm import Isotherm, isotherm
from poresweep.kernels.cavity.refinement import Refined, refine
from poresweep.kernels.cavity.s_curve import Steps
from poresweep.kernels.cavity.state import State, observe
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.structured import Structured
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Computation, Cost, Padding, Pause, Results, Slice
from poresweep.sweep.methods.graph_theory.base import RandomGraphTheory, paused, step_seconds
from poresweep.sweep.tables import Flag, Whole
from poresweep.variables import ENERGY_UNIT, Dimension, Padded, Variable

_MARGIN = 1e-3  # in T: far more than a refinement moves a transition or a spinodal
_FLOOR = 1e-9  # in T: a smaller difference of mu or of free energy is not told from none

_OF_A_PHASE = (
    shared.RHO,
    shared.RHO_Q,
    shared.FREE_ENERGY,
    shared.ENERGY,
    Variable("entropy", "entropy per cell", "k_B"),
    Variable("rho_std", "standard deviation of the cells' densities"),
    Variable("rho_error", "discretisation error of the density"),
    Variable("free_energy_error", "discretisation error of the grand potential", ENERGY_UNIT),
)
_OF_A_DISTRIBUTION = (
    shared.PDF,
    shared.CDF,
    shared.PDF_Q,
    shared.CDF_Q,
    Variable("cdf_error", "largest discretisation error of the cdf"),
    Variable("cdf_converged", f"1 if that error is below {TOLERANCE}, else 0"),
)
_TRANSITIONS = (
    Variable("transition_mu", "chemical potential of a first-order transition", ENERGY_UNIT),
    Variable("transition_rho_low", "lower coexisting density"),
    Variable("transition_rho_high", "higher coexisting density"),
    Variable("transition_error", "largest discretisation error of a transition"),
    replace(shared.CONVERGED, name="transition_converged"),
)
_SPINODALS = (
    Variable("spinodal_mu", "chemical potential at which a phase ends", ENERGY_UNIT),
    Variable("spinodal_rho", "density at which a phase ends"),
    Variable("spinodal_error", "largest discretisation error of a spinodal"),
    replace(shared.CONVERGED, name="spinodal_converged"),
)


def _of_a_phase(has_volumes: bool, with_distribution: bool) -> tuple[Variable, ...]:
    return _OF_A_PHASE + (shared.LOADING,) * has_volumes + _OF_A_DISTRIBUTION * with_distribution


@functools.cache
def _variables(has_volumes: bool, with_distribution: bool) -> tuple[Variable, ...]:
    of_a_phase = _of_a_phase(has_volumes, with_distribution)
    return (
        *of_a_phase,
        *(v.by("branch", prefix="branch_", of="on each branch") for v in of_a_phase),
        Variable("stable_branch", "the branch with the lowest grand potential"),
        shared.CONVERGED,
        *(replace(v, dims=("transition",), without=("mu",)) for v in _TRANSITIONS),
        *(replace(v, dims=("spinodal",), without=("mu",)) for v in _SPINODALS),
    )


class Cavity(RandomGraphTheory):
    distribution: Flag = False
    bins: Annotated[Whole, Field(ge=2, le=100_000)] = 100
    branches: Padding = 8
    transitions: Padding = 8
    spinodals: Padding = 8

    def whole_axes(self) -> tuple[str, ...]:
        return ("mu",)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        super().check(medium, axes)
        if "mu" in axes and np.max(np.abs(axes["mu"])) > 1e9 * np.min(axes["T"]):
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
        return _variables(medium.has_volumes(), self.distribution)

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        return [
            shared.degree_dimension(medium.degrees()),
            Padded("branch", "locally stable phase, by rising density", self.branches, "branches"),
            Padded("transition", "transition, by rising mu", self.transitions, "transitions"),
            Padded("spinodal", "spinodal, by rising density", self.spinodals, "spinodals"),
            *([shared.rho_cell_dimension(self.bins)] if self.distribution else []),
        ]

    def cost(self, work: Slice) -> Cost:
        medium, T = work.medium(), work.tasks[0]["T"]
        graph = Graph(medium.ensemble())
        states = len(work.whole("mu")) * (1.5 if graph.growth(T) > 1 else 1)
        strength = graph.strongest.sum() / T
        seconds = (100 + 20 * strength + 4 * states) * step_seconds(graph, T)
        seconds += 5 * states * step_seconds(graph, T, 4.5)
        if self.distribution:
            nodes = min(4 * self.bins * (40 + max(graph.degrees) * strength), 2**20)
            seconds += states * nodes * 2e-6 * (3 + len(graph.groups))
        # The results on the branches are held in half as many copies as others are.
        rows = len(work.whole("mu")) * (1 + self.branches // 2)
        memory = self.solver_bytes(medium, graph, T) + 5e8 * self.distribution
        memory += footprint.by_degree(medium, rows, self.bins * self.distribution)
        return Cost(seconds, memory, "within a factor of 5: it depends on the phases found")

    def compute(self, work: Slice) -> Computation:
        mu, graph = work.whole("mu"), self.graph(work)
        try:
            curve = yield from paused(isotherm(first_equations(graph, work.tasks[0]["T"])), 0)
            results = yield from paused(self._special_points(curve, mu[0], mu[-1]), 0.1)
        except Unsolved as error:
            return [error]
        medium = work.medium()
        degrees, loading = medium.degrees(), _loading(medium, curve.equations.T)
        sizes = {"degree": len(degrees), "rho_cell": self.bins}
        phases = {
            v.name: np.full((len(mu), len(curve.branches), *(sizes[d] for d in v.dims)), np.nan)
            for v in _of_a_phase(medium.has_volumes(), self.distribution)
        }
        present = np.searchsorted(degrees, graph.degrees)
        stable, converged = np.full(len(mu), np.nan), np.zeros(len(mu))
        for i, value in enumerate(mu.tolist()):
            fraction = 0.2 + 0.8 * i / len(mu)
            if i % 4 == 0:
                yield Pause(fraction)
            try:
                states = yield from paused(self._states(curve, value), fraction)
            except Unsolved:
                continue
            stable[i] = _lowest(states)
            converged[i] = all(state.error <= self.tolerance for state in states.values())
            for k, state in states.items():
                for name, found in (yield from paused(self._describe(state), fraction)).items():
                    phases[name][(i, k, present) if name.endswith("_q") else (i, k)] = found
                if loading:
                    phases["loading"][i, k] = loading(state.value)
        # A point that was not solved is NaN on every branch, so any branch will do for it.
        chosen = np.arange(len(mu)), np.nan_to_num(stable).astype(int)
        results |= {name: array[chosen] for name, array in phases.items()}
        results |= {f"branch_{name}": array for name, array in phases.items()}
        return [results | {"stable_branch": stable, "converged": converged}]

    def _states(self, curve: Isotherm, mu: float) -> Steps[dict[int, Refined[State]]]:
        states = {}
        for k, branch in enumerate(curve.branches):
            if branch.holds(mu):
                states[k] = yield from refine(branch.at(mu), self.tolerance)
        return states

    def _describe(self, refined: Refined[State]) -> Steps[Results]:
        state = refined.value
        names = "rho", "rho_q", "rho_std", "free_energy", "energy", "entropy"
        found = {name: getattr(state, name) for name in names}
        found["rho_error"], found["free_energy_error"], variance_error = refined.changes[:3]
        if state.rho_std**2 < variance_error / 10 < self.tolerance:
            found["rho_std"] = 0.0  # the root would blow the error of a zero variance up
        if self.distribution:
            R = yield from distribution(state.point, self.bins)
            found |= {"cdf": R.cdf, "pdf": self.bins * np.diff(R.cdf, prepend=0)}
            found |= {"cdf_q": R.cdf_q, "pdf_q": self.bins * np.diff(R.cdf_q, prepend=0)}
            found |= {"cdf_error": R.error, "cdf_converged": R.error < TOLERANCE}
        return found

    def _special_points(self, curve: Isotherm, low: float, high: float) -> Steps[dict[str, Floats]]:
        results: dict[str, Floats] = {}
        kinds: list[tuple[Sequence[Variable], Sequence[Any]]] = [
            (_TRANSITIONS, curve.transitions),
            (_SPINODALS, curve.spinodals()),
        ]
        for variables, points in kinds:
            rows = []
            for point in points:
                if _outside(point.numbers()[0], low, high) > _MARGIN * curve.equations.T:
                    continue
                found = yield from refine(point, self.tolerance)
                # A point that lies on an end of the range, within its own error, belongs to it.
                mu = found.value.numbers()[0]
                if _outside(mu, low, high) <= found.error + _FLOOR * curve.equations.T:
                    rows.append(
                        [*found.value.numbers(), found.error, found.error <= self.tolerance]
                    )
            columns = np.reshape(rows, (-1, len(variables))).T
            results |= {v.name: column for v, column in zip(variables, columns, strict=True)}
        return results


def _outside(mu: float, low: float, high: float) -> float:
    return max(low - mu, mu - high)


def _loading(medium: Medium, T: float) -> Callable[[State], float] | None:
    """A phase's loading: the density that its messages give to a cell picked by volume."""
    if not (isinstance(medium, Structured) and medium.has_volumes()):
        return None
    on_grid = functools.cache(functools.partial(Equations, Graph(medium.ensemble_by_volume()), T))
    return lambda state: (
        observe(replace(state.point, equations=on_grid(state.equations.fineness))).rho
    )


def _lowest(states: Mapping[int, Refined[State]]) -> int:
    """The branch of least free energy, and the first of those that tie within their errors."""
    least = min(state.value.free_energy for state in states.values())
    # The last change overstates the error of the finer result about a hundred times,
    # unless the coarser grid was nearly exact by chance.
    changes = sum(state.changes[1] for state in states.values() if state.error < math.inf)
    T = next(iter(states.values())).value.equations.T
    tie = changes / 10 + _FLOOR * T + 1e-13 * (1 + abs(least))
    return min(k for k, state in states.items() if state.value.free_energy <= least + tie)
