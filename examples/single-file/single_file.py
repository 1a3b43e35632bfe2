"""A pore so narrow that the fluid stands in single file, as in a nanotube or a zeolite's channel.

The pore is a ring of cells, which is the one-dimensional Ising model in a random field. A product
of 2 × 2 transfer matrices solves any sample of it exactly.
"""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poresweep.extend import (
    BadKey,
    Cost,
    Labelled,
    Medium,
    Method,
    Observable,
    Pause,
    Sample,
    Slice,
    Variable,
)

Floats = NDArray[np.float64]

DISTANCES = (1, 2, 3, 4, 5, 6)  # in cells
CELLS_BETWEEN_PAUSES = 1000


class SingleFile(Medium):
    """A ring in which bond i joins cell i to the next. The wall's pull varies from cell to cell."""

    cells: int = 100
    wmf: float = 0.0  # the mean pull of the wall
    roughness: float = 0.0  # its standard deviation
    wff: float = 1.0

    def check(self) -> None:
        if self.cells < 3:
            raise BadKey("cells", f"must be at least 3 to make a ring, not {self.cells}")
        if self.roughness < 0:
            raise BadKey("roughness", f"must be at least 0, not {self.roughness:g}")

    def draw(self, random: np.random.Generator) -> Sample:
        cell = np.arange(self.cells)
        return Sample(
            wmf=self.wmf + self.roughness * random.standard_normal(self.cells),
            bonds=np.column_stack([cell, np.roll(cell, -1)]),
            wff=np.full(self.cells, self.wff),
        )


class TransferMatrix(Method):
    """The exact isotherm of one sample of a single file."""

    replicas: int = 1

    def whole_axes(self) -> tuple[str, ...]:
        return ("mu",)

    def variables(self, medium: Medium) -> list[Variable]:
        return [
            Variable("rho", "density"),
            Variable("energy", "energy per cell, with the mu term", "wff"),
            Variable("free_energy", "grand potential per cell", "wff"),
        ]

    def check(self, medium: Medium, axes: Mapping[str, NDArray[Any]]) -> None:
        require_single_file(medium)

    def cost(self, work: Slice) -> Cost:
        cells, points = work.medium().cell_count(), len(work.whole("mu"))
        return Cost(seconds=cells * (3e-5 + 5e-7 * points), memory=cells * (200 + 100 * points))

    def compute(self, work: Slice) -> Generator[Pause, None, list[dict[str, Floats]]]:
        (task,) = work.tasks
        sample, mu, T = work.sample(task), work.whole("mu"), task["T"]
        N = sample.cells

        # H[i, m, a, b] is the energy of cell i and its bond to the next, at the m-th μ, when the
        # two hold a and b particles. Its Boltzmann factors are cell i's transfer matrix.
        H = np.zeros((N, len(mu), 2, 2))
        H[:, :, 1, :] -= np.add.outer(sample.wmf, mu)[:, :, None]
        H[:, :, 1, 1] -= sample.wff[:, None]
        matrices = -H / T  # as logarithms, which can't overflow

        # The products of the matrices before cell i, and of those from cell i on.
        before, onward = np.empty((2, N + 1, len(mu), 2, 2))
        before[0] = onward[N] = [[0, -np.inf], [-np.inf, 0]]
        for i in range(N):
            if i % CELLS_BETWEEN_PAUSES == 0:
                yield Pause(i / N)
            before[i + 1] = log_product(before[i], matrices[i])
            onward[N - 1 - i] = log_product(matrices[N - 1 - i], onward[N - i])
        log_Z = np.logaddexp(before[N, :, 0, 0], before[N, :, 1, 1])

        # The chance of (a, b) is its own factor, times the rest of the ring from b round to a.
        rest = log_product(onward[1:], before[:-1]).swapaxes(-1, -2)
        chance = np.exp(matrices + rest - log_Z[:, None, None])
        return [
            {
                "rho": chance[:, :, 1, :].sum(axis=(0, 2)) / N,
                "energy": (chance * H).sum(axis=(0, 2, 3)) / N,
                "free_energy": -T * log_Z / N,
            }
        ]


class PairCorrelation(Observable):
    """The chance that two cells at some distance along a single file are both full."""

    def variables(self, medium: Medium) -> list[Variable]:
        require_single_file(medium)
        return [Variable("pair", "chance that both cells are full", dims=("distance",))]

    def dimensions(self, medium: Medium) -> list[Labelled]:
        return [Labelled("distance", "distance between two cells", DISTANCES, "cells")]

    def measure(self, sample: Sample, full: NDArray[np.bool_]) -> dict[str, Floats]:
        further_on = np.add.outer(DISTANCES, np.arange(sample.cells)) % sample.cells
        return {"pair": np.mean(full & full[further_on], axis=1)}


def require_single_file(medium: Medium) -> None:
    """Refuse a medium whose cells are not numbered along one ring."""
    if not isinstance(medium, SingleFile):
        raise BadKey("medium.kind", 'must be "single-file" for this run')
    if medium.rewire:
        raise BadKey("medium.rewire", "would cut the file into several rings; remove it")


def log_product(first: Floats, second: Floats) -> Floats:
    """Multiply 2 × 2 matrices that are given, and returned, as the logarithms of their entries."""
    through_empty = first[..., :, 0, None] + second[..., None, 0, :]
    through_full = first[..., :, 1, None] + second[..., None, 1, :]
    return np.asarray(np.logaddexp(through_empty, through_full))
