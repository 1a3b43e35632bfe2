"""What `cavity` and `phases` share: both solve a medium's infinite random graph."""

import time
from collections.abc import Generator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.kernels.cavity.equations import grid_size
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.grid import ORDER, support
from poresweep.kernels.cavity.refinement import FINEST, MOST_UNKNOWNS
from poresweep.kernels.cavity.s_curve import Steps
from poresweep.kernels.samples.laws import Normal
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Method, Pause, Replicas, Slice
from poresweep.sweep.tables import Number

R = TypeVar("R")

_MOST_WMF_NODES = 1e7
_MOST_TYPES = 12


class RandomGraphTheory(Method):
    ensemble: Literal["expected", "sample"] = "expected"
    replicas: Replicas = 1
    tolerance: Annotated[Number, Field(ge=1e-9, le=1e-2)] = 1e-6

    @model_validator(mode="after")
    def _replicas_need_samples(self) -> Self:
        if self.replicas > 1 and self.ensemble != "sample":
            raise BadKey("replicas", 'would all be the same; add ensemble = "sample", or remove it')
        return self

    def own_axes(self) -> Mapping[str, Sequence[int]]:
        return {"replica": range(self.replicas)} if self.ensemble == "sample" else {}

    def attributes(self, medium: Medium) -> Mapping[str, Any]:
        shares = "each replica's own" if self.ensemble == "sample" else "the medium's expected"
        return {"solved_on": f"an infinite random graph with {shares} shares of cells"}

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        self.check_medium(medium, float(np.min(axes["T"])))

    def check_medium(self, medium: Medium, T: float) -> None:
        """Refuse what the solver can't take at temperatures down to T."""
        ensemble = medium.ensemble()
        keys = [key for key in type(medium).model_fields if key.startswith("wff")]
        for t, law in enumerate(ensemble.wff):
            used = any(cells.share and cells.bonds[t] for cells in ensemble.classes)
            if used and (support(law)[0] < 0 or isinstance(law, Normal)):
                raise BadKey(
                    f"medium.{keys[t % len(keys)]}",
                    f"this {type(law).__name__.lower()} law can be negative, which the cavity "
                    'solver can\'t take; use law = "cut-normal", or values of at least 0',
                )
        graph = Graph(ensemble)
        if graph.types > _MOST_TYPES:
            raise BadKey("medium", f"has {graph.types} types of bond; the limit is {_MOST_TYPES}")
        lowest_T = {
            keys[0]: 3 * graph.strongest.sum() / (MOST_UNKNOWNS - graph.types * ORDER),
            "wmf" if "wmf" in type(medium).model_fields else "wall": max(
                4.5 * np.ptp(graph.wmf_ranges, axis=1).sum() / _MOST_WMF_NODES,
                np.abs(graph.wmf_ranges).max() * 1e-8,
            ),
        }
        for key, lowest in lowest_T.items():
            if lowest > T:
                raise BadKey(
                    f"medium.{key}",
                    f"spans too many steps of the cavity solver's grid at T = {T:.6g}; raise T to "
                    f"{1.05 * lowest:.2g} or more, or narrow the law",
                )

    def solver_bytes(self, medium: Medium, graph: Graph, T: float) -> float:
        """On the finest grid, with the coarser ones before it."""
        unknowns = min(grid_size(graph, T, FINEST), MOST_UNKNOWNS)
        matrices = 130 * unknowns * (unknowns + 60 * FINEST)
        fields = max(graph.degrees) * unknowns  # nodes of the law of a hub's field
        laws = 8 * fields * (len(graph.degrees) + (graph.types + 3) ** 2)
        wmf = 1000 * float(np.ptp(graph.wmf_ranges, axis=1).sum()) / T
        draws = self.ensemble == "sample" and medium.shares_vary()
        return (
            3e7 + matrices + laws + wmf + (footprint.with_sample(medium, 100, 50) if draws else 0)
        )

    def graph(self, work: Slice) -> Graph:
        medium = work.medium()
        if self.ensemble == "sample":
            return Graph(medium.sample_ensemble(work.seed, int(work.tasks[0]["replica"])))
        return Graph(medium.ensemble())


def step_seconds(graph: Graph, T: float, fineness: float = 3) -> float:
    """The time of one step of Newton's method: fixed, convolutions, and dense algebra."""
    n = grid_size(graph, T, fineness)
    nodes = 56 * fineness + n / max(graph.types, 1) * graph.bonds.sum(axis=1).max() / 2
    convolutions = graph.types**2 * (len(graph.groups) + graph.bonds.max(initial=0))
    return float(4e-5 + 1e-10 * convolutions * nodes * n + 8e-11 * n * n * (n + 150))


def paused(steps: Steps[R], fraction: float) -> Generator[Pause, None, R]:
    """Run a computation with a pause every tenth of a second. It keeps no checkpoint."""
    due = time.monotonic() + 0.1
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        if time.monotonic() > due:
            yield Pause(fraction)
            due = time.monotonic() + 0.1
