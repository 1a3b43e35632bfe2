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
EXACT, ROUGH = 1e-7, 5e-3  # last steps of Newton's method, which leave about their squares


class Unsolved(ArithmeticError):
    """Newton's method did not reach a law."""


@dataclass(frozen=True, slots=True)
class Point:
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
        """dμ/ds: positive on a phase, zero at a spinodal."""
        return float(self.heading[-1])

    @property
    def is_phase(self) -> bool:
        """A solution is locally stable if all messages rise with μ (Perron and Frobenius)."""
        *rises, slope = self.heading.tolist()
        return self.forward and slope > 0 and min(rises, default=0) > -1e-6


def grid_size(graph: Graph, T: float, fineness: float) -> float:
    """About the number of unknowns."""
    return float(graph.strongest.sum() * fineness / T + graph.types * grid.ORDER)


def first_equations(graph: Graph, T: float) -> "Equations":
    """The grid on which to search. A large one belongs to a wide, smooth law of wff."""
    return Equations(graph, T, 3 if grid_size(graph, T, 3) < 500 else 2)


class Equations:
    """`fineness` is the number of grid steps in T."""

    def __init__(self, graph: Graph, T: float, fineness: float) -> None:
        self.graph, self.T, self.fineness = graph, T, fineness
        self.step = step = T / fineness
        on_grid = functools.cache(self._on_grid)
        self.wmf = Laws.of([group.wmf_weights(on_grid) for group in graph.groups])
        self.wff = [self._bond_nodes(law) for law in graph.wff]
        ranges = [grid.nodes_around(min(0, w.min()) / step, w.max() / step) for w, _ in self.wff]
        layout = Laws.of([Weights(first, np.zeros(count)) for first, count in ranges])
        self.first, self.bounds, self.size = layout.first, layout.bounds, len(layout.values)
        self.parts = [slice(a, b) for a, b in zip(self.bounds, self.bounds[1:], strict=False)]

        last = self.first + np.diff(self.bounds) - 1
        highest = math.ceil(SATURATED * fineness)
        lowest = -highest - math.ceil(graph.strongest.max(initial=0) / step)
        floor = self.wmf.first.min() + (graph.bonds @ self.first).min()
        self.window = (lowest, highest, int((graph.bonds @ last).max()), int(floor))
        self.h = step * np.arange(lowest, highest + 1)
        self.sends = self._sent(energy=False)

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
        values, weights = grid.quadrature(law, grid.bond_support(law), self.T)
        fewer = grid.deposit(values / self.step, weights)
        if len(values) > 2 * len(fewer.values):
            return fewer.nodes * self.step, fewer.values
        return values, weights

    def _sent(self, *, energy: bool) -> Floats:
        h, T = self.h[:, None], self.T
        sent = np.zeros((self.size, len(h)))
        for (w, weights), first, part in zip(self.wff, self.first, self.parts, strict=True):
            u = T * (np.logaddexp(0, (h + w) / T) - np.logaddexp(0, h / T))
            masses = weights * (w * expit((h + w) / T) if energy else np.ones_like(u))
            block = np.zeros((len(h), part.stop - part.start))
            grid.spread(u / self.step, masses, first, block)
            sent[part] = block.T
        return sent

    @functools.cached_property
    def sends_energy(self) -> Floats:
        """As `sends`, times wff and the chance that the sender is full if the receiver is."""
        return self._sent(energy=True)

    @functools.cached_property
    def finer(self) -> "Equations":
        """The same equations with about a hundredth of the discretisation error."""
        return Equations(self.graph, self.T, 1.5 * self.fineness)

    def filled(self, mu: float, full: Bools | bool = False) -> Floats:
        """A start in which each type of bond carries the least message, or else the greatest."""
        z = np.zeros(self.size + 1)
        z[
            np.where(full, self.bounds[1:] - grid.ORDER + grid.BELOW, self.bounds[:-1] - self.first)
        ] = 1
        z[-1] = mu
        return z

    def adopt(self, point: Point) -> Floats:
        """A solution of nearby equations, as a guess for these."""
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
        grids = self.wmf, self.first, self.bounds, self.sends, self.window, self.step
        linear = linearise(self.graph.linearising, *grids, z, interruption.flag())
        interruption.check()
        return linear

    def iterate(self, z: Floats) -> tuple[Floats, Floats]:
        """One plain iteration, and its derivative in μ."""
        slope, new = self.linearise(z)[-2:]
        for part in self.parts:
            new[part] /= new[part].sum()
        return np.append(new, z[-1]), np.append(slope, 0)

    def solve(
        self, guess: Floats, normal: Floats, *, within: float = math.inf, rough: bool = False
    ) -> Point:
        """Newton's method, with the place held to the plane through the guess's.

        It gives up if the place moves further than `within`. A `rough` solution is only good
        enough to go on from, and to tell the sign of the slope.
        """
        z, n = guess.copy(), self.size
        held, start = normal @ self.placing, (self.placing @ z).tolist()
        before, headed = math.inf, [math.inf] * len(start)
        for attempt in range(10 if rough else 60):
            linear = self.linearise(z)
            system = newton.newton_system(linear, z, self.bounds, held, self.T)
            lu, pivots, steps, singular = lapack.dgesv(
                system[: n + 1].T, system[n + 1 :].T, overwrite_a=True, overwrite_b=True
            )
            change, tangent, place, heading, forward = newton.advance(
                z, steps.T, lu.T, pivots, self.placing
            )
            if singular or not (change < 10 and math.dist(place.tolist(), start) <= within):
                break
            point = Point(self, z, tangent, place, heading, forward)
            # The heading belongs to z before the step, and can hang on its smallest weights.
            turn, headed = math.dist(headed, now := heading.tolist()), now
            clear = rough and (point.is_phase or point.slope < 0) and turn < 0.05
            goal = ROUGH * point.slope**2 if clear else 0
            # Beside a spinodal or a critical point, rounding stops the steps from shrinking.
            if change < goal or (turn < 1e-3 and (change < EXACT or before <= change < 1e-5)):
                if newton.is_law(z, self.bounds) and (
                    not point.is_phase or newton.is_attracting(linear, z, self.bounds)
                ):
                    return point
                break
            if attempt > 1 and change > max(before, 1e-2):
                break
            before = change
        raise Unsolved(f"no solution near mu = {guess[-1]:.6g} at T = {self.T:.6g}")

    def solve_at(self, guess: Floats, mu: float) -> Point:
        """The phase at μ near a guess."""
        z = guess.copy()
        z[-1] = mu
        point = self.solve(z, self.along_mu)
        if not point.is_phase:
            raise Unsolved(f"only an unstable solution near mu = {mu:.6g} at T = {self.T:.6g}")
        return point

    def settle(self, guess: Floats, mu: float, patience: int = 6) -> Point:
        """The phase at μ to which plain iteration leads."""
        z = guess.copy()
        z[-1] = mu
        for iterations in (0, 3, 10, 30, 100, 300)[:patience]:
            for _ in range(iterations):
                z = self.iterate(z)[0]
            with contextlib.suppress(Unsolved):
                return self.solve_at(z, mu)
        raise Unsolved(f"no solution at mu = {mu:.6g} and T = {self.T:.6g}")
