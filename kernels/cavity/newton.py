"""The compiled parts of a step of Newton's method, and the tests of what it finds.

The signed equations have spurious solutions, with ripples that no law can have. A guess that is
much like a law seldom leads to one, and the tests catch the rest.
"""

import math

import numpy as np

from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.jit import jit, jit_with

# `is_law` smooths the weights with a Gaussian of 2.5 nodes, which is about T. That wipes out the
# ripples that interpolation leaves in a true law, and not the larger ones of a spurious solution.
_SMOOTHING = np.exp(-0.5 * (np.arange(-12, 13) / 2.5) ** 2)
_MOST_NEGATIVE = -2e-3  # what interpolation may leave of a smoothed weight, or of the variance
_RIPPLE_RATIO = 2.5  # the smoothed |weights| of a true law exceed its weights by less than this,
_RIPPLE_FLOOR = 0.1  # but for this much beside a sharp peak

_TAME_SIZE = 0.3  # Σ|change| that is small beside a law's total weight of 1
_MOST_BLURS = 400

# `is_attracting` holds a disturbance's last size against its largest in the second quarter of the
# iterations, by when the quick modes have died.
_ITERATIONS = 40
_MOST_GROWTH = 3  # more than 1, since near a spinodal a disturbance barely decays, and may swing
_DIED_OUT = 1e-9


@jit
def _heaviest(z: Floats, start: int, end: int) -> int:
    """Return the index of the largest weight from `start` to before `end`."""
    best = start
    for i in range(start, end):
        if z[i] > z[best]:
            best = i
    return best


@jit_with(fastmath={"contract"})
def newton_system(linear: Floats, z: Floats, bounds: Ints, held: Floats, T: float) -> Floats:
    """Return the matrix, transposed, and then the right sides for Newton's step and the tangent.

    The equations are p = F, with Σp = 1 in place of that of each law's heaviest node, and
    held·step = 0. Each is divided by the largest weight that can reach its node, so that pivoting
    keeps the relative accuracy of small weights.
    """
    n = len(z) - 1
    system, scale = np.zeros((n + 3, n + 1)), np.zeros(n)
    for i in range(n):
        scale[i] = abs(z[i]) + abs(linear[n + 1, i]) + abs(linear[n, i]) * T + 1e-100
    for sweep in range(2 * n):
        k = sweep if sweep < n else 2 * n - 1 - sweep
        size, row = min(scale[k], 1.0), linear[k]
        for i in range(n):
            scale[i] = max(scale[i], abs(row[i]) * size)
    for i in range(n):
        scale[i] = 1 / scale[i]
    for k in range(n + 1):
        for i in range(n):
            system[k, i] = -linear[k, i] * scale[i]
        system[k, n] = held[k]
    for i in range(n):
        system[i, i] += scale[i]
        system[n + 1, i] = (linear[n + 1, i] - z[i]) * scale[i]
    for t in range(len(bounds) - 1):
        total = _heaviest(z, bounds[t], bounds[t + 1])  # the equation that gives way to Σp = 1
        for k in range(n + 1):
            system[k, total] = 1.0 if bounds[t] <= k < bounds[t + 1] else 0.0
        system[n + 1, total] = 1.0
        for k in range(bounds[t], bounds[t + 1]):
            system[n + 1, total] -= z[k]
    system[n + 2, n] = 1.0
    return system


@jit
def advance(
    z: Floats, steps: Floats, lu: Floats, pivots: Ints, placing: Floats
) -> tuple[float, Floats, Floats, Floats, bool]:
    """Take Newton's step, in place.

    Return its size, the tangent, the place, the heading, and whether the matrix has a positive
    determinant, which tells the way along the curve.
    """
    place, heading = np.zeros(len(placing)), np.zeros(len(placing))
    change, positive = 0.0, True
    for i in range(len(z)):
        z[i] += steps[0, i]
        change += abs(steps[0, i])
        # Each negative pivot changes the determinant's sign, and so does each exchange of rows.
        if lu[i, i] < 0:
            positive = not positive
        if pivots[i] != i:
            positive = not positive
        for t in range(len(place)):
            place[t] += placing[t, i] * z[i]
            heading[t] += placing[t, i] * steps[1, i]
    speed = 0.0
    for t in range(len(place)):
        speed += heading[t] ** 2
    speed = math.sqrt(speed)
    return change, steps[1] / speed, place, heading / speed, positive


@jit
def tame(change: Floats, bounds: Ints) -> Floats:
    """Blur a change of the weights, keeping its mean, until it is small beside a law."""
    for t in range(len(bounds) - 1):
        part = change[bounds[t] : bounds[t + 1]]
        for _ in range(_MOST_BLURS):
            size = 0.0
            for weight in part:
                size += abs(weight)
            if size < _TAME_SIZE:
                break
            share = 0.0
            for i in range(1, len(part) - 1):
                share = (part[i] - share) / 4
                part[i - 1] += share
                part[i] -= 2 * share
                part[i + 1] += share
    return change


@jit
def is_law(z: Floats, bounds: Ints) -> bool:
    """Tell whether the weights, once smoothed, are positive, and their variance is too."""
    half = len(_SMOOTHING) // 2
    for t in range(len(bounds) - 1):
        mean = square = 0.0
        for i in range(bounds[t], bounds[t + 1]):
            mean += z[i] * i
            square += z[i] * i * i
            smoothed = ripple = 0.0
            for j in range(max(bounds[t], i - half), min(bounds[t + 1], i + half + 1)):
                smoothed += z[j] * _SMOOTHING[j - i + half]
                ripple += abs(z[j]) * _SMOOTHING[j - i + half]
            if smoothed < _MOST_NEGATIVE or ripple > _RIPPLE_RATIO * smoothed + _RIPPLE_FLOOR:
                return False
        if square - mean * mean < _MOST_NEGATIVE:
            return False
    return True


@jit
def is_attracting(linear: Floats, z: Floats, bounds: Ints) -> bool:
    """Tell whether plain iteration keeps a rough disturbance of the weights from growing."""
    n = len(z) - 1
    disturbance = np.empty(n)
    for i in range(n):
        disturbance[i] = z[i] * math.sin(i * i)  # irregular, and the same in every run
    halfway = size = 0.0
    for iteration in range(_ITERATIONS + 1):
        for t in range(len(bounds) - 1):
            total = 0.0
            for i in range(bounds[t], bounds[t + 1]):
                total += disturbance[i]
            for i in range(bounds[t], bounds[t + 1]):
                disturbance[i] -= total * z[i]
        size = math.sqrt(np.dot(disturbance, disturbance))
        if size < _DIED_OUT:
            return True
        if _ITERATIONS // 4 < iteration <= _ITERATIONS // 2:
            halfway = max(halfway, size)
        disturbance = np.dot(disturbance, linear[:n])
    return size < _MOST_GROWTH * halfway
