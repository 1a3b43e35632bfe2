"""The cavity equations at one temperature, on one grid.

The unknown z holds the weights p of each bond type's law of u, and then μ. A solution's *place* is
each type's mean u, scaled to the field that it makes, and then μ.
"""

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from poresweep.kernels import interruption
from poresweep.kernels.arrays import Bools, Floats
from poresweep.kernels.cavity import grid, newton
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.grid import Weights
from poresweep.kernels.cavity.sums import Laws, linearise
from poresweep.kernels.samples.laws import Law

SATURATED = 28  # a field this many T from a threshold is as good as infinite

# The grid. Its fineness is the number of its steps in T.
FIRST_FINENESS = 3  # enough to find every phase; refinement then gives the digits
_COARSE_FINENESS = 2  # for a wide and so smooth law of wff, since time goes as the unknowns cubed
_MANY_UNKNOWNS = 500  # from which on the coarse grid is taken
REFINEMENT = 1.5  # of the fineness: with 12 nodes to a value, the error falls by 1.5¹² ≈ 130

# When Newton's method has converged. A step's size is Σ|Δz|, and it leaves about its square.
_EXACT_STEP = 1e-7  # so this leaves only rounding
_ROUGH_STEP = 5e-3  # times the slope squared, so that the slope's sign is certain
_STALLED_STEP = 1e-5  # below it, a step that doesn't shrink is rounding and no failure
_EXACT_TURN, _ROUGH_TURN = 1e-3, 0.05  # of the heading in the last step, in radians

# When it has failed.
_MOST_STEPS = 60  # beside a critical point it converges only linearly
_MOST_ROUGH_STEPS = 10  # the caller then does better with a nearer guess
_WILD_STEP = 10  # many times a law's whole weight
_LARGE_STEP = 1e-2  # after the first two, a step above this must be smaller than the last

_FLAT_MESSAGE = 1e-6  # a saturated message doesn't move, so rounding may show it falling this much
_PLAIN_ITERATIONS = (0, 3, 10, 30, 100, 300)  # before each try of Newton's method in `settle`


class Unsolved(ArithmeticError):
    """Newton's method did not reach a law."""


@dataclass(frozen=True, slots=True)
class CurvePoint:
    """A solution, and the way in which the S-curve passes through it."""

    equations: "Equations"
    z: Floats
    tangent: Floats  # dz/ds, where s is the length of the path of `place`
    place: Floats
    heading: Floats  # d(place)/ds, a unit vector
    forward: bool  # whether `heading` points from the empty end towards the full one

    @property
    def mu(self) -> float:
        return float(self.z[-1])

    @property
    def slope(self) -> float:
        """The slope dμ/ds, which is positive on a phase and zero at a spinodal."""
        return float(self.heading[-1])

    @property
    def is_phase(self) -> bool:
        """Whether the solution is locally stable.

        By the theorem of Perron and Frobenius, it is if all mean messages rise with μ.
        """
        *rises, slope = self.heading.tolist()
        return self.forward and slope > 0 and min(rises, default=0) > -_FLAT_MESSAGE


def _is_exact(change: float, last_change: float, turn: float) -> bool:
    """Tell whether Newton's method has converged as far as rounding lets it."""
    # Beside a spinodal or a critical point, rounding stops the steps from shrinking.
    has_stalled = last_change <= change < _STALLED_STEP
    return turn < _EXACT_TURN and (change < _EXACT_STEP or has_stalled)


def _is_clear(point: CurvePoint, change: float, turn: float) -> bool:
    """Tell whether a solution is near enough to show that it is a phase, or that μ falls."""
    has_verdict = point.is_phase or point.slope < 0
    return has_verdict and turn < _ROUGH_TURN and change < _ROUGH_STEP * point.slope**2


def grid_size(graph: Graph, T: float, fineness: float) -> float:
    """Return the rough number of unknowns on a grid."""
    return float(graph.strongest.sum() * fineness / T + graph.types * grid.ORDER)


def first_equations(graph: Graph, T: float) -> "Equations":
    """Return the equations on the grid on which phases are searched for."""
    if grid_size(graph, T, FIRST_FINENESS) < _MANY_UNKNOWNS:
        return Equations(graph, T, FIRST_FINENESS)
    return Equations(graph, T, _COARSE_FINENESS)


