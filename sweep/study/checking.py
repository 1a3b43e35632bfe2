"""The checks of a run that need its axes, its medium and its settings together.

Each raises `BadKey`, at a key that is relative to the run's table.
"""

import math
from collections.abc import Iterable, Mapping

from poresweep import roles
from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.sweep.methods.base import Method
from poresweep.sweep.methods.contract import check_declarations, check_whole_axes
from poresweep.sweep.study import reserved
from poresweep.sweep.study.axes import Axis
from poresweep.sweep.study.runs import Run
from poresweep.sweep.study.template import Point
from poresweep.sweep.tables import at_key

MOST_POINTS = 100_000_000  # rank 0 keeps about 10 bytes for each
MOST_VARIANTS = 200_000  # rank 0 reads each of them, and keeps about 15 kB


def check_axes(run: Run) -> None:
    """Check that the method takes the run's axes, and that they are not too long."""
    method = run.method.at(run.first_point)
    if run.by_pressure and run.fluid is None:
        raise BadKey("axes.pressure", "needs a [fluid] table; add one, or give mu")
    T = run.axes.get(roles.T.name)
    if T is not None and T.values[0] == 0:
        if not method.takes_zero_temperature:
            raise BadKey("axes.T", f"must be above 0 for {run.method.kind}, not 0")
        if run.by_pressure:
            raise BadKey("axes.T", "must be above 0 with a pressure axis; give mu")
    if run.method_is_extension:
        check_whole_axes(method)
    for role in method.whole_axes():
        if role in run.method.uses:
            raise BadKey("", f"{run.method.kind} takes all of {role}, so no setting may use it")
        if role in run.text_axes:
            problem = f"{run.method.kind} can't work along {role}, which holds text"
            raise BadKey("", f"{problem}; name an axis of numbers")
    if run.points > MOST_POINTS:
        raise BadKey("", f"has {run.points:,} points, above {MOST_POINTS:,}; shorten an axis")
    check_variant_count(run.axes[role] for role in run.varying)


def check_variant_count(varying: Iterable[Axis]) -> None:
    if math.prod(map(len, varying)) > MOST_VARIANTS:
        raise BadKey("", f"has over {MOST_VARIANTS:,} media and settings; shorten an axis")


def check_variant(run: Run, point: Point, values: Mapping[str, Array]) -> None:
    """Check one pair of settings and medium, against all `values` of the run's axes."""
    method = run.method.at(point)
    with at_key("medium"):
        medium = run.medium.at(point)
        if roles.REPLICA.name in run.axes:
            medium.check_sample()
    _check_same_axes(method, run.method.at(run.first_point))
    if run.method_is_extension:
        check_declarations(method, medium)
    method.check(medium, values)
    method.check_between(lambda **axes: run.medium.at({**point, **axes}), values)
    results = [result.name for result in (*method.variables(medium), *method.dimensions(medium))]
    reserved.check_beside_results(run.axes, run.method.kind, results)


def _check_same_axes(method: Method, first: Method) -> None:
    """Refuse settings that would give a run other axes at one point than at its first."""
    own, expected = method.own_axes(), first.own_axes()
    if own.keys() != expected.keys() or method.whole_axes() != first.whole_axes():
        raise BadKey("", "its settings change which axes it has; write a run for each")
    if own.get(roles.START.name) != expected.get(roles.START.name):
        raise BadKey("start", 'is an axis by itself; list its values, as in ["empty", "full"]')
    if own != expected:
        raise BadKey("replicas", "must be the same at every point; use one run for each number")
