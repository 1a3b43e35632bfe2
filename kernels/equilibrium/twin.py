"""The two moves of `equilibrium` in plain Python, for one chain or one pair of chains.

A chain has a `coupling` and a `field` for each cell, as one lane of `Rungs` does, but in natural
logarithms. The kernels make the same choices from the same uniform numbers, but for rounding.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Floats
from poresweep.kernels.samples.sample import Sample


class Chain(NamedTuple):
    """A state and its weight. At T and μ, the coupling is 1/T and the field is (wmf + μ)/T."""

    coupling: float
    field: Floats
    full: Bools

    def log_weight(self, sample: Sample) -> float:
        bound = sample.wff[self.full[sample.bonds].all(axis=1)].sum()
        return float(self.coupling * bound + self.field[self.full].sum())


def draw_forest(
    sample: Sample,
    chain: Chain,
    cells: Sequence[int],
    uniform: Callable[[int], float],
) -> None:
    """Draw the states of `cells` from their exact law, given the states of all the others.

    The cells form a forest, and each comes after its parent. `uniform` gives a cell's number.
    """
    place = {cell: k for k, cell in enumerate(cells)}
    field = {}
    for cell in reversed(cells):
        field[cell] = chain.field[cell]
        for other, wff in _bonds_of(sample, cell):
            pull = chain.coupling * wff
            if other not in place:
                field[cell] += pull * chain.full[other]
            elif place[other] > place[cell]:  # a child, which is summed over
                field[cell] += np.logaddexp(0, field[other] + pull) - np.logaddexp(0, field[other])

    for cell in cells:
        for other, wff in _bonds_of(sample, cell):
            if other in place and place[other] < place[cell]:  # the parent, which has been drawn
                field[cell] += chain.coupling * wff * chain.full[other]
        u = uniform(cell)
        chain.full[cell] = math.log(u / (1 - u)) < field[cell]


def exchange(sample: Sample, one: Chain, other: Chain, uniform: Callable[[int], float]) -> None:
    """Offer each cluster of two or more cells on which the chains differ, by Metropolis's rule.

    `uniform` gives the number of a cluster from its first cell.
    """

    def swap(cluster: list[int]) -> None:
        one.full[cluster], other.full[cluster] = other.full[cluster], one.full[cluster]

    for cluster in _clusters(sample, one.full != other.full):
        if len(cluster) > 1:
            before = one.log_weight(sample) + other.log_weight(sample)
            swap(cluster)
            gain = one.log_weight(sample) + other.log_weight(sample) - before
            if not math.log(uniform(cluster[0])) < gain:
                swap(cluster)


def _clusters(sample: Sample, among: Bools) -> Iterator[list[int]]:
    waiting = set(np.flatnonzero(among).tolist())
    while waiting:
        cluster = [min(waiting)]
        waiting.remove(cluster[0])
        for cell in cluster:
            joined = waiting & {other for other, _ in _bonds_of(sample, cell)}
            cluster += joined
            waiting -= joined
        yield cluster


def _bonds_of(sample: Sample, cell: int) -> Iterator[tuple[int, float]]:
    for (i, j), wff in zip(sample.bonds.tolist(), sample.wff.tolist(), strict=True):
        if cell in (i, j):
            yield i + j - cell, wff