class Equations:
    """The equations p = F(p, μ) on a grid with `fineness` steps in T.

    F takes the laws of u, adds up messages and `wmf` to the laws of h, and turns those into the
    laws of u that they send.
    """

    def __init__(self, graph: Graph, T: float, fineness: float) -> None:
        self.graph, self.T, self.fineness = graph, T, fineness
        self.step = step = T / fineness
        on_grid = functools.cache(self._on_grid)
        self.wmf = Laws.of([group.wmf_weights(on_grid) for group in graph.groups])
        self.wff = [self._bond_nodes(law) for law in graph.wff]
        # Type t has the entries `parts[t]` of z, for the nodes of u from `first[t]` on.
        ranges = [grid.nodes_around(min(0, w.min()) / step, w.max() / step) for w, _ in self.wff]
        layout = Laws.of([Weights(first, np.zeros(count)) for first, count in ranges])
        self.first, self.bounds, self.size = layout.first, layout.bounds, len(layout.values)
        self.parts = [slice(a, b) for a, b in zip(self.bounds, self.bounds[1:], strict=False)]

        # The window of h is where u still depends on it.
        last = self.first + np.diff(self.bounds) - 1
        highest = math.ceil(SATURATED * fineness)
        lowest = -highest - math.ceil(graph.strongest.max(initial=0) / step)
        floor = self.wmf.first.min() + (graph.bonds @ self.first).min()
        self.window = (lowest, highest, int((graph.bonds @ last).max()), int(floor))
        self.h = step * np.arange(lowest, highest + 1)
        self.sends = self._sent(energy=False)

        # `placing @ z` is the place. `extent` is how far each of its entries moves in all.
        self.placing = np.zeros((graph.types + 1, self.size + 1))
        self.placing[-1, -1] = 1
        self.u = np.zeros(self.size)
        scales = graph.branching.max(axis=0, initial=1)
        for t, part in enumerate(self.parts):
            self.u[part] = step * np.arange(self.first[t], last[t] + 1)
            self.placing[t, part] = self.u[part] * scales[t]
        self.extent = np.append(scales * [law.expectation() for law in graph.wff], math.inf)
        self.along_mu = self.placing[:, -1].copy()

    def _on_grid(self, law: Law) -> Weights:
        values, weights = grid.quadrature(law, grid.support(law), self.T)
        return grid.deposit(values / self.step, weights)

    def _bond_nodes(self, law: Law) -> tuple[Floats, Floats]:
        """Return values and weights for a law of `wff`: the grid's, if those are far fewer."""
        values, weights = grid.quadrature(law, grid.bond_support(law), self.T)
        fewer = grid.deposit(values / self.step, weights)
        if len(values) > 2 * len(fewer.values):
            return fewer.nodes * self.step, fewer.values
        return values, weights

    def _sent(self, *, energy: bool) -> Floats:
        """Return the matrix whose entry [i, j] is the weight that node j of h puts on p[i]."""
        h, T = self.h[:, None], self.T
        sent = np.zeros((self.size, len(h)))
        for (w, weights), first, part in zip(self.wff, self.first, self.parts, strict=True):
            u = T * (np.logaddexp(0, (h + w) / T) - np.logaddexp(0, h / T))
            carried = w * expit((h + w) / T) if energy else np.ones_like(u)
            masses = weights * carried
            block = np.zeros((len(h), part.stop - part.start))
            grid.spread(u / self.step, masses, first, block)
            sent[part] = block.T
        return sent

    @functools.cached_property
    def sends_energy(self) -> Floats:
        """The matrix `sends`, times wff and the chance of a full sender if the receiver is full."""
        return self._sent(energy=True)

    @functools.cached_property
    def finer(self) -> "Equations":
        """The same equations with about a hundredth of the discretisation error."""
        return Equations(self.graph, self.T, REFINEMENT * self.fineness)

    def filled(self, mu: float, full: Bools | bool = False) -> Floats:
        """Return a start in which each type of bond carries the greatest message or the least."""
        greatest = self.bounds[1:] - grid.ORDER + grid.BELOW
        least = self.bounds[:-1] - self.first  # the node at u = 0
        z = np.zeros(self.size + 1)
        z[np.where(full, greatest, least)] = 1
        z[-1] = mu
        return z

    def adopt(self, point: CurvePoint) -> Floats:
        """Turn a solution of nearby equations into a guess for these."""
        other = point.equations
        if other is self:
            return point.z
        if other.graph.types != self.graph.types:
            raise Unsolved("a type of bond has appeared or vanished")
        z = np.zeros((1, self.size + 1))
        z[0, -1] = point.mu
        for first, part, theirs in zip(self.first, self.parts, other.parts, strict=True):
            moved = np.zeros((1, part.stop - part.start))
            grid.spread(other.u[None, theirs] / self.step, point.z[None, theirs], first, moved)
            z[:, part] = moved
        # The other grid's ripples are short waves that this one would take for real.
        return self.iterate(z[0])[0]

    def linearise(self, z: Floats) -> Floats:
        """Return the derivatives of F in each entry of z as rows, and then F itself."""
        grids = self.wmf, self.first, self.bounds, self.sends, self.window, self.step
        linear = linearise(self.graph.linearising, *grids, z, interruption.flag())
        interruption.check()
        return linear

    def iterate(self, z: Floats) -> tuple[Floats, Floats]:
        """Return z after one plain iteration, and the derivative of that in μ."""
        slope, new = self.linearise(z)[-2:]
        for part in self.parts:
            new[part] /= new[part].sum()
        return np.append(new, z[-1]), np.append(slope, 0)

    def solve(
        self, guess: Floats, normal: Floats, *, within: float = math.inf, rough: bool = False
    ) -> CurvePoint:
        """Solve by Newton's method, with the place held to a plane through that of the guess.

        It gives up if the place moves further than `within`. A `rough` solution is only good
        enough to go on from, and to tell the sign of the slope.
        """
        z, n = guess.copy(), self.size
        held, start = normal @ self.placing, (self.placing @ z).tolist()
        last_change, last_heading = math.inf, [math.inf] * len(start)
        for attempt in range(_MOST_ROUGH_STEPS if rough else _MOST_STEPS):
            linear = self.linearise(z)
            system = newton.newton_system(linear, z, self.bounds, held, self.T)
            lu, pivots, steps, singular = lapack.dgesv(
                system[: n + 1].T, system[n + 1 :].T, overwrite_a=True, overwrite_b=True
            )
            change, tangent, place, heading, forward = newton.advance(
                z, steps.T, lu.T, pivots, self.placing
            )
            stays_near = change < _WILD_STEP and math.dist(place.tolist(), start) <= within
            if singular or not stays_near:
                break
            point = CurvePoint(self, z, tangent, place, heading, forward)
            # The heading belongs to z before the step, and can hang on its smallest weights.
            turn = math.dist(last_heading, heading.tolist())
            if _is_exact(change, last_change, turn) or (rough and _is_clear(point, change, turn)):
                if self._is_physical(point, linear):
                    return point
                break
            if attempt > 1 and change > max(last_change, _LARGE_STEP):
                break
            last_change, last_heading = change, heading.tolist()
        raise Unsolved(f"no solution near mu = {guess[-1]:.6g} at T = {self.T:.6g}")

    def _is_physical(self, point: CurvePoint, linear: Floats) -> bool:
        """Tell whether a solution is a law and, if it looks like a phase, attracts iteration."""
        if not newton.is_law(point.z, self.bounds):
            return False
        return not point.is_phase or newton.is_attracting(linear, point.z, self.bounds)

    def solve_at(self, guess: Floats, mu: float) -> CurvePoint:
        """Return the phase at μ that is near a guess."""
        z = guess.copy()
        z[-1] = mu
        point = self.solve(z, self.along_mu)
        if not point.is_phase:
            raise Unsolved(f"only an unstable solution near mu = {mu:.6g} at T = {self.T:.6g}")
        return point

    def settle(
        self, guess: Floats, mu: float, patience: int = len(_PLAIN_ITERATIONS)
    ) -> CurvePoint:
        """Return the phase at μ to which plain iteration leads, in up to `patience` tries."""
        z = guess.copy()
        z[-1] = mu
        for iterations in _PLAIN_ITERATIONS[:patience]:
            for _ in range(iterations):
                z = self.iterate(z)[0]
            with contextlib.suppress(Unsolved):
                return self.solve_at(z, mu)
        raise Unsolved(f"no solution at mu = {mu:.6g} and T = {self.T:.6g}")
