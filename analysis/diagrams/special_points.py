"""Critical, triple and end points, by following coexistence lines to where they stop.

An array here has a last dimension of two: a value and its error.
"""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from poresweep.kernels.arrays import Bools, Floats, Ints

# Nothing is extrapolated further than this many times the span of the points used.
REACH = 2.0


def critical_points(T: Floats, mu: Floats, low: Floats, high: Floats) -> list[Floats]:
    """Return (T, μ, ρ) where a line's jump closes, by rising density. Arrays are by (T, line).

    T is smooth in the square of the jump, as on every random graph. With other exponents the
    error grows, or nothing is found.
    """
    found = []
    for line in range(mu.shape[1]):
        for rows in _ends(np.isfinite(mu[:, line, 0])):
            jump = _difference(high[rows, line], low[rows, line])
            square = np.column_stack([jump[:, 0] ** 2, 2 * jump[:, 0] * jump[:, 1]])
            middle = (low[rows, line] + high[rows, line]) / 2
            point = _extrapolate(square, _exact(T[rows]), mu[rows, line], middle)
            if point is not None:
                found.append(point)
    return sorted(found, key=lambda point: point[2, 0])


def triple_points(T: Floats, mu: Floats, low: Floats, high: Floats) -> list[Floats]:
    """Return (T, μ, three ρ) where two lines meet and a third goes on, by rising density."""
    found = []
    present = np.isfinite(mu[..., 0])
    for a, b in permutations(np.flatnonzero(present.any(axis=0)), 2):
        for rows in _ends(present[:, a] & present[:, b]):
            last, beyond = rows[0], rows[0] + np.sign(rows[0] - rows[1])
            if present[beyond, [a, b]].any() or not low[last, a, 0] < low[last, b, 0]:
                continue
            # Beyond their end, one line must take over the densities of both.
            spans = (low[beyond, :, 0] < high[last, a, 0]) & (high[beyond, :, 0] > low[last, b, 0])
            if not spans.any():
                continue
            point = _extrapolate(
                _difference(mu[rows, b], mu[rows, a]),
                _exact(T[rows]),
                (mu[rows, a] + mu[rows, b]) / 2,
                low[rows, a],
                (high[rows, a] + low[rows, b]) / 2,
                high[rows, b],
            )
            if point is not None:
                point[2:, 0] = point[2:, 0].clip(0, 1)
                found.append(point)
    return sorted(found, key=lambda point: point[3, 0])


def end_points(
    axis: Floats, critical_T: Floats, triple_T: Floats, triple_mu: Floats
) -> list[Floats]:
    """Return (axis, T, μ) where a triple point meets a critical one. Arrays are by (axis, k)."""
    found = []
    for k, critical in product(range(triple_T.shape[1]), range(critical_T.shape[1])):
        gap = _difference(critical_T[:, critical], triple_T[:, k])
        for rows in _ends(np.isfinite(gap[:, 0])):
            T, mu = triple_T[rows, k], triple_mu[rows, k]
            point = _extrapolate(gap[rows], _exact(axis[rows]), T, mu)
            if point is not None:
                found.append(point)
    return found


def _ends(present: Bools) -> Iterator[Ints]:
    """Yield the last two or three rows, last first, at each end of a line inside the grid."""
    rising = np.flatnonzero(present)
    for rows, edge in [(rising, 0), (rising[::-1], len(present) - 1)]:
        if len(rows) >= 2 and rows[0] != edge:
            yield rows[:3]


def _extrapolate(x: Floats, *ys: Floats) -> Floats | None:
    """Return each y at x = 0, or None if x doesn't fall towards 0 or the first y has far to go.

    The error joins those of the points and the polynomial's last term.
    """
    if not (np.diff(abs(x[:, 0])) > 0).all():
        return None
    weights, fewer = _lagrange(x[:, 0]), _lagrange(x[:-1, 0])
    result = np.empty((len(ys), 2))
    for k, y in enumerate(ys):
        slope = (y[1, 0] - y[0, 0]) / (x[1, 0] - x[0, 0])
        value = weights @ y[:, 0]
        noise = np.linalg.norm(weights * np.hypot(y[:, 1], slope * x[:, 1]))
        result[k] = value, np.hypot(noise, value - fewer @ y[:-1, 0])
    along = ys[0][:, 0]
    spans_beyond = (result[0, 0] - along[0]) / (along[0] - along[-1])
    return result if 0 <= spans_beyond <= REACH else None


def _lagrange(x: Floats) -> Floats:
    """Return the weights that give a polynomial's value at 0 from its values at `x`."""
    return np.array([np.prod([b / (b - a) for b in np.delete(x, k)]) for k, a in enumerate(x)])


def _difference(a: Floats, b: Floats) -> Floats:
    return np.column_stack([a[:, 0] - b[:, 0], np.hypot(a[:, 1], b[:, 1])])


def _exact(values: Floats) -> Floats:
    return np.column_stack([values, np.zeros(len(values))])
