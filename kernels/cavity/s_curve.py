"""Follow the solutions from the empty end to the full one, through every turn.

They form one curve, which is S-shaped where there is a transition. Along a *phase* μ rises. The
stretch between two phases, along which μ falls, is a *loop*. The curve is followed by its length s,
in steps that shrink wherever a narrow loop or phase could hide. Lengths are in units of T.
"""

import contextlib
import math
from collections.abc import Callable, Generator
from functools import partial
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity.equations import CurvePoint, Equations, Unsolved
from poresweep.kernels.cavity.newton import tame

R = TypeVar("R")
# A computation that yields between its steps, so that its caller can drop it.
Steps: TypeAlias = Generator[None, None, R]

NOISE = 1e-6  # a loop whose slope stays above −NOISE is too shallow to tell from none

# What one step may do. Within these limits a cubic through its ends follows the curve.
_TURN = 0.3  # the most that the heading may turn, in radians
_STRAY = 0.15  # the furthest that it may end from the tangent
_HIDDEN_SHARE = 0.025  # by which the chord's slope may differ from its ends' mean, as a share
_HIDDEN_FLOOR = 2e-4  # and at least, so that the steps don't vanish at a spinodal
# A loop raises some mean message by a part of its whole range, so that is crossed in several steps.
_FEWEST_PARTS = 8
_MORE_PARTS_IF_FLAT = 24  # a loop opens where the slope is near zero
_FLAT_SLOPE = 0.2  # below it the further parts set in, and all of them at a slope of zero

# The length of the steps. A step's strain is 1 if it just meets the limits above.
_FIRST_STEP = 4  # at the empty end the curve is straight
_CAREFUL_STEP = 0.05  # from a point whose surroundings are unknown
_MOST_STRAIN = 1.4  # a step a little over the limits isn't worth repeating
_AIMED_STRAIN = 0.9  # a little under the limits, so that the next step is seldom refused
_MOST_GROWTH = 2.0  # so that a straight stretch can't throw a step far into the next turn
_CUT_IF_STRAINED, _CUT_IF_UNSOLVED = 0.5, 0.4  # a step with no solution was further off
_SHORTEST_ON_PHASE = 1e-6  # a phase is followed to its very end
_SHORTEST_ON_LOOP = 4e-3  # in a loop, shorter steps mean a fork, which a leap gets past

# A leap iterates with the mean message pinned, and moves μ to hold it there.
_LEAP_LENGTHS = 8  # that are tried, each twice the last
_LEAP_TRIES = (10, 30, 90)  # the iterations after which Newton's method is tried
_LEAP_DAMPING = 0.7  # the share of each iteration that is taken, so that it doesn't oscillate

# Limits that only a lost curve reaches.
_MOST_POINTS = 20_000
_MOST_LEAPS = 50
_MOST_HALVINGS = 30  # around one extremum of the slope

# Spinodals.
_SMOOTH_FOLD = 0.5  # the least cosine between two headings that a cubic can still join
_FOLD_PRECISION = 1e-8  # in length; μ is at an extremum there, so its error is far smaller
_FOLD_SLOPE = 1e-2  # the most that is left at a spinodal, however sharp its turn
_FIRST_SECANT, _LONGEST_SECANT = 1e-6, 0.03  # short enough to stay within one sharp turn


