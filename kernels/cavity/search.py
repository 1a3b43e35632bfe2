"""Find the special points of a range with no starting guess.

Whole S-curves are traced at a few nodes of the range. Where two neighbours differ in their loops
there is a critical point between them, and where they differ in their number of transitions in a
way that no critical point explains, a triple point.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from poresweep.kernels.cavity.equations import Unsolved
from poresweep.kernels.cavity.graph import Graph
from poresweep.kernels.cavity.isotherm import Isotherm, isotherm
from poresweep.kernels.cavity.nodes import SearchNode, changes_towards, hides_a_phase
from poresweep.kernels.cavity.s_curve import NOISE, Steps, distance, root
from poresweep.kernels.cavity.special_points import Critical, Dip, EndPoint, Family, Triple
from poresweep.kernels.cavity.state import CavityState, observe

# The nodes. A pair of special points that undo each other between two of them is missed.
_T_RATIO = 1.25  # between the nodes of a range of T
_INTERVALS = 8  # of any other range
_WIDE_RANGE = 30  # a range whose ends have a greater ratio is divided geometrically
_TOP_RATIO = 1.05  # the steps in which the highest T comes down to where a transition can be

# When to stop halving. Each halving costs a whole curve, or a solution that failed.
_HALVINGS_FOR_A_PHASE = 5
_HALVINGS_FOR_A_CRITICAL_POINT = 8
_MOST_STEPS_OF_A_DIP = 20  # between two nodes; if it needs more, a node is put between them
_MOST_STEPS_OF_A_LINE = 100  # of critical points, in half an interval of y
_NARROWEST_INTERVAL = 1e-5  # of the range; a loop counts only some 1e-6 from its critical point

_SAME_CRITICAL = 1e-3  # in density and as a share of the range; the density is good to 1e-4
_SAME_LINE = 0.05  # in density, between critical points of one line at neighbouring values of y
_X_PRECISION = 1e-8  # of a critical point, as a share of the interval that brackets it


@dataclass
class Findings:
    """The special points of one range."""

    critical: list[tuple[Critical, bool]] = field(default_factory=list)  # and whether it is stable
    triple: list[Triple] = field(default_factory=list)
    complete: bool = True  # false if two nodes differ in a way that was not explained


def along_T(graph: Graph, low: float, high: float) -> Family:
    """Return the family in which T varies and the graph doesn't."""
    return Family(lambda T: (graph, T), low, high)


def search_T(family: Family) -> Steps[Findings]:
    """Find the special points of a range of T. Where no disturbance can grow, there are none."""
    graph, top = family.at(family.low)[0], family.high
    while top > family.low and graph.growth(top / _TOP_RATIO) < 1:
        top /= _TOP_RATIO
    if top <= family.low or graph.never_has_two_phases():
        return Findings()
    count = math.ceil(math.log(top / family.low, _T_RATIO))
    return (yield from _search(family, np.geomspace(family.low, top, count + 1).tolist()))


def nodes_between(low: float, high: float, intervals: int) -> list[float]:
    """Return values that divide a range evenly, or geometrically if it is wide."""
    space = np.geomspace if 0 < _WIDE_RANGE * low < high else np.linspace
    return list(space(low, high, intervals + 1).tolist())


def search(family: Family) -> Steps[Findings]:
    """Find the special points of a range of some property of the medium, at one T."""
    return (yield from _search(family, nodes_between(family.low, family.high, _INTERVALS)))


def _node(family: Family, x: float) -> Steps[SearchNode]:
    """Trace the curve at one value of the range."""
    return SearchNode(x, (yield from isotherm(family.equations(x))))


