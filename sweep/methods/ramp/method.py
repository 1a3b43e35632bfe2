"""`ramp`: one chain follows legs and holds of μ, with the kinetics of random-site Metropolis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.monte_carlo.epochs import Kernel
from poresweep.kernels.samples import streams
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import chain_cost, footprint
from poresweep.sweep.methods.anchors import anchors
from poresweep.sweep.methods.base import Computation, Cost, Method, Replicas, Slice
from poresweep.sweep.methods.by_cell import cell_dimensions
from poresweep.sweep.methods.legs import MuPath, Rate, Starts, Stretch
from poresweep.sweep.methods.ramp.remarks import unrecorded
from poresweep.sweep.methods.ramp.walk import Route, Walk, avalanche_bins
from poresweep.sweep.tables import Flag, Number, Positive, Table, Whole, shown
from poresweep.variables import (
    CELL_COUNT,
    CELL_POSITION,
    CELL_RHO,
    ENERGY,
    ENERGY_UNIT,
    LOADING,
    RHO,
    RHO_Q,
    Dimension,
    Labelled,
    Padded,
    Variable,
    degree_dimension,
)
from poresweep.variables.common import ANCHOR_END, ANCHORS

_MOST_RECORDS = 10**7
_MOST_CELL_VALUES = 5 * 10**8  # of one replica

_TIME = Variable("time", "time since the start", "MCSS")
_INTEGRAL = Variable("rho_integral", "integral of rho over mu since the leg began", ENERGY_UNIT)


def _once(*variables: Variable) -> list[Variable]:
    """Results that don't depend on `mu`."""
    return [replace(variable, without=("mu",)) for variable in variables]


_VARIABLES = (
    *(variable.by("leg") for variable in (RHO, ENERGY, _TIME, RHO_Q, _INTEGRAL)),
    *ANCHORS,
    *_once(
        *(
            v.by("leg", prefix="end_", of="at the leg's end")
            for v in (RHO, ENERGY, _TIME, _INTEGRAL)
        ),
        Variable("leg_from", "mu at the leg's start", ENERGY_UNIT, ("leg",)),
        Variable("leg_to", "mu at the leg's end", ENERGY_UNIT, ("leg",)),
        Variable("leg_rate", "change of mu, without sign", f"{ENERGY_UNIT}/MCSS", ("leg",)),
        Variable("flips", "number of flips in the leg", dims=("leg",)),
        CELL_COUNT,
        Variable(
            "avalanche_count", "number of avalanches, at T = 0", dims=("leg", "avalanche_bin")
        ),
        Variable("largest_avalanche", "flips in the largest avalanche, at T = 0", dims=("leg",)),
        Variable("largest_avalanche_mu", "mu of the largest avalanche", ENERGY_UNIT, ("leg",)),
    ),
)
_TRACE = _once(
    *(
        variable.by("record", prefix="trace_", of="at each record")
        for variable in (_TIME, Variable("mu", "chemical potential", ENERGY_UNIT), RHO)
    )
)
_AVALANCHES = _once(
    Variable("avalanche_size", "flips in each avalanche", dims=("leg", "avalanche")),
    Variable("avalanche_mu", "mu of each avalanche", ENERGY_UNIT, ("leg", "avalanche")),
)
_SCAN_FROM = Variable("scan_from", "mu at which the scan branches off", ENERGY_UNIT, ("scan",))


class Scans(Table):
    """Scanning curves, which leave a leg at each value of `at`."""

    leg: Annotated[Whole, Field(ge=0)]
    at: list[Number] = Field(min_length=1)
    to: Number
    rate: Rate | None = None

    def stretches(self) -> list[Stretch]:
        return [Stretch.between(mu, self.to, self.rate) for mu in self.at]


