"""`equilibrium`: the true equilibrium of a cold sample with a verdict, or else a bracket."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.kernels.equilibrium.sweep import PRECISION
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.attraction import repulsion_in, require_attraction
from poresweep.sweep.methods.base import Computation, Cost, Pause, Replicas, Slice, State
from poresweep.sweep.methods.chain_method import ChainMethod
from poresweep.sweep.methods.equilibrium import checkpoint
from poresweep.sweep.methods.equilibrium import cost as costs
from poresweep.sweep.methods.equilibrium.chains import Chains, Schedule
from poresweep.sweep.methods.equilibrium.measurement import Wanted
from poresweep.sweep.methods.equilibrium.point import Point
from poresweep.sweep.methods.equilibrium.tuning import FIRST_TRIAL, Tuning
from poresweep.sweep.methods.lengthening import HeadStart, LastPause, Reuse
from poresweep.sweep.methods.observables.observed import Observed
from poresweep.sweep.methods.rounding import largest_field, require_warmth
from poresweep.sweep.methods.stages import History, Stages
from poresweep.variables.equilibrium import RESULTS

_NAME = "equilibrium"
_TUNING_SHARE = 0.25  # of the progress


class Equilibrium(ChainMethod):
    """Each task is one point: it is tuned, settles, and is then measured."""

    catalogue = RESULTS

    replicas: Replicas = 1

    @cached_property
    def stages(self) -> Stages:
        """The flag compares the starts already, so the stages need not."""
        return replace(super().stages, compares_starts=False)

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        require_attraction(medium, _NAME)
        if self.until and self.until.metastable:
            problem = f"has no meaning in {_NAME}, which accepts no metastable state"
            raise BadKey("until.metastable", f"{problem}; remove it, or use heat-bath")
        self.check_counted_sweeps()
        require_warmth(axes, PRECISION * largest_field(medium), _NAME)
        self.check_results(medium)

    def flags(self) -> Mapping[str, str]:
        return {
            "equilibrated": "Their density lies between rho_low and rho_high, and the analysis "
            f"leaves them out. Raise {self.keys_to_raise}, and repeat the command.",
            "target_met": "They reached until.at_most before they were equilibrated within the "
            "errors that until asks for. Raise at_most, and repeat the command.",
        }

    def cost(self, work: Slice) -> Cost:
        medium, (task,) = work.medium(), work.tasks
        length = self.guessed_length(medium.cell_count())
        return costs.of_point(medium, task["T"], task["mu"], self._schedule(medium), length)

    def state_bytes(self, medium: Medium, axes: Mapping[str, Array]) -> int:
        return costs.state_bytes(medium, self._schedule(medium))

    def head_start(self, state: State) -> HeadStart:
        reuse, clock = checkpoint.reuse_of_chains(
            state, self._longest_trial, self.equilibrate, self.observe, self.stages
        )
        if reuse is Reuse.START_AGAIN:
            is_kept = checkpoint.keeps_tuning(state, self._longest_trial)
            is_tuning = is_kept and checkpoint.FULL not in state
            return HeadStart(Reuse.GO_ON if is_tuning else reuse, 0.0)
        history = History.from_checkpoint(state) if reuse is Reuse.GO_ON else History()
        progress = self.stages.progress(history, state[checkpoint.TRIAL][0] + self.equilibrate)
        return HeadStart(reuse, _TUNING_SHARE + (1 - _TUNING_SHARE) * progress.at(clock))

    def compute(self, work: Slice) -> Computation:
        (task,), (saved,), sample, medium = work.tasks, work.saved(), work.sample(), work.medium()
        if refusal := repulsion_in(sample, _NAME):
            return [refusal]
        if saved and not checkpoint.keeps_tuning(saved, self._longest_trial):
            saved = None

        point = Point(sample, task, work.seed)
        tuning = Tuning(point, self._longest_trial, saved or None)
        for _ in tuning.run():
            yield Pause(_TUNING_SHARE * tuning.fraction, lambda: [tuning.checkpoint() or None])

        chains = Chains(point, tuning, self._schedule(medium), saved)

        def save() -> list[State | None]:
            return [tuning.checkpoint() | chains.checkpoint()]

        for fraction in chains.run():
            yield Pause(_TUNING_SHARE + (1 - _TUNING_SHARE) * fraction, save)
        yield LastPause(1.0, save)

        found = {**point.series, "cell_count": np.array(sample.cells), **chains.results()}
        if sample.positions is not None:
            found["cell_position"] = sample.positions
        return [{variable.name: found[variable.name] for variable in self.variables(medium)}]

    @property
    def _longest_trial(self) -> int:
        """The most sweeps of a trial. Tuning then adds at most three quarters to a run."""
        return max((self.equilibrate + self.stages.at_most) // 4, 2 * FIRST_TRIAL)

    def _schedule(self, medium: Medium) -> Schedule:
        wanted = Wanted(Observed(self.observe, medium), self.bins if self.distribution else 0)
        return Schedule(self._longest_trial, self.equilibrate, self.stages, wanted)