def _search(family: Family, values: Sequence[float]) -> Steps[Findings]:
    """Trace the curves at these values, and find the special points between them."""
    findings, nodes = Findings(), []
    for x in values:
        nodes.append((yield from _node(family, x)))
    # Add nodes where a phase may have come and gone between two.
    for a, b in pairwise(nodes.copy()):
        for _ in range(_HALVINGS_FOR_A_PHASE):
            if not hides_a_phase(a, b):
                break
            middle = yield from _node(family, (a.x + b.x) / 2)
            nodes.append(middle)
            a, b = (a, middle) if hides_a_phase(a, middle) else (middle, b)
    # Each critical point becomes a node, so that only triple points are left between two nodes.
    for a, b in pairwise(sorted(nodes, key=lambda node: node.x)):
        found = yield from _critical_points(family, a, b, findings, _HALVINGS_FOR_A_CRITICAL_POINT)
        for critical, opens in found:
            curve = yield from isotherm(critical.equations)
            stable = _rival(critical, curve) is None
            findings.critical.append((critical, stable))
            nodes.append(SearchNode(critical.x, curve, opens if stable else 0))
    findings.critical.sort(key=lambda entry: entry[0].state.rho)
    for a, b in pairwise(sorted(nodes, key=lambda node: node.x)):
        findings.triple += yield from _triple_points(family, a, b, findings)
    findings.triple.sort(key=lambda triple: triple.rho[1])
    return findings


def _critical_points(
    family: Family, a: SearchNode, b: SearchNode, findings: Findings, depth: int
) -> Steps[list[tuple[Critical, int]]]:
    """Return the critical points between two nodes, each with the side in x that has its loop.

    Where one that must exist can't be followed, the interval is halved, up to `depth` times.
    """
    found: list[tuple[Critical, int]] = []
    changes = [
        (one, two, feature, must)
        for one, two in ((a, b), (b, a))
        for feature, must in changes_towards(one, two)
    ]
    # Dips come first. A loop that must close is then skipped if one of them has explained it.
    for one, two, feature, must in sorted(changes, key=lambda change: change[2].is_loop):
        # A loop is open on its own node's side, and a dip opens towards the other node.
        towards_two = 1 if two.x > one.x else -1
        opens = -towards_two if feature.is_loop else towards_two
        if must and any(
            side == opens and feature.low <= known.state.rho <= feature.high
            for known, side in found
        ):
            continue
        try:
            critical = yield from _follow(family, one.dip(feature), one.x, two.x)
        except Unsolved:
            if not must:
                continue
            if not depth:
                findings.complete = False
                continue
            middle = yield from _node(family, (a.x + b.x) / 2)
            found = yield from _critical_points(family, a, middle, findings, depth - 1)
            return found + (yield from _critical_points(family, middle, b, findings, depth - 1))
        if critical and not any(_same(critical, known) for known, _ in found):
            found.append((critical, opens))
    return found


def _same(a: Critical, b: Critical) -> bool:
    """Tell whether two solutions are one critical point."""
    close = abs(a.x - b.x) < _SAME_CRITICAL * (a.family.high - a.family.low)
    return close and abs(a.state.rho - b.state.rho) < _SAME_CRITICAL


def _follow(family: Family, dip: Dip, x: float, end: float) -> Steps[Critical | None]:
    """Follow a dip from x towards `end`, to where it touches zero if it does."""
    step = end - x
    shortest = abs(step) / _MOST_STEPS_OF_A_DIP
    while x != end:
        yield
        goal = end if abs(step) >= abs(end - x) else x + step
        try:
            moved = dip.moved(family.equations(goal, dip.point.equations))
        except Unsolved:
            step /= 2
            if abs(step) < shortest:
                raise
            continue
        if moved.point.slope * dip.point.slope <= 0:
            return _touching(family, {x: dip, goal: moved})
        x, dip = goal, moved
    return None


def _touching(family: Family, known: dict[float, Dip]) -> Critical:
    """Return the critical point between two `known` dips, whose slopes have opposite signs."""

    def at(x: float) -> tuple[float, Critical]:
        nearest = known[min(known, key=lambda other: abs(other - x))]
        known[x] = dip = nearest.moved(family.equations(x, nearest.point.equations))
        return dip.point.slope, Critical(family, x, dip, observe(dip.point))

    a, b = ((x, dip.point.slope) for x, dip in known.items())
    critical = root(at, a, b, _X_PRECISION * abs(a[0] - b[0]))
    if abs(critical.dip.point.slope) > NOISE:
        raise Unsolved("the slope jumps from one minimum to another")
    return critical


