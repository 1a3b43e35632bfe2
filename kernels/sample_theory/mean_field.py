"""The mean-field equations, ρ_i = σ(β(μ + wmf_i + Σ_j wff_ij ρ_j)).

Each update minimises the grand potential in one ρ_i, so the iteration settles for wff of any sign.
"""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.jit import bare, inline, jit
from poresweep.kernels.monte_carlo.vectors import prefetch
from poresweep.kernels.sample_theory.cell_queue import Queue, peek, pop, push

_AHEAD = np.uint64(64)  # entries, by which a neighbour's density is fetched early


class MeanFieldEquations(NamedTuple):
    """The equations of one sample at one T and μ, and the present densities.

    The indices are unsigned, which spares numba its test for negative ones.
    """

    start: Ints
    neighbour: Ints
    wff: Floats
    wmf: Floats
    mu: float
    beta: float
    rho: Floats


@inline
def _attraction(eq: MeanFieldEquations, cell: int) -> float:
    """Return Σ_j wff_ij ρ_j for one cell i."""
    total, last = 0.0, np.uint64(len(eq.neighbour) - 1)
    for entry in range(eq.start[cell], eq.start[cell + 1]):
        prefetch(eq.rho, eq.neighbour[min(entry + _AHEAD, last)])
        total += eq.wff[entry] * eq.rho[eq.neighbour[entry]]
    return total


@inline
def _update(eq: MeanFieldEquations, cell: int) -> float:
    """Solve one cell's equation with its neighbours fixed, and return the change of its ρ."""
    old: float = eq.rho[cell]
    field = eq.mu + eq.wmf[cell] + _attraction(eq, cell)
    eq.rho[cell] = new = 1 / (1 + math.exp(-eq.beta * field))
    return abs(new - old)


@bare
def sweep(eq: MeanFieldEquations, change: Array) -> float:
    """Update every cell in turn. Fill in `change` by cell, and return its largest value."""
    largest = 0.0
    for cell in range(len(change)):
        change[cell] = moved = _update(eq, cell)
        largest = max(largest, moved)
    return largest


@bare
def chase(
    eq: MeanFieldEquations, queue: Queue, tail: int, level: float, budget: int
) -> tuple[int, int]:
    """Update the queue's cells, and the neighbours of any that moves by more than `level`.

    Return the number of updates and of rounds. A round is all that was waiting when it began.
    """
    head = rounds = round_end = 0
    while head < min(tail, budget):
        if head == round_end:
            rounds, round_end = rounds + 1, tail
        # Start loading what the next cells will need, in two stages.
        prefetch(eq.start, peek(queue, head + 12))
        soon = peek(queue, head + 6)
        prefetch(eq.neighbour, eq.start[soon])
        prefetch(eq.wff, eq.start[soon])
        prefetch(eq.wmf, soon)
        cell = pop(queue, head)
        head += 1
        # The first round's cells moved in the sweep, which their neighbours have yet to follow.
        if _update(eq, cell) > level or rounds == 1:
            for entry in range(eq.start[cell], eq.start[cell + 1]):
                tail = push(queue, tail, eq.neighbour[entry], True)
    return head, rounds


@jit
def energy_and_entropy(eq: MeanFieldEquations) -> tuple[float, float]:
    """Return the energy and the entropy per cell.

    E = −Σ_i ρ_i (μ + wmf_i + ½ Σ_j wff_ij ρ_j),
    S = −Σ_i [ρ_i ln ρ_i + (1 − ρ_i) ln(1 − ρ_i)].
    """
    energy = entropy = 0.0
    for cell, rho in enumerate(eq.rho):
        energy -= rho * (eq.mu + eq.wmf[cell] + _attraction(eq, cell) / 2)
        if 0 < rho < 1:
            entropy -= rho * math.log(rho) + (1 - rho) * math.log1p(-rho)
    return energy / len(eq.rho), entropy / len(eq.rho)
