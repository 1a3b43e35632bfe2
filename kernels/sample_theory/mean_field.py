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


class Equations(NamedTuple):
    """The indices are unsigned, which spares numba its test for negative ones."""

    start: Ints
    neighbour: Ints
    wff: Floats
    wmf: Floats
    mu: float
    beta: float
    rho: Floats


@inline
def _attraction(eq: Equations, cell: int) -> float:
    total, last = 0.0, np.uint64(len(eq.neighbour) - 1)
    for entry in range(eq.start[cell], eq.start[cell + 1]):
        prefetch(eq.rho, eq.neighbour[min(entry + _AHEAD, last)])
        total += eq.wff[entry] * eq.rho[eq.neighbour[entry]]
    return total


@inline
def _update(eq: Equations, cell: int) -> float:
    old: float = eq.rho[cell]
    field = eq.mu + eq.wmf[cell] + _attraction(eq, cell)
    eq.rho[cell] = new = 1 / (1 + math.exp(-eq.beta * field))
    return abs(new - old)


@bare
def sweep(eq: Equations, change: Array) -> float:
    largest = 0.0
    for cell in range(len(change)):
        change[cell] = moved = _update(eq, cell)
        largest = max(largest, moved)
    return largest


@bare
def chase(eq: Equations, queue: Queue, tail: int, level: float, budget: int) -> tuple[int, int]:
    """Update the queue's cells, and the neighbours of any that moves by more than `level`."""
    head = rounds = round_end = 0
    while head < min(tail, budget):
        if head == round_end:
            rounds, round_end = rounds + 1, tail
        prefetch(eq.start, peek(queue, head + 12))
        soon = peek(queue, head + 6)
        prefetch(eq.neighbour, eq.start[soon])
        prefetch(eq.wff, eq.start[soon])
        prefetch(eq.wmf, soon)
        cell = pop(queue, head)
        head += 1
        if _update(eq, cell) > level or rounds == 1:
            for entry in range(eq.start[cell], eq.start[cell + 1]):
                tail = push(queue, tail, eq.neighbour[entry], True)
    return head, rounds


@jit
def energy_and_entropy(eq: Equations) -> tuple[float, float]:
    """Per cell."""
    energy = entropy = 0.0
    for cell, rho in enumerate(eq.rho):
        energy -= rho * (eq.mu + eq.wmf[cell] + _attraction(eq, cell) / 2)
        if 0 < rho < 1:
            entropy -= rho * math.log(rho) + (1 - rho) * math.log1p(-rho)
    return energy / len(eq.rho), entropy / len(eq.rho)