def _rival(critical: Critical, curve: Isotherm) -> CavityState | None:
    """Return the phase that hides a critical point by a lower free energy at its μ, if any."""
    own, mu = critical.state, critical.state.mu
    # The nearest branch is the critical point's own.
    _, *apart = sorted(curve.branches, key=lambda b: min(distance(own.point, p) for p in b.points))
    others = [branch.at(mu) for branch in apart if branch.holds(mu)]
    lowest = min([own, *others], key=lambda state: state.free_energy)
    return None if lowest is own else lowest


def _triple_points(
    family: Family, a: SearchNode, b: SearchNode, findings: Findings
) -> Steps[list[Triple]]:
    """Return the triple points between two nodes. Each adds or removes one transition."""
    difference = a.transitions(1) - b.transitions(-1)
    if not difference:
        return []
    if b.x - a.x < _NARROWEST_INTERVAL * max(abs(b.x), family.high - family.low):
        # This near to a critical point, its loop can be too shallow to count.
        if not (a.opens or b.opens):
            findings.complete = False
        return []
    rich = a if difference > 0 else b
    pairs = sorted(pairwise(rich.curve.transitions), key=lambda pair: pair[1].mu - pair[0].mu)
    if abs(difference) == 1:
        for pair in pairs:
            yield
            with contextlib.suppress(Unsolved):
                return [Triple(family, rich.x, *pair).closed((a.x, b.x))]
    middle = yield from _node(family, (a.x + b.x) / 2)
    found = yield from _triple_points(family, a, middle, findings)
    return found + (yield from _triple_points(family, middle, b, findings))


def end_points(
    families: Callable[[float], Family], known: dict[float, Findings]
) -> Steps[list[EndPoint]]:
    """Find where lines of critical points in T stop being stable, between the `known` y."""
    found: list[EndPoint] = []
    bounds = min(known), max(known)
    stable = {y: [point for point, shows in known[y].critical if shows] for y in known}
    for a, b in pairwise(sorted(known)):
        for start, end in ((a, b), (b, a)):
            for critical in stable[start]:
                if len(stable[a]) == len(stable[b]) and any(
                    abs(critical.state.rho - other.state.rho) < _SAME_LINE for other in stable[end]
                ):
                    continue
                point = yield from _until_hidden(families, bounds, critical, start, end)
                if point and not any(np.allclose(point.numbers(), p.numbers()) for p in found):
                    found.append(point)
    return sorted(found, key=lambda point: point.critical.state.rho)


def _until_hidden(
    families: Callable[[float], Family],
    bounds: tuple[float, float],
    critical: Critical,
    y: float,
    end: float,
) -> Steps[EndPoint | None]:
    """Follow a stable critical point from y towards `end`, to where another phase hides it."""
    step, hidden = (end - y) / 2, False
    shortest = abs(step) / _MOST_STEPS_OF_A_LINE
    while y != end and abs(step) > shortest:
        yield
        goal = end if abs(step) >= abs(end - y) else y + step
        try:
            moved = critical.moved(families(goal), critical.equations)
        except Unsolved:  # the step is too long, or the line leaves the range of T
            step /= 2
            continue
        rival = _rival(moved, (yield from isotherm(moved.equations)))
        if rival is None:
            y, critical = goal, moved
            continue
        with contextlib.suppress(Unsolved):
            return EndPoint(families, bounds, goal, moved, rival).closed(
                (min(y, goal), max(y, goal))
            )
        step, hidden = (goal - y) / 2, True
    if hidden:
        raise Unsolved(f"a critical end point near {y:.6g} could not be solved")
    return None
