"""What later settings can make of the state of chains that keep their first measured states.

The keys here are part of format 1, and may never change.
"""

from collections.abc import Sequence

import numpy as np

from poresweep.kernels.arrays import Array
from poresweep.sweep.methods.base import State
from poresweep.sweep.methods.lengthening import Reuse
from poresweep.sweep.methods.stages import History, Stages

CLOCK = "clock"  # sweeps since the start
EQUILIBRATE = "equilibrate"  # the clock at which measuring begins, under the state's settings
OBSERVE = "observe"  # that setting, as an array of text
DROPPED = "dropped"  # sweeps at the start of measuring that the sums leave out


def stamp(clock: int, equilibrate: int, observe: Sequence[str]) -> dict[str, Array]:
    """Return the arrays that say how far a state has come, and under which settings."""
    return {
        CLOCK: np.array(clock),
        EQUILIBRATE: np.array(equilibrate),
        OBSERVE: np.array(observe, str),
    }


def reuse_of(
    state: State, equilibrate: int, observe: Sequence[str], stages: Stages
) -> tuple[Reuse, int]:
    """Return what a task with these settings does with a state, and the clock at which it goes on.

    To measure again, it needs chains from no later than its own start of measuring. Those are
    the last ones, or else the first.
    """
    clock, began = int(state[CLOCK]), int(state[EQUILIBRATE])
    if clock <= equilibrate:
        return Reuse.GO_ON if clock <= began else Reuse.MEASURE_AGAIN, clock
    if began > equilibrate:
        return Reuse.START_AGAIN, 0
    is_alike = began == equilibrate and state[OBSERVE].tolist() == list(observe)
    if is_alike and _is_on_the_way(state, clock - began, stages):
        return Reuse.GO_ON, clock
    return Reuse.MEASURE_AGAIN, began


def _is_on_the_way(state: State, observed: int, stages: Stages) -> bool:
    """Tell whether a run made whole comes to this state, and doesn't end before it."""
    history = History.from_checkpoint(state)
    if not stages.lead_to(history, observed, state[DROPPED]):
        return False
    if observed <= stages.measure:
        return True
    stopped_at = stages.judge(history).stopped_at
    return bool(np.isin(stopped_at, (0, observed)).any())
