"""`metropolis`: averages over time of random-site Metropolis chains at fixed T and mu."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.kernels.monte_carlo.epochs import MOST_ATTEMPTS
from poresweep.kernels.monte_carlo.lanes import WIDTHS
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.anchors import anchors
from poresweep.sweep.methods.base import Computation, Cost, Method, Pause, Replicas, Results, Slice
from poresweep.sweep.methods.by_cell import cell_dimensions, distributions
from poresweep.sweep.methods.chain_cost import ROUGH, chain_bytes, chain_seconds
from poresweep.sweep.methods.legs import MuPath, Starts
from poresweep.sweep.methods.metropolis import cost as metropolis_cost
from poresweep.sweep.methods.metropolis.chains import Chains, Schedule
from poresweep.sweep.tables import Flag, Whole
from poresweep.variables import Dimension, Variable, degree_dimension, rho_cell_dimension
from poresweep.variables.common import ANCHOR_END
from poresweep.variables.metropolis import RESULTS

_CELL_MEMORY = 200e6  # bytes of a slice's counts and results by cell
_MOST_COUNTED = 2**32 - 1
# The rejection-free kernel stops for each observation, so it makes no more than these.
_MOST_OBSERVATIONS = 2**16
_MOST_OBSERVATIONS_OF_CELLS = 2**12
_LOOK_SECONDS, _LOOK_SECONDS_A_CELL = 1.5e-5, 3e-9


class Metropolis(Method):
    replicas: Replicas = 1
    start: Starts = "empty"
    prepare: MuPath | None = None
    equilibrate: Annotated[Whole, Field(ge=0)] = 1000
    measure: Annotated[Whole, Field(ge=2)] = 10_000
    kernel: Literal["lanes", "rejection-free"] = "lanes"
    distribution: Flag = False
    bins: Annotated[Whole, Field(ge=2, le=100_000)] = 100
    save_cells: Flag = False

    def own_axes(self) -> Mapping[str, str | Sequence[str] | Sequence[int]]:
        return {"start": self.start, "replica": range(self.replicas)}

    def block(self, medium: Medium) -> tuple[int, tuple[str, ...]]:
        if self.kernel == "rejection-free":
            return 1, ()
        memory = medium.cell_count() * self._bytes_by_cell(medium)
        fitting = [tasks for tasks in (2, 4, *WIDTHS) if tasks * memory <= _CELL_MEMORY]
        return max(fitting, default=1), ("start", "mu", "T")

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        cells = medium.cell_count()
        most = MOST_ATTEMPTS // (4 * cells)
        for key, sweeps in (("equilibrate", self.equilibrate), ("measure", self.measure)):
            if sweeps > most:
                raise BadKey(key, f"must be at most {most:.3g} MCSS for {cells:,} cells; lower it")
        if self._counts_cells and self._schedule(medium).observations > _MOST_COUNTED:
            problem = f"must be at most {_MOST_COUNTED:,} with distribution or save_cells"
            raise BadKey("measure", f"{problem}; lower it")
        if self.prepare:
            try:
                self.prepare.check_clock(cells)
            except BadKey as fault:
                raise fault.inside("prepare") from None

    def flags(self) -> Mapping[str, str]:
        return {
            "equilibrated": "They still drifted or were too short, and the analysis leaves them "
            "out. Raise equilibrate and measure, and pass --redo {run}."
        }

    def variables(self, medium: Medium) -> Sequence[Variable]:
        return RESULTS.select(
            volumes=medium.has_volumes(),
            positions=medium.has_positions(),
            distribution=self.distribution,
            save_cells=self.save_cells,
        )

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        dimensions: list[Dimension] = [degree_dimension(medium.degrees()), ANCHOR_END]
        if self.distribution:
            dimensions.append(rho_cell_dimension(self.bins))
        if self.save_cells:
            dimensions += cell_dimensions(medium)
        return dimensions

    def cost(self, work: Slice) -> Cost:
        medium = work.medium()
        overhead = metropolis_cost.overhead(medium, work.tasks)
        seconds = overhead.seconds + sum(self._stage_seconds(work))
        by_cell = len(work.tasks) * medium.cell_count() * self._bytes_by_cell(medium)
        results = by_cell + footprint.by_degree(
            medium, len(work.tasks), self.bins * self.distribution
        )
        if self.prepare or self.kernel == "rejection-free":
            return Cost(seconds, max(overhead.memory, chain_bytes(medium)) + results, ROUGH)
        return Cost(seconds, overhead.memory + results)

    def calibrate(self, work: Slice) -> float:
        if self.kernel == "rejection-free":
            return 1.0
        return metropolis_cost.calibrate(work, count_cells=self._counts_cells)

    def compute(self, work: Slice) -> Computation:
        sample, medium = work.sample(), work.medium()
        chains = Chains(work, sample, self._schedule(medium))
        preparing, running = self._stage_seconds(work)
        share = preparing / (preparing + running)
        legs = self.prepare.path(sample.cells) if self.prepare else ()
        for fraction in chains.start(legs):
            yield Pause(share * fraction, chains.save)
        run = chains.run_lanes if self.kernel == "lanes" else chains.run_rejection_free
        for fraction in run():
            yield Pause(share + (1 - share) * fraction, chains.save)
        return self._results(chains, medium)

    @property
    def _counts_cells(self) -> bool:
        return self.distribution or self.save_cells

    def _reads_cells(self, medium: Medium) -> bool:
        return self._counts_cells or medium.has_volumes()

    def _bytes_by_cell(self, medium: Medium) -> int:
        """Of one task: its counts and results, with the copies that saving them takes."""
        results = self.save_cells * (4 if medium.has_positions() else 1)
        return 12 * self._counts_cells + 20 * results

    def _schedule(self, medium: Medium) -> Schedule:
        observations = self.measure
        if self.kernel == "rejection-free":
            most = _MOST_OBSERVATIONS_OF_CELLS if self._reads_cells(medium) else _MOST_OBSERVATIONS
            observations = min(observations, most)
        return Schedule(self.equilibrate, self.measure, observations, self._counts_cells)

    def _stage_seconds(self, work: Slice) -> tuple[float, float]:
        """Of the preparation, and of the rest."""
        medium, tasks = work.medium(), work.tasks
        preparing = 0.0
        if self.prepare:
            origins = {(task["T"], task["start"]) for task in tasks}
            preparing = sum(self.prepare.seconds(medium, T) for T, _ in sorted(origins))
        if self.kernel == "lanes":
            unobserved, observed = (
                metropolis_cost.sweep_seconds(
                    medium, len(tasks), observed=looks, count_cells=self._counts_cells
                )
                for looks in (False, True)
            )
            return preparing, self.equilibrate * unobserved + self.measure * observed
        sweeps = self.equilibrate + self.measure
        cells_read = medium.cell_count() * self._reads_cells(medium)
        look = _LOOK_SECONDS + _LOOK_SECONDS_A_CELL * cells_read
        return preparing, sum(
            chain_seconds(medium, task["T"], task["mu"], task["mu"], sweeps, self.kernel)
            + look * self._schedule(medium).observations
            for task in tasks
        )

    def _results(self, chains: Chains, medium: Medium) -> list[Results]:
        sample, M = chains.sample, chains.schedule.observations
        tally = chains.tally(range(len(chains.tasks)))
        averages = tally.averages(M, sample.cells, chains.T, chains.mu)
        labels = np.array(medium.degrees())
        rho_q = np.full((len(chains.tasks), len(labels)), np.nan)
        cells_by_degree = np.bincount(sample.degree)[chains.degrees]
        rho_q[:, labels.searchsorted(chains.degrees)] = tally.occupied / (M * cells_by_degree)
        columns = averages._asdict() | anchors(sample, chains.T, chains.mu)
        columns["tau"] = averages.tau * (self.measure / M)
        columns["acceptance"] = tally.flips / (float(self.measure) * sample.cells)
        columns["rho_q"] = rho_q

        wanted = {variable.name for variable in self.variables(medium)}
        results: list[Results] = []
        for k, state in enumerate(chains.states):
            found = {name: column[k] for name, column in columns.items()}
            found |= {"cell_count": sample.cells, "cell_position": sample.positions}
            if self.save_cells:
                found["cell_rho"] = state["times_full"] / M
            if self.distribution:
                bins = np.minimum(state["times_full"].astype(int) * self.bins // M, self.bins - 1)
                found |= distributions(bins, self.bins, sample.degree, medium.degrees())
            results.append({name: found[name] for name in wanted})
        return results
