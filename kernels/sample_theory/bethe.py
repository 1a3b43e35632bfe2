"""The Bethe equations on one sample: belief propagation, bond by bond.

A cell's field is H = μ + wmf + Σu. Along a bond it sends u = T[sp(β(h + w)) − sp(βh)], where h is
H less what that bond brings. In odds, x = e^βH, m = e^βu and K = e^βw, a cell that receives m sends

    m′ = (m + Kx)/(m + x),

which needs no exponential. Where odds could overflow, the same is done in logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.jit import bare, inline, jit
from poresweep.kernels.monte_carlo.vectors import prefetch
from poresweep.kernels.sample_theory.cell_queue import Queue, peek, pop, push

LARGEST_EXPONENT = 690.0  # e^709 overflows
_AHEAD = 48  # bonds, by which the far end's field is fetched early
_SATURATED = 40.0  # 1 + e^−40 is 1
_UNDERFLOW = 745  # e^−745 is 0


class BetheEquations(NamedTuple):
    """The equations of one sample at one T and μ, and the present messages and fields.

    Bond b has the slots 2b and 2b + 1, one at each end.
    """

    cell: Ints  # by slot; unsigned, which spares numba its test for a negative index
    coupling: Floats  # by bond: K, or βw
    message: Floats  # by slot, what its cell receives: m, or βu
    field: Floats  # by cell: x, or βH
    in_logs: bool


@jit
def slots_by_cell(cells: Ints, start: Ints) -> Ints:
    """Return the slots by cell: those of cell i are the entries `start[i]:start[i + 1]`."""
    slots = np.empty(start[-1], np.uint32)
    free = start[:-1].copy()
    for slot, cell in enumerate(cells):
        slots[free[cell]] = slot
        free[cell] += 1
    return slots


@jit
def _softplus(a: float) -> float:
    """Return sp(a) = ln(1 + e^a), with no overflow."""
    return max(a, 0.0) + (math.log1p(math.exp(-abs(a))) if abs(a) < _UNDERFLOW else 0.0)


@jit
def _log_message(h: float, w: float) -> float:
    """Return the message sp(h + w) − sp(h), with all energies in units of T."""
    if min(h, h + w) > _SATURATED:
        return w
    if max(h, h + w) < -_SATURATED:
        return 0.0
    sharp = max(h + w, 0.0) - max(h, 0.0)
    return sharp + math.log((1 + math.exp(-abs(h + w))) / (1 + math.exp(-abs(h))))


@inline
def _update(eq: BetheEquations, bond: int) -> tuple[float, float]:
    """Renew both of a bond's messages, and return the change of βu at each end."""
    a, b = 2 * bond, 2 * bond + 1
    i, j, K = eq.cell[a], eq.cell[b], eq.coupling[bond]
    x_i, x_j, m_i, m_j = eq.field[i], eq.field[j], eq.message[a], eq.message[b]
    if eq.in_logs:
        u_i, u_j = _log_message(x_j - m_j, K), _log_message(x_i - m_i, K)
        eq.message[a], eq.field[i] = u_i, x_i + (u_i - m_i)
        eq.message[b], eq.field[j] = u_j, x_j + (u_j - m_j)
        return abs(u_i - m_i), abs(u_j - m_j)
    gain_i = (m_j + K * x_j) / ((m_j + x_j) * m_i)
    gain_j = (m_i + K * x_i) / ((m_i + x_i) * m_j)
    eq.message[a], eq.field[i] = m_i * gain_i, x_i * gain_i
    eq.message[b], eq.field[j] = m_j * gain_j, x_j * gain_j
    return min(abs(gain_i - 1), 1.0), min(abs(gain_j - 1), 1.0)


@inline
def _fetch_ahead(eq: BetheEquations, bond: int) -> None:
    prefetch(eq.field, eq.cell[min(2 * (bond + _AHEAD) + 1, len(eq.cell) - 1)])


@bare
def sweep(eq: BetheEquations, change: Array) -> float:
    """Update every bond in turn. Fill in `change` by bond, and return its largest value."""
    largest = 0.0
    for bond in range(len(change)):
        _fetch_ahead(eq, bond)
        change[bond] = moved = max(_update(eq, bond))
        largest = max(largest, moved)
    return largest


@bare
def chase(
    eq: BetheEquations, start: Ints, slots: Ints, queue: Queue, tail: int, level: float, budget: int
) -> tuple[int, int]:
    """Update the bonds of the queue's cells, and of any cell that moves by more than `level`.

    Return the number of updates and of rounds. A round is all that was waiting when it began.
    """
    head = rounds = round_end = updates = 0
    while head < tail and updates < budget:
        if head == round_end:
            rounds, round_end = rounds + 1, tail
        # Start loading what the next cells will need, in three stages.
        prefetch(start, peek(queue, head + 12))
        prefetch(slots, start[peek(queue, head + 8)])
        soon = peek(queue, head + 3)
        for entry in range(start[soon], start[soon + 1]):
            prefetch(eq.cell, slots[entry])
            prefetch(eq.message, slots[entry])
            prefetch(eq.coupling, slots[entry] // 2)
        cell = pop(queue, head)
        head += 1
        for entry in range(start[cell], start[cell + 1]):
            bond = slots[entry] // 2
            first, second = _update(eq, bond)
            tail = push(queue, tail, eq.cell[2 * bond], first > level)
            tail = push(queue, tail, eq.cell[2 * bond + 1], second > level)
            updates += 1
    return updates, rounds


@jit
def measure(eq: BetheEquations, wff: Floats, rho: Floats) -> tuple[float, float]:
    """Fill in each cell's ρ, and return ln Z and Σ wff ⟨τ_i τ_j⟩.

    ln Z = Σ_cells sp(βH) − Σ_bonds ln z, where z = 1 + (K − 1) p p′ and p = σ(βh).
    """
    log_Z = bound = 0.0
    for cell, x in enumerate(eq.field):
        if eq.in_logs:
            rho[cell] = 1 / (1 + math.exp(-x))
            log_Z += _softplus(x)
        else:
            rho[cell] = x / (1 + x)
            log_Z += math.log1p(x)
    for bond, K in enumerate(eq.coupling):
        _fetch_ahead(eq, bond)
        a, b = 2 * bond, 2 * bond + 1
        x_i, x_j = eq.field[eq.cell[a]], eq.field[eq.cell[b]]
        m_i, m_j = eq.message[a], eq.message[b]
        if eq.in_logs:
            log_z, both = _log_pair(x_i - m_i, x_j - m_j, K)
        else:
            cell_i, cell_j = 1 / (m_i + x_i), 1 / (m_j + x_j)
            p_i, p_j = x_i * cell_i, x_j * cell_j
            z = m_i * cell_i + p_i * (m_j * cell_j) + K * p_i * p_j  # no cancellation when K ≪ 1
            log_z = math.log1p((K - 1) * p_i * p_j) if z > 0.5 else math.log(z)
            both = K * p_i * p_j / z
        log_Z -= log_z
        bound += wff[bond] * both
    return log_Z, bound


@jit
def _log_pair(h_i: float, h_j: float, w: float) -> tuple[float, float]:
    """Return a bond's ln z and ⟨τ_i τ_j⟩ from its partial fields, by summing over τ_j first."""
    field = h_i + _log_message(h_j, w)
    both = 1 / ((1 + math.exp(-field)) * (1 + math.exp(-h_j - w)))
    return _softplus(field) - _softplus(h_i), both
