"""`heat-bath`: whole isotherms from heat-bath chains in which all values of μ share their noise."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from poresweep import roles
from poresweep.errors import InputError
from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.heat_bath.isotherms import SIDE_BY_SIDE
from poresweep.kernels.heat_bath.layout import Layout
from poresweep.kernels.heat_bath.quanta import STARTS, quantum_at
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.anchors import anchors
from poresweep.sweep.methods.attraction import repulsion_in, require_attraction
from poresweep.sweep.methods.base import Computation, Cost, Pause, Replicas, Results, Slice, State
from poresweep.sweep.methods.chain_method import ChainMethod
from poresweep.sweep.methods.heat_bath import cost as costs
from poresweep.sweep.methods.heat_bath.chains import Chains, Isotherm, Schedule
from poresweep.sweep.methods.heat_bath.measurement import Wanted
from poresweep.sweep.methods.lengthening import HeadStart, LastPause, Reuse
from poresweep.sweep.methods.observables.observed import Observed
from poresweep.sweep.methods.reusing import reuse_of
from poresweep.sweep.methods.rounding import largest_field, require_warmth
from poresweep.sweep.methods.stages import History
from poresweep.variables.common import ANCHOR_END
from poresweep.variables.heat_bath import RESULTS, RHO_BLOCK

_NAME = "heat-bath"
_Start = Literal["empty", "full"]
_BOTH: tuple[_Start, ...] = ("empty", "full")


def _require_both(starts: object) -> tuple[str, ...]:
    if not isinstance(starts, list | tuple) or sorted(map(str, starts)) != list(_BOTH):
        raise InputError(f"is always both empty and full in {_NAME}; remove it")
    return _BOTH


_Starts = Annotated[tuple[_Start, ...], BeforeValidator(_require_both), Field(exclude=True)]


class HeatBath(ChainMethod):
    """Each task is one isotherm: a chain from empty and one from full, at every μ."""

    catalogue = RESULTS
    fixed_dimensions = (ANCHOR_END, RHO_BLOCK)

    replicas: Replicas = 1
    start: _Starts = _BOTH

    def whole_axes(self) -> tuple[str, ...]:
        return roles.MU.name, roles.START.name

    def block(self, medium: Medium) -> tuple[int, tuple[str, ...]]:
        if self.distribution or self.observe:  # which take far more memory than the chains
            return 1, ()
        return SIDE_BY_SIDE, (roles.T.name,)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        require_attraction(medium, _NAME)
        self.check_counted_sweeps()
        rounding = quantum_at(largest_field(medium)) * (2 + medium.mean_degree())
        require_warmth(axes, rounding, _NAME)
        self.check_results(medium)

    def cost(self, work: Slice) -> Cost:
        medium, tasks, mus = work.medium(), len(work.tasks), len(work.whole("mu"))
        schedule, length = self._schedule(medium), self.guessed_length(medium.cell_count())
        return Cost(
            costs.seconds(medium, tasks, mus, schedule, length),
            costs.memory(medium, tasks, mus, schedule),
            self.doubt_of_length or schedule.wanted.observed.rough,
        )

    def calibrate(self, work: Slice) -> float:
        return costs.calibrate()

    def state_bytes(self, medium: Medium, axes: Mapping[str, Array]) -> int:
        return costs.state_bytes(medium, len(axes[roles.MU.name]), self._schedule(medium))

    def head_start(self, state: State) -> HeadStart:
        reuse, clock = reuse_of(state, self.equilibrate, self.observe, self.stages)
        history = History.from_checkpoint(state) if reuse is Reuse.GO_ON else History()
        return HeadStart(reuse, self.stages.progress(history, self.equilibrate).at(clock))

    def compute(self, work: Slice) -> Computation:
        sample, medium = work.sample(), work.medium()
        if refusal := repulsion_in(sample, _NAME):
            return [refusal] * len(work.tasks)
        chains = Chains(work, Layout.of(sample), self._schedule(medium))
        for fraction in chains.run():
            yield Pause(fraction, chains.save)
        yield LastPause(1.0, chains.save)

        mu, wanted = work.whole("mu"), [variable.name for variable in self.variables(medium)]
        of_sample = _of_sample(sample, np.array([task["T"] for task in work.tasks]), mu)
        return [
            _results(isotherm, {name: values[k] for name, values in of_sample.items()}, wanted)
            for k, isotherm in enumerate(chains.isotherms)
        ]

    def _schedule(self, medium: Medium) -> Schedule:
        bins = self.bins if self.distribution else 0
        wanted = Wanted(Observed(self.observe, medium), bins, self.save_cells)
        return Schedule(self.equilibrate, self.stages, wanted)


def _of_sample(sample: Sample, T: Floats, mu: Floats) -> dict[str, Sequence[Array] | Array]:
    """Return the results that need no simulation. Each goes by task first."""
    full = -(sample.wmf.sum() + sample.wff.sum()) / sample.cells - mu
    series = anchors(sample, T[:, None], mu)
    positions = {} if sample.positions is None else {"cell_position": [sample.positions] * len(T)}
    return {
        **{name: values[:, :, None].repeat(STARTS, axis=2) for name, values in series.items()},
        "free_energy_full": [full] * len(T),
        "cell_count": np.full((len(T), len(mu), STARTS), sample.cells),
        **positions,
    }


def _results(isotherm: Isotherm, of_sample: Results, wanted: Sequence[str]) -> Results:
    assert isotherm.measurement is not None
    found = {**isotherm.results(), **of_sample}
    if isotherm.measurement.medians is not None:
        found["cell_mu"] = isotherm.measurement.medians
    return {name: found[name] for name in wanted}
