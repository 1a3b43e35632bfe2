"""Time `bethe`, `mean-field` and `ground-state` on one core, for 100 values of μ.

The theories are timed for both starts together, with the building of the sample left out.
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.lattice import Lattice
from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.media.sba15 import Sba15
from poresweep.sweep.methods.sample_theory.ground_state import GroundState
from poresweep.sweep.methods.sample_theory.message_passing import Bethe, MeanField

METHODS = {"bethe": Bethe, "mean-field": MeanField, "ground-state": GroundState}


@dataclass
class Work:
    """A slice with no store behind it."""

    of: Medium
    built: Sample
    mu: np.ndarray
    tasks: list

    def whole(self, axis):
        return self.mu

    def medium(self):
        return self.of

    def sample(self):
        return self.built

    def saved(self):
        return [None]


def solve(method, work):
    computation = method.compute(work)
    try:
        while True:
            next(computation)
    except StopIteration as end:
        return end.value[0]


def measure(name, label, medium, T, mu):
    method, sample = METHODS[name](), medium.sample(1, 0)
    tasks = [{"T": T, "start": start} for start in method.own_axes().get("start", [None])]
    began = time.process_time()
    found = [solve(method, Work(medium, sample, mu, [task])) for task in tasks]
    seconds = time.process_time() - began
    unconverged = sum(int((results.get("converged", np.ones(1)) == 0).sum()) for results in found)
    return f"{name:13} {label:22} {sample.cells:>10,} {T:>5} {seconds:>8.1f} {unconverged:>12}"


def cases(name, cells, side):
    def cubic(length, width):
        wmf = {"mean": 0, "width": width}
        return Lattice.read({"lattice": "cubic", "size": [length] * 3, "wmf": wmf})

    mu = np.linspace(-6, 0, 100)
    if name == "ground-state":
        channels = {"size": [side] * 3, "micropores": 0.2, "wall": {"mean": 0.5, "width": 0.2}}
        yield "cubic, width 1.2", cubic(side, 1.2), 0, mu
        yield "cubic, near the jump", cubic(side, 1.1), 0, np.linspace(-3.05, -2.95, 100)
        yield "sba15", Sba15.read(channels), 0, mu
    else:
        graph = RandomGraph.read({"cells": cells, "degrees": {"4": 0.77, "10": 0.23}})
        yield "4/10 graph", graph, 1.0, mu
        yield "cubic, width 1.5", cubic(round(cells ** (1 / 3)), 1.5), 0.3, mu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=125_000, help="try 1000000")
    parser.add_argument("--side", type=int, default=50, help="of the ground state's lattices")
    parser.add_argument("--only", choices=METHODS)
    options = parser.parse_args()
    print(f"{'method':13} {'medium':22} {'cells':>10} {'T':>5} {'seconds':>8} {'unconverged':>12}")
    for name in [options.only] if options.only else METHODS:
        for case in cases(name, 1000, 4):  # compiles the kernels
            measure(name, *case)
        for case in cases(name, options.cells, options.side):
            print(measure(name, *case), flush=True)


if __name__ == "__main__":
    main()
