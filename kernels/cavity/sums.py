"""The law of a cell's `wmf` plus the messages that it receives.

Mixed over the groups of cells it is a polynomial in the laws of u, with convolution as the product
and the laws of `wmf` as coefficients. Horner's rule evaluates it. Only a window of nodes is kept:
a field beyond it is saturated, and stays on the window's first or last node.

Every weight keeps its relative accuracy, however small. At low T a metastable phase can amplify a
stray weight of 1e-16 until it takes over, which rules out both FFTs and "1 minus the rest".
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.cavity.grid import ORDER, Weights, stencil
from poresweep.kernels.jit import jit, jit_with

ADD_WMF, CONVOLVE = 0, 1
_NEGLIGIBLE_WEIGHT = 1e-60  # of a message; the rarest cells that are kept weigh about 1e-35


class Term(NamedTuple):
    """One term of a polynomial: factor × a group's law of `wmf` × powers of the laws of u."""

    group: int
    factor: float
    powers: tuple[int, ...]  # by bond type


class Program(NamedTuple):
    """Steps on rows of weights. The first rows end up holding the polynomials.

    (ADD_WMF, row, group, 0) adds a group's law of `wmf`, times the step's factor.
    (CONVOLVE, row, type, source) adds the source row convolved with a law of u, and clears it.
    """

    steps: Ints
    factors: Floats
    rows: int


class Laws(NamedTuple):
    """Several `Weights`, end to end. Law i has the nodes from `first[i]` and the given slice."""

    first: Ints
    bounds: Ints
    values: Floats

    @classmethod
    def of(cls, laws: Sequence[Weights]) -> "Laws":
        return cls(
            np.array([law.first for law in laws], dtype=np.int64),
            np.cumsum([0, *(len(law.values) for law in laws)]),
            np.concatenate([np.zeros(0), *(law.values for law in laws)]),
        )


def horner(polynomials: Sequence[Sequence[Term]]) -> Program:
    """Return the program that evaluates these polynomials, by Horner's rule in each bond type."""
    steps: list[tuple[int, int, int, int]] = []
    factors: list[float] = []

    def add(terms: Sequence[Term], t: int, into: int) -> None:
        if terms and t == len(terms[0].powers):
            steps.extend((ADD_WMF, into, term.group, 0) for term in terms)
            factors.extend(term.factor for term in terms)
            return
        by_power = defaultdict(list)
        for term in terms:
            by_power[term.powers[t]].append(term)

        def row(power: int) -> int:
            if power == 0:
                return into
            return len(polynomials) + 2 * t + power % 2  # each type alternates between two rows

        for power in range(max(by_power, default=-1), -1, -1):
            add(by_power[power], t + 1, row(power))
            if power:
                steps.append((CONVOLVE, row(power - 1), t, row(power)))
                factors.append(1.0)

    for index, terms in enumerate(polynomials):
        add(terms, 0, index)
    table = np.array(steps, dtype=np.int64).reshape(-1, 4)
    return Program(
        table, np.array(factors), max(len(polynomials), int(table[:, 1].max(initial=0)) + 1)
    )


@jit_with(fastmath={"contract"})
def _add_scaled(out: Floats, factor: float, values: Floats) -> None:
    for i in range(len(values)):
        out[i] += factor * values[i]


@jit
def _convolve(row: Floats, low: int, high: int, law: Floats, first: int, out: Floats) -> float:
    """Add row[low:high], convolved with a law, to `out`.

    Weight that lands beyond an end of `out` stays on that end. Return the first moment that the top
    so cuts off, which the free energy needs.
    """
    top = len(out) - 1
    beyond = moment = excess = 0.0  # of the entries that the shift takes past the top
    kept = high
    for k in range(len(law)):
        shift = first + k
        while kept > low and kept - 1 + shift > top:
            kept -= 1
            beyond += row[kept]
            moment += row[kept] * (kept - top)
        if abs(law[k]) > _NEGLIGIBLE_WEIGHT:
            start = min(max(low, -shift), kept)
            for i in range(low, start):
                out[0] += law[k] * row[i]
            if start < kept:
                _add_scaled(out[start + shift : kept + shift], law[k], row[start:kept])
            out[top] += law[k] * beyond
            excess += law[k] * (moment + shift * beyond)
    return excess


