"""The S-curve at one node of a search, and how it differs from the curve at the next node."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from poresweep.kernels.cavity.isotherm import Isotherm
from poresweep.kernels.cavity.s_curve import distance, turns
from poresweep.kernels.cavity.special_points import Dip
from poresweep.kernels.cavity.state import observe

# What on one curve is worth following to the next. Slopes are dμ/ds, which is at most 1.
_SHALLOW_DIP = 0.4  # a minimum with a higher slope is too far from zero to open by the next node
_DEEP_HUMP = -0.2  # a maximum with a lower slope is too far from zero to have been a phase

# How far in density a feature may lie from its match on the next curve.
_LOOP_MARGIN = 0.003  # a loop has a width of its own, and needs little more
_DIP_MARGIN = 0.03  # a dip is a single point
_HUMP_MARGIN = 0.12  # a maximum is broad, so its place moves the most


@dataclass(frozen=True)
class CurveFeature:
    """A loop between two densities, or a dip that may become one."""

    low: float
    high: float
    index: int  # of the point with the least slope
    is_loop: bool

    def meets(self, other: "CurveFeature") -> bool:
        """Tell whether the two features overlap in density."""
        return self.low <= other.high and other.low <= self.high


@dataclass
class SearchNode:
    """The S-curve at one value x of the range."""

    x: float
    curve: Isotherm
    opens: int = 0  # at a stable critical point, the side in x on which its transition lies

    def transitions(self, side: int) -> int:
        """Count the transitions just above x if `side` is 1, or just below it if that is −1."""
        count = len(self.curve.transitions)
        return count + 1 if self.opens == side else count

    @cached_property
    def features(self) -> list[CurveFeature]:
        """The curve's loops, and the minima of its slope that are nearly loops."""
        points, found = self.curve.points, []
        for before, after in pairwise(self.curve.runs):
            low, high = sorted(observe(points[i]).rho for i in (before[-1] + 1, after[0] - 1))
            index = min(range(before[-1], after[0]), key=lambda i: points[i].slope)
            found.append(CurveFeature(low - _LOOP_MARGIN, high + _LOOP_MARGIN, index, is_loop=True))
        inside = {i for run in self.curve.runs for i in run}
        for i, sign in turns(points):
            if sign > 0 and i in inside and points[i].slope < _SHALLOW_DIP:
                rho = observe(points[i]).rho
                found.append(CurveFeature(rho - _DIP_MARGIN, rho + _DIP_MARGIN, i, is_loop=False))
        return found

    @cached_property
    def humps(self) -> list[float]:
        """The densities at which a loop nearly splits, and may have held a phase nearby."""
        points = self.curve.points
        return [
            observe(points[i]).rho
            for i, sign in turns(points)
            if sign < 0 and _DEEP_HUMP < points[i].slope < 0
        ]

    def dip(self, feature: CurveFeature) -> Dip:
        """Return the exact minimum of the slope in a feature."""
        a, b, c = self.curve.points[feature.index - 1 : feature.index + 2]
        return Dip(b, max(distance(a, b), distance(b, c)) / 3).centred()


def hides_a_phase(a: SearchNode, b: SearchNode) -> bool:
    """Tell whether a hump of one node has no maximum of the slope to match it at the other."""
    for one, two in ((a, b), (b, a)):
        for rho in one.humps:
            points = two.curve.points
            theirs = (observe(points[i]).rho for i, sign in turns(points) if sign < 0)
            if not any(abs(other - rho) < _HUMP_MARGIN for other in theirs):
                return True
    return False


def changes_towards(a: SearchNode, b: SearchNode) -> Iterator[tuple[CurveFeature, bool]]:
    """Yield the features of a that may close or open on the way to b, and whether they must.

    A dip may open if b has a loop there. A loop must close if b has none there, and may if it
    shares b's loop with another.
    """
    theirs = [feature for feature in b.features if feature.is_loop]
    for feature in a.features:
        partners = [other for other in theirs if feature.meets(other)]
        if not feature.is_loop:
            if partners:
                yield feature, False
        elif not partners:
            yield feature, True
        elif sum(own.is_loop and own.meets(partners[0]) for own in a.features) > 1:
            yield feature, False
