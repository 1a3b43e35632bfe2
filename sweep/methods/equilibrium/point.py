"""What all the chains of one task have in common: the sample at one T and μ."""

from functools import cached_property

import numpy as np

from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.equilibrium.chains import ALL_LANES, Sweeper
from poresweep.kernels.sample_theory.min_cut import narrow
from poresweep.kernels.samples import streams
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods.anchors import anchors
from poresweep.sweep.methods.base import Task

LADDERS = 3  # from empty, from full, and from the ground state


class Point:
    """It names the task's random streams, and sweeps its chains."""

    def __init__(self, sample: Sample, task: Task, seed: int) -> None:
        self.sample, self.T, self.mu = sample, float(task["T"]), float(task["mu"])
        self._name = streams.key(seed, sample.digest, "equilibrium", task)
        self.sweeper = Sweeper(sample, self.stream("forests"))

    def stream(self, *purpose: str | int) -> int:
        return streams.key(self._name, purpose)

    def filled(self, *lanes: int) -> Ints:
        """Return sets of chains, each with the lanes of these bits full and the others empty."""
        return np.array(lanes, np.uint16)[:, None].repeat(self.sample.cells, axis=1)

    def ladder_starts(self) -> Ints:
        """Return the first states of the ladders.

        Heating forgets a state that is deep but narrow, and both other starts could then agree on
        another. So one ladder begins in the deepest of all.
        """
        return np.vstack([self.filled(0, ALL_LANES), self._ground_state])

    @cached_property
    def series(self) -> dict[str, Floats]:
        """The results of the series about the empty and the full state."""
        return anchors(self.sample, self.T, self.mu)

    @cached_property
    def _ground_state(self) -> Ints:
        fills_at, latest = np.zeros(self.sample.cells, int), np.ones(self.sample.cells, int)
        for _ in narrow(self.sample, np.array([self.mu]), fills_at, latest):
            pass
        return np.where(fills_at == 0, ALL_LANES, 0).astype(np.uint16)