@jit
def field_laws(
    program: Program, wmf: Laws, u: Laws, bottom: int, top: int, flag: Array
) -> tuple[Floats, Floats]:
    """Run a program on the nodes `bottom` to `top`. Return its rows and their cut-off moments.

    A hub of q bonds takes q steps on about q nodes, so one call can last for minutes.
    """
    size = top - bottom + 1
    rows, excess = np.zeros((program.rows, size)), np.zeros(program.rows)
    low, high = np.empty(program.rows, np.int64), np.zeros(program.rows, np.int64)
    low[:] = size
    for step in range(len(program.steps)):
        if flag[0]:
            break
        into, which, source = program.steps[step, 1], program.steps[step, 2], program.steps[step, 3]
        if program.steps[step, 0] == ADD_WMF:
            law = wmf.values[wmf.bounds[which] : wmf.bounds[which + 1]]
            start, factor = wmf.first[which] - bottom, program.factors[step]
            end = start + len(law)
            for i in range(len(law)):
                rows[into, min(max(start + i, 0), size - 1)] += factor * law[i]
                excess[into] += factor * law[i] * max(0, start + i - size + 1)
        else:
            law = u.values[u.bounds[which] : u.bounds[which + 1]]
            cut = _convolve(
                rows[source], low[source], high[source], law, u.first[which], rows[into]
            )
            excess[into] += excess[source] + cut
            start, end = low[source] + u.first[which], high[source] + u.first[which] + len(law) - 1
            rows[source, low[source] : high[source]] = 0.0
            low[source], high[source], excess[source] = size, 0, 0.0
        low[into] = min(low[into], max(start, 0), size - 1)
        high[into] = max(high[into], min(end, size), 1)
    return rows, excess


@jit
def linearise(
    program: Program,
    wmf: Laws,
    first: Ints,
    bounds: Ints,
    sends: Floats,
    window: tuple[int, int, int, int],
    step: float,
    z: Floats,
    flag: Array,
) -> Floats:
    """Linearise one iteration F at z = (p, μ). Row i is dF/dz_i, and the last row is F itself.

    `sends[i, j]` is the weight that the j-th node of h puts on entry i of p. The window holds the
    lowest and the highest of those nodes, the most that messages can add, and the lowest node that
    a sum can reach.
    """
    lowest, highest, reach, floor = window
    n, types, span = len(z) - 1, len(first), highest - lowest + 1
    weights, slopes = np.empty(ORDER), np.empty(ORDER)
    shift = stencil(z[n] / step, weights, slopes)
    for j in range(ORDER):
        slopes[j] /= step
    top = highest - shift
    bottom = min(max(lowest - shift - ORDER - reach, floor), lowest - shift)
    rows, _ = field_laws(program, wmf, Laws(first, bounds, z), bottom, top, flag)
    size = top - bottom + 1
    linear = np.empty((n + 2, n))
    h, below = np.empty(size), np.zeros(size + 1)
    for t in range(types):
        # What each entry of z, and then z as it is, makes of the law of h.
        fields = np.zeros((n + 2, span))
        for s in range(types):
            h[:] = 0.0
            _convolve(rows[types * (t + 1) + s], 0, size, weights, 0, h)
            for j in range(size):
                below[j + 1] = below[j] + h[j]
            beyond, kept = 0.0, size
            for i in range(bounds[s], bounds[s + 1]):
                node = first[s] + i - bounds[s]
                while kept > max(size - node, 0):
                    kept -= 1
                    beyond += h[kept]
                start = min(max(size - span - node, 0), kept)
                if start < kept:
                    _add_scaled(fields[i, start + node + span - size :], 1.0, h[start:kept])
                fields[i, 0] += below[start]
                fields[i, span - 1] += beyond
        _convolve(rows[t], 0, size, slopes, span - size, fields[n])
        _convolve(rows[t], 0, size, weights, span - size, fields[n + 1])
        block = np.dot(fields, sends[bounds[t] : bounds[t + 1]].T)
        for row in range(n + 2):
            for i in range(bounds[t], bounds[t + 1]):
                linear[row, i] = block[row, i - bounds[t]]
    return linear
