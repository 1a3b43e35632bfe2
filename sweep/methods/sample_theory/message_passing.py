"""`bethe` and `mean-field`: theory on the actual sample, followed along μ."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PlainValidator

from poresweep.errors import InputError
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.sample_theory import message_passing
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Computation, Cost, Pause, Slice, State
from poresweep.sweep.methods.by_cell import distributions
from poresweep.sweep.methods.sample_theory.base import SampleTheory, checkpoint, stacked
from poresweep.sweep.tables import Flag, Positive, Whole, shown, suggestion
from poresweep.variables import (
    CDF,
    CDF_Q,
    CONVERGED,
    FREE_ENERGY,
    PDF,
    PDF_Q,
    Dimension,
    Variable,
    rho_cell_dimension,
)

STARTS = ("empty", "full")

# Work is counted in entries, of which a sweep has one for each cell and two for each bond.
_ENTRIES_A_PAUSE = 2e7
_CALL_ENTRIES = 5000  # what the Python around a sweep costs
_SECONDS_AN_ENTRY = 3e-9
_USUAL_SWEEPS = 16  # at one μ, with the averages
_RESULT = "result_"


def _read_start(value: object) -> str | tuple[str, ...]:
    starts = list(value) if isinstance(value, list | tuple) else [value]
    for start in starts:
        if start not in STARTS:
            raise InputError(f"{shown(start)} is unknown; {suggestion(start, STARTS)}")
    if not starts or len(set(starts)) < len(starts):
        raise InputError('must list "empty", "full" or both, each once')
    return value if isinstance(value, str) else tuple(map(str, starts))


class MessagePassing(SampleTheory):
    """From "empty" μ rises, and from "full" it falls. Each solution starts the next."""

    theory: ClassVar[type[message_passing.Bethe | message_passing.MeanField]]

    start: Annotated[str | tuple[str, ...], PlainValidator(_read_start), Field(exclude=True)] = (
        STARTS
    )
    tolerance: Annotated[Positive, Field(le=1e-2)] = 1e-7
    max_sweeps: Annotated[Whole, Field(ge=1)] = 10_000  # at one μ
    distribution: Flag = False
    bins: Annotated[Whole, Field(ge=1, le=100_000)] = 200

    def own_axes(self) -> Mapping[str, str | Sequence[str] | Sequence[int]]:
        return {"start": self.start, **super().own_axes()}

    def flags(self) -> Mapping[str, str]:
        advice = "The analysis leaves them out. Raise max_sweeps, and pass --redo {run}."
        return {"converged": advice}

    def variables(self, medium: Medium) -> Sequence[Variable]:
        laws = [PDF, CDF, PDF_Q, CDF_Q] * self.distribution
        return [*super().variables(medium), FREE_ENERGY, CONVERGED, *laws]

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        return [*super().dimensions(medium), *[rho_cell_dimension(self.bins)] * self.distribution]

    def densities(self, sample: Sample, degrees: Sequence[int], rho: Floats) -> dict[str, Array]:
        found = super().densities(sample, degrees, rho)
        if self.distribution:
            bin_of = np.minimum((rho * self.bins).astype(int), self.bins - 1)
            found |= distributions(bin_of, self.bins, sample.degree, degrees)
        return found

    def cost(self, work: Slice) -> Cost:
        medium = work.medium()
        entries = medium.cell_count() * (1 + medium.mean_degree())
        sweeps = _USUAL_SWEEPS * len(work.whole("mu"))
        seconds = _SECONDS_AN_ENTRY * (entries + _CALL_ENTRIES) * sweeps
        rough = "near a critical point it can take 100 times longer"
        results = self.result_bytes(work, self.bins * self.distribution)
        return Cost(seconds, footprint.with_sample(medium, 100, 115, results), rough)

    def compute(self, work: Slice) -> Computation:
        (task,) = work.tasks
        sample, degrees, grid = work.sample(), work.medium().degrees(), work.whole("mu")
        full = task["start"] == "full"
        along = slice(None, None, -1 if full else 1)
        path = grid[along]
        theory = self.theory(sample, float(task["T"]), path, full=full)
        rows: list[dict[str, Array]] = []
        sweeps = since_pause = 0.0
        if saved := checkpoint(work):
            theory.restore(saved)
            rows, sweeps = _saved_rows(saved), float(saved["sweeps"])

        def save() -> list[State]:
            results = {_RESULT + name: values for name, values in stacked(rows).items()}
            return [{"grid": grid, "sweeps": np.array(sweeps), **theory.state(), **results}]

        while len(rows) < len(path):
            if not sweeps:
                theory.move(float(path[len(rows)]))
            converged, spent = theory.relax(self.tolerance)
            sweeps += spent
            if converged or sweeps >= self.max_sweeps:
                rho, free_energy, energy = theory.averages()
                scalars = {"free_energy": free_energy, "energy": energy, "converged": converged}
                row = {name: np.array(float(value)) for name, value in scalars.items()}
                rows.append(row | self.densities(sample, degrees, rho))
                sweeps, spent = 0.0, spent + 4
            since_pause += spent * (sample.cells + sample.bonds.size + _CALL_ENTRIES)
            if since_pause >= _ENTRIES_A_PAUSE:
                since_pause = 0.0
                yield Pause(len(rows) / len(path), save)
        return [stacked(rows[along]) | self.positions(sample)]


def _saved_rows(saved: State) -> list[dict[str, Array]]:
    names = [name for name in saved if name.startswith(_RESULT)]
    rows = zip(*(saved[name] for name in names), strict=True)
    return [
        {name.removeprefix(_RESULT): value for name, value in zip(names, row, strict=True)}
        for row in rows
    ]


class Bethe(MessagePassing):
    """Belief propagation: exact on a tree, and blind to loops."""

    theory = message_passing.Bethe


class MeanField(MessagePassing):
    """Lattice density functional theory."""

    theory = message_passing.MeanField
