"""The phases of one temperature, their spinodals and the transitions between them.

Spinodals and transitions have the `equations`, `numbers` and `finer` that `refinement.Refinable`
describes.
"""

import bisect
import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity import s_curve
from poresweep.kernels.cavity.equations import CurvePoint, Equations, Unsolved
from poresweep.kernels.cavity.s_curve import NOISE, Steps
from poresweep.kernels.cavity.state import CavityState, observe

# Distances in μ, in units of T.
_MU_PRECISION = 1e-9  # of a transition: far below any tolerance, and above the rounding of f
_SAME_MU = 1e-7  # at a triple point, rounding can put a transition this far before the last
_NARROW_LOOP = 1e-6  # across a narrower one, the phases' f differ by no more than rounding
_NARROWEST_GAP = 1e-4  # between two spinodals, in which a phase off the curve is looked for
_SAME_PHASE = 1e-3  # two solutions whose places are nearer than this are one

_ROUNDING_OF_F = 4e-15  # some twenty roundings of a float64
_ROUNDING_OF_MU = 1e-13  # a narrower bracket has only a few floats in it
_LEAST_JUMP = 0.1  # of the old jump in ρ; if less is left, both sides have fallen into one phase


@dataclass(frozen=True)
class Spinodal:
    """The end of a phase, where dμ/ds is zero."""

    state: CavityState

    @property
    def equations(self) -> Equations:
        return self.state.equations

    def numbers(self) -> Floats:
        return np.array([self.state.mu, self.state.rho])

    def finer(self) -> "Spinodal":
        finer, old = self.equations.finer, self.state.point
        point = finer.solve(finer.adopt(old), old.heading)
        return Spinodal(observe(s_curve.fold_near(point)))


@dataclass(frozen=True)
class Transition:
    """Two phases that have the same μ and the same free energy."""

    low: CavityState
    high: CavityState

    @property
    def mu(self) -> float:
        return self.low.mu

    @property
    def equations(self) -> Equations:
        return self.low.equations

    def numbers(self) -> Floats:
        return np.array([self.mu, self.low.rho, self.high.rho])

    def moved(self, equations: Equations) -> "Transition":
        """Solve the same transition in nearby equations, by Newton's method with df/dμ = −ρ."""
        low, high, mu = self.low, self.high, self.mu
        for _ in range(12):
            low, high = low.moved(equations, mu), high.moved(equations, mu)
            jump = high.rho - low.rho
            if not jump > _LEAST_JUMP * (self.high.rho - self.low.rho):
                break
            move = (high.free_energy - low.free_energy) / jump
            # On a flat curve, a small error of μ is a large one of the densities.
            flat = min(low.point.slope, high.point.slope)
            rounding = _ROUNDING_OF_F * (1 + abs(low.free_energy)) / jump
            if abs(move) < max(_MU_PRECISION * flat * equations.T, rounding):
                return Transition(low, high)
            mu += move
        raise Unsolved(f"no transition near mu = {self.mu:.6g} at T = {equations.T:.6g}")

    def finer(self) -> "Transition":
        return self.moved(self.equations.finer)


@dataclass(frozen=True, eq=False)
class Branch:
    """One locally stable segment of the S-curve. It ends at spinodals, or goes on for ever."""

    equations: Equations
    points: list[CurvePoint]
    start: float = -math.inf
    end: float = math.inf

    def holds(self, mu: float) -> bool:
        """Tell whether the phase exists at μ."""
        return self.start <= mu <= self.end

    def at(self, mu: float) -> CavityState:
        """Return the phase at a μ that it holds, by the quickest method that finds it."""
        if not self.points:
            return observe(self.equations.settle(self.equations.filled(mu), mu))
        i = bisect.bisect_left(self.points, mu, key=lambda point: point.mu)
        nearest = self.points[min(i, len(self.points) - 1)]
        if nearest.mu == mu and mu in (self.start, self.end):
            return observe(nearest)
        if i in (0, len(self.points)):
            return observe(self.equations.settle(nearest.z, mu))
        a, b = self.points[i - 1 : i + 1]
        guess = s_curve.interpolate(a, b, s_curve.where(a, b, mu))
        with contextlib.suppress(Unsolved):
            return observe(self.equations.solve_at(guess, mu))
        with contextlib.suppress(Unsolved):
            return observe(s_curve.locate(a, b, lambda point: point.mu - mu))
        # Iteration is monotone, so from the phase's side away from its end it can't overshoot.
        inner = a if mu - self.start > self.end - mu else b
        return observe(self.equations.settle(inner.z, mu))


