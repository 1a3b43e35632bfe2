"""Critical, triple and critical end points, each solved from a nearby one.

They lie at one value x of a parameter, which is T or a property of the medium. Each has the
`equations`, `numbers` and `finer` that `refinement.Refinable` describes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity.equations import CurvePoint, Equations, Unsolved, first_equations
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.isotherm import Transition
from poresweep.kernels.cavity.s_curve import beyond
from poresweep.kernels.cavity.state import CavityState, observe

R = TypeVar("R")

# The secant method, in shares of the scale of x.
_FIRST_SECANT = 1e-4  # short enough to stay with the same solution, and far above its noise
_X_PRECISION = 1e-9  # far below any tolerance

# The three slopes through which a parabola is laid.
_PARABOLA_DEPTH = 1e-4  # a parabola this shallow is exact enough, and still far above the noise
_FEWEST_SPACINGS = 20  # in the whole range of a mean message, however flat the minimum is
_LONGEST_MOVE = 15  # in spacings, since a parabola says little about what is further away

# Differences of density.
_SAME_DIP = 0.1  # a minimum that has moved further in one step is another one
_SAME_PHASE = 1e-4  # two solutions of one phase at one μ are nearer than this


@dataclass(frozen=True)
class Family:
    """The graph and T as functions of a parameter x, from `low` to `high`."""

    at: Callable[[float], tuple[Graph, float]]
    low: float
    high: float

    def equations(self, x: float, like: Equations | None = None) -> Equations:
        """Return the equations at x, on a grid as fine as that of `like` if it is given."""
        graph, T = self.at(x)
        return first_equations(graph, T) if like is None else Equations(graph, T, like.fineness)


def secant(
    move: Callable[[R, float], R],
    value: Callable[[R], float],
    found: R,
    x: float,
    bounds: tuple[float, float],
) -> tuple[float, R]:
    """Return the zero of a value near x, and the solution there.

    `found` is the solution at x, and `move` turns a solution into that at another x.
    """
    low, high = bounds
    scale = min(high - low, max(abs(x), 1e-3 * (high - low)))
    step = math.copysign(_FIRST_SECANT * scale, (low + high) / 2 - x)
    for _ in range(20):
        goal = min(max(x + step, low), high)
        if goal == x:
            break
        before, found = value(found), move(found, goal)
        if before == value(found):
            break
        step, x = (goal - x) * value(found) / (before - value(found)), goal
        if abs(step) < _X_PRECISION * max(scale, abs(x)):
            return x, found
    raise Unsolved(f"no zero between {low:.6g} and {high:.6g}")


@dataclass(frozen=True)
class Dip:
    """A minimum of dμ/ds along the S-curve. Below zero it is a loop."""

    point: CurvePoint
    reach: float  # a length along the curve over which the slope changes a little

    def centred(self) -> "Dip":
        """Go to the minimum, by parabolas through three slopes."""
        point, reach = self.point, self.reach
        longest = point.equations.extent.min() / _FEWEST_SPACINGS
        for _ in range(20):
            low, high = beyond(point, -reach).slope, beyond(point, reach).slope
            curvature = low + high - 2 * point.slope
            if curvature <= 0:
                break
            move = reach * (low - high) / (2 * curvature)
            fine = min(reach * math.sqrt(_PARABOLA_DEPTH / curvature), longest)
            point = beyond(point, min(max(move, -_LONGEST_MOVE * fine), _LONGEST_MOVE * fine))
            if abs(move) < fine and reach < 2 * fine:
                return Dip(point, fine)
            reach = fine
        raise Unsolved(f"the slope has no minimum near mu = {point.mu:.6g}")

    def moved(self, equations: Equations) -> "Dip":
        """Return the same minimum in nearby equations."""
        guess = equations.adopt(self.point)
        point = equations.solve(guess, np.append(self.point.heading[:-1], 0))
        dip = Dip(point, self.reach).centred()
        if abs(observe(dip.point).rho - observe(self.point).rho) > _SAME_DIP:
            raise Unsolved("the nearest minimum of the slope is another one")
        return dip


@dataclass(frozen=True)
class Critical:
    """A critical point: the x at which a minimum of the slope just touches zero."""

    family: Family
    x: float
    dip: Dip
    state: CavityState

    @classmethod
    def near(cls, family: Family, x: float, dip: Dip, bounds: tuple[float, float]) -> "Critical":
        """Solve for the critical point of a dip, from its solution at a nearby x."""
        x, dip = secant(
            lambda dip, x: dip.moved(family.equations(x, dip.point.equations)),
            lambda dip: dip.point.slope,
            dip,
            x,
            bounds,
        )
        return cls(family, x, dip, observe(dip.point))

    @property
    def equations(self) -> Equations:
        return self.state.equations

    def numbers(self) -> Floats:
        return np.array([self.x, self.state.mu])

    def moved(self, family: Family, like: Equations) -> "Critical":
        """Return the same critical point in a nearby family, on a grid as fine as `like`."""
        dip = self.dip.moved(family.equations(self.x, like))
        return Critical.near(family, self.x, dip, (family.low, family.high))

    def finer(self) -> "Critical":
        return self.moved(self.family, self.equations.finer)


@dataclass(frozen=True)
class Triple:
    """Two transitions that share a phase. At a triple point they have the same μ."""

    family: Family
    x: float
    lower: Transition
    upper: Transition

    @property
    def equations(self) -> Equations:
        return self.lower.equations

    @property
    def rho(self) -> tuple[float, float, float]:
        return self.lower.low.rho, self.lower.high.rho, self.upper.high.rho

    def numbers(self) -> Floats:
        return np.array([self.x, self.lower.mu, *self.rho])

    def _moved(self, x: float, like: Equations | None = None) -> "Triple":
        equations = self.family.equations(x, like or self.equations)
        return Triple(self.family, x, self.lower.moved(equations), self.upper.moved(equations))

    def closed(self, bounds: tuple[float, float]) -> "Triple":
        """Move along x to the triple point, where the two transitions meet."""
        _, found = secant(Triple._moved, lambda t: t.upper.mu - t.lower.mu, self, self.x, bounds)
        if abs(found.lower.high.rho - found.upper.low.rho) > _SAME_PHASE:
            raise Unsolved("the two transitions share no phase")
        return found

    def finer(self) -> "Triple":
        return self._moved(self.x, self.equations.finer).closed((self.family.low, self.family.high))


@dataclass(frozen=True)
class EndPoint:
    """A critical point in T and another phase at its μ. At an end point they coexist."""

    families: Callable[[float], Family]  # along T, at each value y of a property of the medium
    bounds: tuple[float, float]  # of y
    y: float
    critical: Critical
    other: CavityState

    @property
    def equations(self) -> Equations:
        return self.critical.equations

    def numbers(self) -> Floats:
        return np.array([self.y, *self.critical.numbers()])

    def _moved(self, y: float, like: Equations | None = None) -> "EndPoint":
        critical = self.critical.moved(self.families(y), like or self.equations)
        other = self.other.moved(critical.equations, critical.state.mu)
        if abs(other.rho - critical.state.rho) < abs(other.rho - self.other.rho):
            raise Unsolved("the phase beside the critical point has ended")
        return replace(self, y=y, critical=critical, other=other)

    def closed(self, bounds: tuple[float, float]) -> "EndPoint":
        """Move along y to the end point, where the two free energies are equal."""

        def gap(end: EndPoint) -> float:
            return end.other.free_energy - end.critical.state.free_energy

        return secant(EndPoint._moved, gap, self, self.y, bounds)[1]

    def finer(self) -> "EndPoint":
        return self._moved(self.y, self.equations.finer).closed(self.bounds)
