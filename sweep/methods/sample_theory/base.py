"""What the theories that solve one sample along μ share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Method, Replicas, Slice, State
from poresweep.sweep.methods.by_cell import cell_dimensions
from poresweep.sweep.tables import Flag
from poresweep.variables import (
    CELL_POSITION,
    CELL_RHO,
    ENERGY,
    LOADING,
    RHO,
    RHO_Q,
    Dimension,
    Variable,
    degree_dimension,
)


class SampleTheory(Method):
    """A task is one replica's whole isotherm."""

    replicas: Replicas = 1
    save_cells: Flag = False

    def own_axes(self) -> Mapping[str, str | Sequence[str] | Sequence[int]]:
        return {"replica": range(self.replicas)}

    def whole_axes(self) -> tuple[str, ...]:
        return ("mu",)

    def variables(self, medium: Medium) -> Sequence[Variable]:
        optional = [LOADING] * medium.has_volumes() + [CELL_RHO] * self.save_cells
        if self.save_cells and medium.has_positions():
            optional.append(replace(CELL_POSITION, without=("mu",)))
        return [RHO, RHO_Q, ENERGY, *optional]

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        cells = cell_dimensions(medium) * self.save_cells
        return [degree_dimension(medium.degrees()), *cells]

    def densities(self, sample: Sample, degrees: Sequence[int], rho: Floats) -> dict[str, Array]:
        """The results at one μ that follow from each cell's density."""
        length = max(degrees) + 1
        count = np.bincount(sample.degree, minlength=length)[degrees]
        filled = np.bincount(sample.degree, rho, minlength=length)[degrees]
        found = {"rho": np.array(rho.mean()), "rho_q": filled / np.where(count, count, np.nan)}
        if sample.volumes is not None:
            found["loading"] = np.array(np.sum(sample.volumes * rho) / np.sum(sample.volumes))
        if self.save_cells:
            found["cell_rho"] = rho
        return found

    def positions(self, sample: Sample) -> dict[str, Array]:
        positions = sample.positions if self.save_cells else None
        return {} if positions is None else {"cell_position": positions}

    def result_bytes(self, work: Slice, bins: int = 0) -> float:
        """`cell_rho` is held as rows, as a stack of them, and as a resumed job read it."""
        medium, rows = work.medium(), len(work.whole("mu"))
        cell_rho = 24.0 * self.save_cells * medium.cell_count() * rows
        return cell_rho + footprint.by_degree(medium, rows, bins)


def stacked(rows: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Each result along μ, from the results at each μ."""
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]} if rows else {}


def checkpoint(work: Slice) -> State | None:
    """The task's checkpoint, unless it was made on another grid of μ."""
    (saved,) = work.saved()
    return saved if saved and np.array_equal(saved["grid"], work.whole("mu")) else None