def finish(steps: Steps[R]) -> R:
    """Run a computation to its end, and return its result."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def distance(a: CurvePoint, b: CurvePoint) -> float:
    """Return the distance between the places of two points."""
    return math.dist(a.place.tolist(), b.place.tolist())


def height(point: CurvePoint) -> float:
    """Return the sum of the mean messages, which rises along a phase and from one to the next."""
    return float(point.place[:-1].sum())


def interpolate(a: CurvePoint, b: CurvePoint, x: float) -> Floats:
    """Return z on the cubic from a (x = 0) to b (x = 1) that has their tangents."""
    length, y = distance(a, b), 1 - x
    bend = (length * x * y * y) * a.tangent - (length * x * x * y) * b.tangent
    return a.z + x * x * (3 - 2 * x) * (b.z - a.z) + tame(bend, a.equations.bounds)


def where(a: CurvePoint, b: CurvePoint, mu: float) -> float:
    """Return the x at which that cubic has a given μ, by bisection."""
    length, start, rise = distance(a, b), a.mu, b.mu - a.mu
    slope_a, slope_b = length * a.slope, length * b.slope
    x, half = 0.5, 0.25
    while half > 1e-6:
        y = 1 - x
        value = start + x * x * (3 - 2 * x) * rise + x * y * (y * slope_a - x * slope_b)
        x += half if value < mu else -half
        half /= 2
    return x


def between(a: CurvePoint, b: CurvePoint, x: float) -> CurvePoint:
    """Return the solution a share x of the way from a to b."""
    return a.equations.solve(interpolate(a, b, x), a.heading + b.heading)


def ahead(point: CurvePoint, length: float) -> Floats:
    """Return a guess for z, a length further along the tangent."""
    return point.z + tame(length * point.tangent, point.equations.bounds)


def beyond(point: CurvePoint, length: float) -> CurvePoint:
    """Return the solution a length further along the curve."""
    return point.equations.solve(ahead(point, length), point.heading)


def root(
    function: Callable[[float], tuple[float, R]],
    low: tuple[float, float],
    high: tuple[float, float],
    tolerance: float,
) -> R:
    """Find a zero between two pairs (x, value), and return what else `function` gives there.

    This is regula falsi with Anderson and Björck's scaling. Unlike a library's, it starts from
    known values and hands back the last solution, each of which saves a costly evaluation.
    """
    (a, fa), (b, fb) = low, high
    for _ in range(100):
        x = b - fb * (b - a) / (fb - fa)
        value, found = function(x)
        if value * fb < 0:
            a, fa = b, fb
        elif value:
            scale = 1 - value / fb if fb else 0
            fa *= scale if scale > 0 else 0.5
        next_step_is_small = abs(value * (x - b)) <= tolerance * abs(value - fb)
        if value == 0 or next_step_is_small or abs(x - a) < tolerance:
            return found
        b, fb = x, value
    raise Unsolved("a search for a zero did not converge")


def locate(a: CurvePoint, b: CurvePoint, function: Callable[[CurvePoint], float]) -> CurvePoint:
    """Return the zero of a function that changes sign between two neighbouring points."""

    def at(x: float) -> tuple[float, CurvePoint]:
        point = between(a, b, x)
        return function(point), point

    return root(at, (0, function(a)), (1, function(b)), 1e-9)


def fold(inside: CurvePoint, outside: CurvePoint, way: int) -> CurvePoint:
    """Return the end of a phase, which lies between two neighbouring points.

    `way` is 1 if `outside` comes later along the curve, and −1 if it comes earlier.
    """
    if outside.slope < 0 and inside.heading @ outside.heading > _SMOOTH_FOLD:
        with contextlib.suppress(Unsolved):
            a, b = (inside, outside) if way > 0 else (outside, inside)
            return locate(a, b, lambda point: point.slope)
    # At low T a phase of a discrete medium can end in a cusp, which only its own side leads to.
    length = min(distance(inside, outside), inside.equations.T)
    while (length := length / 2) > _FOLD_PRECISION * inside.equations.T:
        with contextlib.suppress(Unsolved):
            if (point := beyond(inside, way * length)).is_phase:
                inside = point
    return inside


def fold_near(point: CurvePoint) -> CurvePoint:
    """Return the spinodal beside a point, by the secant method. Its turn can be very sharp."""
    T = point.equations.T
    length = _FIRST_SECANT * T
    for _ in range(60):
        try:
            before, point = point, beyond(point, length)
        except Unsolved:
            length /= 4
            continue
        if before.slope == point.slope:
            break
        length *= point.slope / (before.slope - point.slope)
        if abs(length) < _FOLD_PRECISION * T and abs(point.slope) < _FOLD_SLOPE:
            return point
        length = min(max(length, -_LONGEST_SECANT * T), _LONGEST_SECANT * T)
    raise Unsolved(f"no spinodal near mu = {point.mu:.6g}")


def trace(equations: Equations) -> Steps[list[CurvePoint]]:
    """Return points of the S-curve, near enough to interpolate, and with one in every loop."""
    start, end = equations.graph.active_range(equations.T)
    points = [equations.settle(equations.filled(start), start)]
    yield from _walk(points, _FIRST_STEP * equations.T, lambda point: point.mu >= end)
    for _ in range(_MOST_LEAPS):
        if points[-1].mu >= end:
            return (yield from _with_extrema(points))
        landing = [(yield from _leap(max(points, key=height)))]
        # A leap that lands on a phase has passed over its spinodal.
        known = max(height(point) for point in points if point.is_phase)
        yield from _walk(landing, -_CAREFUL_STEP * equations.T, partial(_is_outside, known))
        points += [point for point in landing[::-1] if not point.is_phase or height(point) > known]
        yield from _walk(points, _CAREFUL_STEP * equations.T, lambda point: point.mu >= end)
    raise _lost(points[-1])


def trace_phase(point: CurvePoint) -> Steps[list[CurvePoint]]:
    """Return the points of one phase, and one past each of its two spinodals."""
    down, up = [point], [point]
    for points, way in ((down, -1), (up, 1)):
        yield from _walk(
            points, way * _CAREFUL_STEP * point.equations.T, lambda point: not point.is_phase
        )
    return down[:0:-1] + up


def _is_outside(known: float, point: CurvePoint) -> bool:
    """Tell whether a point has left its phase, or is no higher than a phase that is `known`."""
    return not point.is_phase or height(point) <= known


def _lost(point: CurvePoint) -> Unsolved:
    """Return the error for a curve that could not be followed beyond a point."""
    return Unsolved(f"the S-curve at T = {point.equations.T:.6g} was lost near mu = {point.mu:.6g}")


def _walk(
    points: list[CurvePoint], length: float, done: Callable[[CurvePoint], bool]
) -> Steps[None]:
    """Add points, backwards if `length` < 0, until done or stuck."""
    equations = points[-1].equations
    T = equations.T
    while not done(last := points[-1]):
        yield
        if len(points) > _MOST_POINTS:
            raise _lost(last)
        if abs(length) < T * (_SHORTEST_ON_PHASE if last.is_phase else _SHORTEST_ON_LOOP):
            return
        # A step passes over a small part of the rise of each mean message, above all where flat.
        parts = _FEWEST_PARTS + _MORE_PARTS_IF_FLAT * max(0, 1 - abs(last.slope) / _FLAT_SLOPE)
        length /= max(1, parts * abs(length) * np.max(np.abs(last.heading) / equations.extent))
        try:
            point = equations.solve(
                ahead(last, length), last.heading, within=2 * _STRAY * T, rough=True
            )
        except Unsolved:
            length *= _CUT_IF_UNSOLVED
            continue
        strain = _strain(last, point, length)
        if strain > _MOST_STRAIN or not point.forward:
            length *= _CUT_IF_STRAINED
            continue
        points.append(point)
        length *= min(_MOST_GROWTH, _AIMED_STRAIN / (strain + 1e-9))


def _strain(last: CurvePoint, point: CurvePoint, length: float) -> float:
    """Return a step's length over the length that would just resolve the curve."""
    turn = math.dist(last.heading.tolist(), point.heading.tolist())
    stray = math.dist((last.place + length * last.heading).tolist(), point.place.tolist())
    # A narrow loop between two points shows as a chord that is flatter than both tangents.
    chord = (point.mu - last.mu) / math.copysign(distance(last, point), length)
    hidden = abs((last.slope + point.slope) / 2 - chord)
    allowed = _HIDDEN_SHARE * max(abs(last.slope), abs(point.slope)) + _HIDDEN_FLOOR
    # A turn grows as the length, and the other two as its square.
    return max(
        max(turn, 2 * stray / abs(length)) / _TURN,
        math.sqrt(stray / (_STRAY * last.equations.T)),
        math.sqrt(hidden / allowed),
    )


