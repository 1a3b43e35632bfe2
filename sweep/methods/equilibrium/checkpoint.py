"""The keys of an `equilibrium` task's state, and what later settings can make of one.

The keys are part of format 1, and may never change. After its tuning, a task also has those of
`reusing`. Once it measures, it has those of its `History` and of its observer too. Random streams
and forests have no state: they follow from the task's values and the clock.
"""

from collections.abc import Sequence

from poresweep.kernels.arrays import Array
from poresweep.kernels.equilibrium.rungs import Rungs
from poresweep.sweep.methods import reusing
from poresweep.sweep.methods.base import State
from poresweep.sweep.methods.lengthening import Reuse
from poresweep.sweep.methods.stages import Stages

TRIAL = "trial"  # the latest one's length, its sweeps so far, and 1 if it has succeeded
TRIAL_FULL = "trial_full"  # by ladder and cell, with a bit for each rung; only during a trial
TRIAL_LARGEST = "trial_largest"
TRIAL_GIANT = "trial_giant"
TRIAL_DISPUTED = "trial_disputed"
TRIAL_TIMES_FULL = "trial_times_full"  # since the last look, and in the trial's later half
_COUPLING, _FIELD, _OFFSET = "ladder_coupling", "ladder_field", "ladder_offset"

FULL = "full"  # by cell: the coupled pairs, the way of heating, and then any ladders
FIRST_FULL = "first_full"  # when measuring began
GAPS = "gaps"  # as in `meeting`, by comparison and pair; they end once all pairs have met
MET = "met"  # whether all pairs had met when the sums began
OBSERVATIONS = "observations"  # in the sums
TIMES_FULL = "times_full"  # by measured chain and cell
WALKERS = "walkers_{}"  # with each field of `Walkers`
SUMS, ORIGIN = "sums_{}", "origin_{}"  # with each name of `Measurement`'s sums


def of_rungs(ladder: Rungs) -> dict[str, Array]:
    """Return a copy of what a ladder has learned."""
    arrays = {_COUPLING: ladder.coupling, _FIELD: ladder.field, _OFFSET: ladder.offset}
    return {key: array.copy() for key, array in arrays.items()}


def rungs_in(state: State) -> Rungs | None:
    """Return the ladder of a state, if it has one."""
    if _COUPLING not in state:
        return None
    return Rungs.of(state[_COUPLING], state[_FIELD])._replace(offset=state[_OFFSET].copy())


def ends_tuning(length: int, clock: int, succeeded: bool, longest: int) -> bool:
    """Tell whether a trial is over, and is the last."""
    return clock == length and (succeeded or 2 * length > longest)


def keeps_tuning(state: State, longest: int) -> bool:
    """Tell whether a task whose trials may be so long comes by the trial in a state."""
    return TRIAL in state and state[TRIAL][0] <= longest


def reuse_of_chains(
    state: State, longest: int, equilibrate: int, observe: Sequence[str], stages: Stages
) -> tuple[Reuse, int]:
    """Return what a task does with the chains that follow a state's tuning, and their clock.

    They are of no use if the tuning was cut short, and may now go on.
    """
    if keeps_tuning(state, longest) and FULL in state:
        length, clock, succeeded = state[TRIAL].tolist()
        if ends_tuning(length, clock, succeeded, longest):
            return reusing.reuse_of(state, length + equilibrate, observe, stages)
    return Reuse.START_AGAIN, 0
