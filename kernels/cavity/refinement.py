"""Solve a result again on finer and finer grids, until it stops changing."""

import math
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity.equations import Equations, Unsolved, grid_size
from poresweep.kernels.cavity.s_curve import Steps

MOST_UNKNOWNS = 4000
_MOST_REFINEMENTS = 4
FINEST = 3 * 1.5**_MOST_REFINEMENTS  # steps of the grid in T


class Refinable(Protocol):
    @property
    def equations(self) -> Equations: ...

    def numbers(self) -> Floats:
        """Those that have to meet the tolerance."""

    def finer(self) -> Self:
        """The same result on the next grid."""


F = TypeVar("F", bound=Refinable)


@dataclass(frozen=True)
class Refined(Generic[F]):
    value: F
    changes: Floats  # of its numbers in the last refinement; infinite if there was none

    @property
    def error(self) -> float:
        return float(self.changes.max())


def refine(value: F, tolerance: float) -> Steps[Refined[F]]:
    best = Refined(value, np.full(len(value.numbers()), math.inf))
    for _ in range(_MOST_REFINEMENTS):
        now = best.value.equations
        if (
            best.error <= tolerance
            or grid_size(now.graph, now.T, 1.5 * now.fineness) > MOST_UNKNOWNS
        ):
            break
        yield
        try:
            finer = best.value.finer()
        except Unsolved:
            break
        best = Refined(finer, np.abs(finer.numbers() - best.value.numbers()))
    return best
