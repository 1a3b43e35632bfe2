"""What a slice of lanes costs. The figures are fitted to one core of an AMD Zen 5."""

import math
import time
from collections.abc import Sequence

import numpy as np

from poresweep.kernels.monte_carlo.blocking import Tally
from poresweep.kernels.monte_carlo.lane_graph import FEWEST_SLOTS, LaneGraph
from poresweep.kernels.monte_carlo.lanes import Lanes, width_for
from poresweep.kernels.samples import streams
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.methods import footprint
from poresweep.sweep.methods.base import Cost, Slice, Task

_LARGEST_TRIAL = 1_000_000  # cells
_TRIAL_SECONDS = 0.05
_LONGEST_TRIAL = 1000  # MCSS
_TRIALS = 5
_SUMS_BYTES = 200  # of one chain and one degree


def sweep_seconds(medium: Medium, chains: int, *, observed: bool, count_cells: bool) -> float:
    """Of one MCSS of all chains."""
    cells, width = medium.cell_count(), width_for(chains)
    slots = max(medium.mean_degree(), FEWEST_SLOTS)
    working = 3 + slots + width * (0.1 + 0.015 * slots)
    megabytes = cells * (width / 8 + 6 * slots) / 1e6
    waiting = (slots + 2) * (0.4 + width / 128) * 0.25 * math.log2(max(megabytes / 2, 1))
    looking = 0.0
    if observed:
        by_cell = 0.5 + width * (0.005 + 0.03 * medium.has_volumes() + 0.35 * count_cells)
        looking = cells * by_cell + 200 + 30 * chains
    return 1e-9 * (cells * (working + waiting) + 200 + looking)


def overhead(medium: Medium, tasks: Sequence[Task]) -> Cost:
    """Of the sample, its layout, the anchors and the results, and the memory of them all."""
    cells, degree = medium.cell_count(), medium.mean_degree()
    temperatures = len({task["T"] for task in tasks})
    seconds = cells * (1 + degree) * (0.15e-6 + 0.03e-6 * temperatures) + len(tasks) * 2e-4
    by_cell = 110 + 0.5 * width_for(len(tasks))
    sums = len(tasks) * len(medium.degrees()) * _SUMS_BYTES
    return Cost(seconds, footprint.with_sample(medium, by_cell, 55, sums))


def calibrate(work: Slice, *, count_cells: bool) -> float:
    """Time the slice's own lanes. A random graph stands in for a medium that is too large."""
    medium = work.medium()
    if medium.cell_count() > _LARGEST_TRIAL:
        degree = min(max(round(medium.mean_degree()), 1), 20)
        medium = RandomGraph.read({"cells": _LARGEST_TRIAL, "degrees": {str(degree): 1}})
    sample = medium.sample(work.seed, 0)
    T, mu = (np.array([task[axis] for task in work.tasks], float) for axis in ("T", "mu"))
    graph, own = LaneGraph.of(sample), streams.raw(0, len(T))
    lanes = Lanes(sample, graph, 0, T, mu, own, count_cells=count_cells)
    expected = sweep_seconds(medium, len(T), observed=True, count_cells=count_cells)
    sweeps, taken = min(math.ceil(_TRIAL_SECONDS / expected), _LONGEST_TRIAL), []
    for _ in range(_TRIALS):  # the first may compile
        tally = Tally.zeros(len(T), len(graph.kinds), sweeps)
        began = time.process_time()
        tally.add(lanes.observe(sweeps, 1), 0, sweeps)
        taken.append(time.process_time() - began)
    return float(np.median(taken)) / (sweeps * expected)