class Isotherm:
    """The S-curve of one temperature, cut into its phases.

    `runs` has the indices of each phase's points, and `branches` the phases with their spinodals.
    """

    def __init__(self, equations: Equations, points: list[CurvePoint]) -> None:
        self.equations, self.points = equations, points
        self.runs = _phase_runs(points)
        self.branches = [_branch(points, run) for run in self.runs] or [Branch(equations, [])]

    def spinodals(self) -> list[Spinodal]:
        """Return the ends of all phases, by rising density."""
        ends = [branch.points[0] for branch in self.branches if branch.start > -math.inf]
        ends += [branch.points[-1] for branch in self.branches if branch.end < math.inf]
        return sorted((Spinodal(observe(end)) for end in ends), key=lambda s: s.state.rho)

    @cached_property
    def transitions(self) -> list[Transition]:
        """The corners of the lowest free energy, by rising μ."""
        found: list[Transition] = []
        stable, *others = self.branches
        while stable.end < math.inf:
            since = found[-1].mu - _SAME_MU * self.equations.T if found else -math.inf
            crossings = [
                (crossing, other)
                for other in reversed(others)
                if (crossing := _crossing(stable, other)) and crossing.mu >= since
            ]
            if not crossings:
                raise Unsolved(f"a phase is missing from the S-curve at T = {self.equations.T:.6g}")
            crossing, stable = min(crossings, key=lambda entry: entry[0].mu)
            found.append(crossing)
            others.remove(stable)
        return found


def isotherm(equations: Equations) -> Steps[Isotherm]:
    """Find all phases of one temperature. The branches go by rising density."""
    if equations.graph.never_has_two_phases():
        # Chains and finite trees have one phase, but a curve too steep to follow at low T.
        return Isotherm(equations, [])
    curve = Isotherm(equations, (yield from s_curve.trace(equations)))
    if equations.graph.types > 1 and len(curve.branches) > 2:
        yield from _add_islands(curve)
    first, *others = curve.branches
    curve.branches = [first, *sorted(others, key=lambda branch: observe(branch.points[0]).rho)]
    return curve


def _add_islands(curve: Isotherm) -> Steps[None]:
    """Add the phases that lie off the S-curve.

    Two bond types that hardly touch each have a loop, and either can fill first. The curve passes
    through one order; iteration from a start that is full in only some types finds the other.
    """
    equations, alone = curve.equations, np.eye(curve.equations.graph.types, dtype=bool)
    starts = np.unique([*alone, *~alone], axis=0)
    ends = sorted(spinodal.state.mu for spinodal in curve.spinodals())
    for mu in [(a + b) / 2 for a, b in pairwise(ends) if b - a > _NARROWEST_GAP * equations.T]:
        for full in starts:
            yield
            try:
                point = equations.settle(equations.filled(mu, full), mu)
            except Unsolved:
                continue
            known = [branch.at(mu).point for branch in curve.branches if branch.holds(mu)]
            if all(s_curve.distance(point, other) > _SAME_PHASE * equations.T for other in known):
                points = yield from s_curve.trace_phase(point)
                curve.branches.append(_branch(points, list(range(1, len(points) - 1))))


def _branch(points: list[CurvePoint], run: list[int]) -> Branch:
    """Return the phase that has the points of `run`, with a spinodal at each end that it has."""
    inner, start, end = [points[i] for i in run], -math.inf, math.inf
    if run[0] > 0:
        inner.insert(0, s_curve.fold(inner[0], points[run[0] - 1], -1))
        start = inner[0].mu
    if run[-1] < len(points) - 1:
        inner.append(s_curve.fold(inner[-1], points[run[-1] + 1], 1))
        end = inner[-1].mu
    return Branch(inner[0].equations, inner, start, end)


def _phase_runs(points: list[CurvePoint]) -> list[list[int]]:
    """Return the indices of each phase's points. What is within the noise doesn't count."""
    runs: list[list[int]] = []
    after_loop = True
    for is_phase, group in groupby(range(len(points)), lambda i: points[i].is_phase):
        run = list(group)
        if max(abs(points[i].slope) for i in run) < NOISE:
            continue
        if is_phase and after_loop:
            runs.append(run)
        elif is_phase:
            runs[-1] += run
        after_loop = not is_phase
    return runs


def _crossing(low: Branch, high: Branch) -> Transition | None:
    """Return where two phases have the same free energy, or None if they never do.

    The difference falls with μ, as dΔf/dμ = −Δρ. So this is Newton's method within a bracket.
    """
    left, right = max(low.start, high.start), min(low.end, high.end)
    if left >= right:
        return None
    mu = (left + right) / 2
    narrow = right - left < _NARROW_LOOP * low.equations.T
    tried = set()
    for _ in range(60):
        found = Transition(low.at(mu), high.at(mu))
        if found.high.rho <= found.low.rho:
            return None
        move = (found.high.free_energy - found.low.free_energy) / (found.high.rho - found.low.rho)
        # Beside a critical point the loop is symmetric, and too small for Δf to show.
        if abs(move) < _MU_PRECISION * low.equations.T or narrow or right - left < _ROUNDING_OF_MU:
            return found
        if mu == (right if move > 0 else left):
            return None
        tried.add(mu)
        left, right = (mu, right) if move > 0 else (left, mu)
        mu = min(max(mu + move, left), right)
        if mu in tried:
            mu = (left + right) / 2
    raise Unsolved(f"no crossing of two phases near mu = {mu:.6g}")
