"""An ensemble in the form that the cavity equations use, at any temperature."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity.grid import Weights, bond_support, mixture, support
from poresweep.kernels.cavity.sums import Program, Term, horner
from poresweep.kernels.samples.ensemble import Ensemble
from poresweep.kernels.samples.laws import Constant, Law

_ROUNDING = 1e-12  # of the growth, which is exactly 1 for a chain
# A field this many T beyond every threshold, and ln(1 + branching) more, passes on less than e⁻³
# of a disturbance. So the solution there is unique, and plain iteration finds it.
_SAFE_FIELD = 3


@dataclass(frozen=True)
class CellGroup:
    """The cells that have the same bonds. Their `wmf` is a mixture of sums of terms."""

    share: float
    degree: int
    bonds: tuple[int, ...]  # of the types that act
    wmf: tuple[tuple[float, tuple[Law, ...]], ...]

    def wmf_range(self) -> tuple[float, float]:
        """Return the least and the greatest `wmf` that the group's cells can have."""
        ends = []
        for _, terms in self.wmf:
            low = high = 0.0
            for least, most in map(support, terms):
                low, high = low + least, high + most
            ends += [low, high]
        return float(min(ends)), float(max(ends))

    def wmf_weights(self, on_grid: Callable[[Law], Weights]) -> Weights:
        """Return the group's law of `wmf`, given a function that puts one law on the grid."""
        return mixture(
            [
                (share, reduce(Weights.plus, map(on_grid, terms or (Constant(0.0),))))
                for share, terms in self.wmf
            ]
        )


class Graph:
    """An ensemble's groups of cells, and how its bonds lead from one to another.

    Bond types that have no bonds or no strength are left out, and so are empty classes.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        classes = [cells for cells in ensemble.classes if cells.share > 0]
        acting = [
            t
            for t, law in enumerate(ensemble.wff)
            if any(cells.bonds[t] for cells in classes) and support(law)[1] > 0
        ]
        alike = defaultdict(list)
        for cells in classes:
            alike[cells.degree, tuple(cells.bonds[t] for t in acting)].append(cells)
        total = sum(cells.share for cells in classes)
        self.groups = []
        for (degree, bonds), members in sorted(alike.items()):
            share = sum(cells.share for cells in members)
            wmf = tuple((cells.share / share, cells.wmf) for cells in members)
            self.groups.append(CellGroup(share / total, degree, bonds, wmf))

        self.wff = [ensemble.wff[t] for t in acting]
        self.types = len(acting)
        self.strongest = np.array([bond_support(law)[1] for law in self.wff])
        self.shares = np.array([group.share for group in self.groups])
        self.bonds = np.array([group.bonds for group in self.groups], dtype=np.int64)
        self.mean_bonds = self.shares @ self.bonds
        self.degrees = sorted({group.degree for group in self.groups})
        # [degree, group]: the share of all cells.
        self.by_degree = self.shares * np.equal.outer(self.degrees, [g.degree for g in self.groups])
        self.degree_shares = self.by_degree.sum(axis=1)
        # [t, group]: the chance that a bond of type t ends in the group.
        self.reached = self.shares * self.bonds.T / self.mean_bonds[:, None]
        # [t, s]: the mean number of further bonds of type s at the end of a bond of type t.
        self.branching = self.reached @ self.bonds - np.eye(self.types)
        self.wmf_ranges = np.array([group.wmf_range() for group in self.groups])

    def growth(self, T: float) -> float:
        """Return a bound on the growth of a disturbance per bond. Up to 1 there is one phase."""
        if not self.types:
            return 0.0
        passed = np.tanh(self.strongest / (4 * T)) if T > 0 else 1.0  # the largest du/dh
        return float(np.abs(np.linalg.eigvals(self.branching * passed)).max())

    def never_has_two_phases(self) -> bool:
        """Tell whether no disturbance can grow even at T = 0, as on chains and finite trees."""
        return self.growth(0) < 1 + _ROUNDING

    def active_range(self, T: float) -> tuple[float, float]:
        """Return the range of μ outside which the equations are a contraction."""
        margin = T * (_SAFE_FIELD + np.log1p(self.branching.sum()))
        low = -np.max(self.wmf_ranges[:, 1] + self.bonds @ self.strongest) - margin
        return float(low), float(margin - self.wmf_ranges.min())

    @cached_property
    def linearising(self) -> Program:
        """The program for the law of h of each type t, then its derivative in each law of u."""
        types = range(self.types)
        second = [
            self._terms(self.reached[t] * (self.bonds[:, s] - (s == t)), t, s)
            for t in types
            for s in types
        ]
        return horner([self._terms(self.reached[t], t) for t in types] + second)

    @cached_property
    def observing(self) -> Program:
        """The program for the law of h of each type, then that of H for each degree."""
        partial = [self._terms(self.reached[t], t) for t in range(self.types)]
        return horner(partial + [self._terms(row / row.sum()) for row in self.by_degree])

    def _terms(self, factors: Floats, *removed: int) -> Sequence[Term]:
        """Return a term for each group with a factor, less one bond of each `removed` type."""
        powers = self.bonds - np.bincount(np.array(removed, dtype=int), minlength=self.types)
        return [Term(g, factors[g], tuple(powers[g])) for g in np.flatnonzero(factors > 0).tolist()]