def _leap(last: CurvePoint) -> Steps[CurvePoint]:
    """Get past a fork by iterating with the mean message pinned further on.

    With little or no disorder, the unstable part of the curve is crossed by another one where the
    variance of u starts to grow. Iteration from a broadened law picks the one that is a law.
    """
    equations = last.equations
    T, pin = equations.T, equations.placing[:-1].sum(axis=0)
    for length in T * _CAREFUL_STEP * 2.0 ** np.arange(_LEAP_LENGTHS):
        z, goal = last.z.copy(), pin @ last.z + length
        z[:-1] = np.convolve(z[:-1], [0.25, 0.5, 0.25], "same")
        for iteration in range(1, _LEAP_TRIES[-1] + 1):
            yield
            new, slope = equations.iterate(z)
            # Move μ so that the new law has the pinned mean. Take that law only once μ is near.
            move = min(max((goal - pin @ new) / max(pin @ slope, 1e-12), -T / 2), T / 2)
            z[-1] += move
            if abs(move) < T / 4:
                z[:-1] += _LEAP_DAMPING * (new + move * slope - z)[:-1]
            if iteration in _LEAP_TRIES:
                with contextlib.suppress(Unsolved):
                    point = equations.solve(z, 1 - equations.along_mu, within=T)
                    if point.forward and pin @ point.z > pin @ last.z:
                        return point
    raise _lost(last)


def turns(points: list[CurvePoint]) -> list[tuple[int, int]]:
    """Return each extremum of the slope as (index, sign), with the sign 1 at a minimum."""
    changes = np.sign(np.diff([point.slope for point in points]))
    return [(i + 1, int(b)) for i, (a, b) in enumerate(pairwise(changes)) if a != b and b]


def _with_extrema(points: list[CurvePoint]) -> Steps[list[CurvePoint]]:
    """Add the extrema of the slope that could hide a narrow loop or a narrow phase."""
    for i, sign in reversed(turns(points)):
        for _ in range(_MOST_HALVINGS):
            a, b, c = points[i - 1 : i + 2]
            left, right = distance(a, b), distance(b, c)
            fall, rise = sign * (b.slope - a.slope) / left, sign * (c.slope - b.slope) / right
            curvature = (rise - fall) / (left + right)
            # Go on only if the slope has not crossed zero at b, and still could between a and c.
            if not 0 < sign * b.slope + NOISE < curvature * max(left, right) ** 2:
                break
            yield
            # Halving the longer side closes in on the extremum whatever its shape.
            index = i if left > right else i + 1
            try:
                new = between(points[index - 1], points[index], 0.5)
            except Unsolved:
                break  # across a leap
            points.insert(index, new)
            if sign * new.slope < sign * b.slope:
                i = index  # the new point is the extremum
            elif index == i:
                i += 1  # b still is, and has moved up by one
    return points
