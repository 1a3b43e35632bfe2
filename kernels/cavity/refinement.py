"""Solve a result again on finer and finer grids, until it stops changing."""

import math
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity.equations import (
    FIRST_FINENESS,
    REFINEMENT,
    Equations,
    Unsolved,
    grid_size,
)
from poresweep.kernels.cavity.s_curve import Steps

MOST_UNKNOWNS = 4000  # each of Newton's matrices then takes 128 MB
_MOST_REFINEMENTS = 4  # each gains two digits, so more would only meet rounding
FINEST = FIRST_FINENESS * REFINEMENT**_MOST_REFINEMENTS  # steps of the grid in T


class Refinable(Protocol):
    """A result that can be solved again on a finer grid."""

    @property
    def equations(self) -> Equations: ...

    def numbers(self) -> Floats:
        """Return the numbers that have to meet the tolerance."""

    def finer(self) -> Self:
        """Return the same result on the next grid."""


F = TypeVar("F", bound=Refinable)


@dataclass(frozen=True)
class Refined(Generic[F]):
    """A result on the finest grid that it needed, or could be solved on."""

    value: F
    changes: Floats  # of its numbers in the last refinement; infinite if there was none

    @property
    def error(self) -> float:
        return float(self.changes.max())


def refine(value: F, tolerance: float) -> Steps[Refined[F]]:
    """Refine a result until it changes by no more than `tolerance`, or can go no further."""
    best = Refined(value, np.full(len(value.numbers()), math.inf))
    for _ in range(_MOST_REFINEMENTS):
        now = best.value.equations
        finer_size = grid_size(now.graph, now.T, REFINEMENT * now.fineness)
        if best.error <= tolerance or finer_size > MOST_UNKNOWNS:
            break
        yield
        try:
            finer = best.value.finer()
        except Unsolved:
            break
        best = Refined(finer, np.abs(finer.numbers() - best.value.numbers()))
    return best
