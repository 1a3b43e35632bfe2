"""One finite network of cells, with its strengths."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.jit import jit


class Adjacency(NamedTuple):
    """CSR form: the bonds of cell i are the entries `start[i]:start[i + 1]`."""

    start: Ints  # int64
    neighbour: Ints  # int32
    wff: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """A simple graph: no cell is bonded to itself, and no pair twice."""

    wmf: Floats  # by cell
    bonds: Ints  # int32, one row (i, j) a bond
    wff: Floats  # by bond
    bond_type: Ints | None = None  # by bond; None when there is one type
    positions: Floats | None = None  # one row (x, y, z) a cell
    volumes: Floats | None = None  # by cell
    digest: str = ""  # of the bonds and the raw random bits: the same on every CPU

    @property
    def cells(self) -> int:
        return len(self.wmf)

    @cached_property
    def degree(self) -> Ints:
        return np.bincount(self.bonds.ravel(), minlength=self.cells).astype(np.int32)

    def adjacency(self) -> Adjacency:
        """The CSR form. It is built anew, so that it takes memory only while a kernel holds it."""
        start = np.concatenate([[0], np.cumsum(self.degree, dtype=np.int64)])
        return Adjacency(start, *_fill_rows(start, self.bonds, self.wff))


@jit
def _fill_rows(start: Ints, bonds: Ints, wff: Floats) -> tuple[Ints, Floats]:
    neighbour = np.empty(start[-1], np.int32)
    strength = np.empty(start[-1], np.float64)
    free = start[:-1].copy()
    for bond in range(len(bonds)):
        for end in range(2):
            cell = bonds[bond, end]
            neighbour[free[cell]] = bonds[bond, 1 - end]
            strength[free[cell]] = wff[bond]
            free[cell] += 1
    return neighbour, strength