class Ramp(MuPath, Method):
    takes_zero_temperature: ClassVar[bool] = True

    replicas: Replicas = 1
    start: Starts = "empty"
    kernel: Kernel = "auto"
    scans: Scans | None = None
    record_every: Positive | None = None
    save_cells: Flag = False
    save_avalanches: Flag = False

    @model_validator(mode="after")
    def _scans_leave_a_leg(self) -> Self:
        if not self.scans:
            return self
        if self.scans.leg >= len(self.legs):
            raise BadKey("scans.leg", f"must be at most {len(self.legs) - 1}: legs count from 0")
        leg = list(self.stretches())[self.scans.leg]
        for mu in self.scans.at:
            if not leg.passes(mu):
                way = f"which goes from {shown(leg.mu_start)} to {shown(leg.mu_end)}"
                raise BadKey("scans.at", f"{shown(mu)} must be on leg {self.scans.leg}, {way}")
        return self

    def own_axes(self) -> Mapping[str, str | Sequence[str] | Sequence[int]]:
        return {"start": self.start, "replica": range(self.replicas)}

    def whole_axes(self) -> tuple[str, ...]:
        return ("mu",)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        cells, T = medium.cell_count(), np.asarray(axes["T"])
        if (T > 0).any():
            self.check_clock(cells)
            for scan in self._scans():
                scan.check_clock(cells, "scans")
        if self.save_avalanches and (T > 0).all():
            raise BadKey("save_avalanches", "needs T = 0; add that to the axis, or remove the key")
        if self.record_every and math.isnan(self.duration):
            raise BadKey("record_every", "needs a clock; give each leg a rate")
        if self.record_every and self.duration / self.record_every > _MOST_RECORDS:
            least = f"{self.duration / _MOST_RECORDS:.3g}"
            raise BadKey(
                "record_every", f"gives more than {_MOST_RECORDS:,} records; use over {least}"
            )
        values = self.save_cells * np.size(axes["mu"]) * len(self.legs) * cells
        if values > _MOST_CELL_VALUES:
            problem = f"gives {values:.2g} values a replica, more than {_MOST_CELL_VALUES:.2g}"
            raise BadKey("save_cells", f"{problem}; give this run fewer values of mu")

    def remarks(self, medium: Medium, axes: Mapping[str, Array]) -> list[str]:
        return unrecorded(list(self.stretches()), self._scans(), axes)

    def variables(self, medium: Medium) -> Sequence[Variable]:
        variables = list(_VARIABLES)
        amounts = [RHO, LOADING] if medium.has_volumes() else [RHO]
        if medium.has_volumes():
            variables.append(LOADING.by("leg"))
        if self.record_every:
            variables += _TRACE
        if self.scans:
            variables += [v.by("scan", prefix="scan_", of="along each scan") for v in amounts]
            variables += _once(_SCAN_FROM)
        if self.save_cells:
            variables.append(CELL_RHO.by("leg"))
            variables += _once(CELL_POSITION) * medium.has_positions()
        return variables + _AVALANCHES * self.save_avalanches

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        cells = medium.cell_count()
        dimensions: list[Dimension] = [
            Labelled("leg", "number of the leg or hold", tuple(range(len(self.legs)))),
            degree_dimension(medium.degrees()),
            ANCHOR_END,
            Labelled("avalanche_bin", "least size in the bin", avalanche_bins(cells)),
        ]
        if self.record_every:
            dimensions.append(Padded("record", "number of the record", self._records()))
        if self.scans:
            dimensions.append(Padded("scan", "number of the scan", len(self.scans.at)))
        if self.save_cells:
            dimensions += cell_dimensions(medium)
        if self.save_avalanches:
            dimensions.append(Padded("avalanche", "number of the avalanche in its leg", cells))
        return dimensions

    def cost(self, work: Slice) -> Cost:
        medium, (task,) = work.medium(), work.tasks
        cells, legs, mu = medium.cell_count(), len(self.legs), len(work.whole("mu"))
        seconds = 2e-6 * cells + 2e-5 * (mu * legs + self._records())
        seconds += self._seconds(medium, task["T"]).sum()
        results = cells * legs * (mu * self.save_cells + 2 * self.save_avalanches)
        rows = footprint.by_degree(medium, mu * (legs + len(self._scans())))
        memory = chain_cost.chain_bytes(medium, rows + 24 * (results + 3 * self._records()))
        return Cost(float(seconds), memory, chain_cost.ROUGH if task["T"] else "")

    def compute(self, work: Slice) -> Computation:
        (task,), (saved,) = work.tasks, work.saved()
        sample, mu, medium = work.sample(), work.whole("mu"), work.medium()
        route = Route(
            legs=list(self.stretches()),
            scans=self._scans(),
            scanned_leg=self.scans.leg if self.scans else 0,
            seconds=self._seconds(medium, task["T"]),
            mu=mu,
            record_times=np.arange(self._records(), dtype=np.float64) * (self.record_every or 0.0),
            degrees=medium.degrees(),
            save_cells=self.save_cells,
            save_avalanches=self.save_avalanches,
        )
        stream = streams.key(work.seed, sample.digest, "ramp", task)
        walk = Walk(route, sample, task["T"], stream, self.kernel)
        results = yield from walk.run(task["start"], saved)
        if self.save_cells and sample.positions is not None:
            results["cell_position"] = sample.positions
        return [results | anchors(sample, task["T"], mu)]

    def _scans(self) -> list[Stretch]:
        return self.scans.stretches() if self.scans else []

    def _seconds(self, medium: Medium, T: float) -> Floats:
        stretches = *self.stretches(), *self._scans()
        return np.array([stretch.seconds(medium, T, self.kernel) for stretch in stretches])

    def _records(self) -> int:
        """At 0, `record_every`, and so on to the end of the last leg."""
        return math.floor(self.duration / self.record_every + 1e-6) + 1 if self.record_every else 0
