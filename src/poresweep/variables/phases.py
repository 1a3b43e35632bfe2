"""The results of `phases`. With `solve_for`, some are named after the user's axis."""

import functools
from dataclasses import replace

from poresweep.variables import common
from poresweep.variables.catalogue import Catalogue, ResultGroup
from poresweep.variables.declaration import ENERGY_UNIT, Labelled, Padded, Variable

CRITICAL = Padded("critical", "critical point, by density", 0, "critical_points")
TRIPLE = Padded("triple", "triple point, by density", 0, "triple_points")
PHASE = Labelled("phase", "coexisting phase, by rising density", (0, 1, 2))

CONVERGED = Variable(
    "converged", "1 if the search explained every change and met its tolerance, else 0"
)
_OF_A_CRITICAL_POINT = (
    Variable("critical_T", "critical temperature", ENERGY_UNIT),
    Variable("critical_mu", "critical chemical potential", ENERGY_UNIT),
    Variable("critical_rho", "critical density"),
    Variable(
        "critical_stable",
        "1 in equilibrium, 0 if another phase hides it",
        note="That phase has a lower free energy.",
    ),
    Variable("critical_error", "discretisation error of a critical point"),
)
_OF_A_TRIPLE_POINT = (
    Variable("triple_T", "temperature of a triple point", ENERGY_UNIT),
    Variable("triple_mu", "chemical potential of a triple point", ENERGY_UNIT),
    Variable(
        "triple_rho",
        "densities at a triple point",
        dims=("phase",),
        note="The middle one orders the triple points.",
    ),
    Variable("triple_error", "discretisation error of a triple point"),
)
_OF_A_SEARCH = (
    *(variable.by("critical") for variable in _OF_A_CRITICAL_POINT),
    *(variable.by("triple") for variable in _OF_A_TRIPLE_POINT),
    CONVERGED,
)


def solved_name(name: str, axis: str) -> str:
    """Return the name of a result of the search along an axis, from that of the search along T.

    For the axis `f`, `critical_T` becomes `critical_f`, and `critical_mu` becomes `critical_f_mu`.
    """
    point, _, quantity = name.partition("_")
    if quantity in ("T", ""):
        return f"{point}_{axis}"
    return f"{point}_{axis}_{quantity}"


def _solved(variable: Variable, axis: str) -> Variable:
    """Return a result of the search along an axis, which is made at each T."""
    solved = replace(variable, name=solved_name(variable.name, axis), without=(axis,), note="")
    if variable.name.endswith("_T"):
        long_name = f"{axis} at which this temperature has a {variable.dims[0]} point"
        return replace(solved, long_name=long_name, units="1")
    return solved


def _of_end_points(axis: str) -> tuple[Variable, ...]:
    def at_end_point(name: str, quantity: str, units: str = "1", note: str = "") -> Variable:
        long_name = f"{quantity} at a critical end point"
        return Variable(name, long_name, units, ("critical",), ("T", axis), note=note)

    return (
        at_end_point(f"end_{axis}", axis, note="End points are those within both ranges."),
        at_end_point("end_T", "temperature", ENERGY_UNIT),
        at_end_point("end_mu", "chemical potential", ENERGY_UNIT),
        at_end_point("end_rho", "critical density"),
        at_end_point("end_rho_other", "density of the coexisting phase"),
        at_end_point("end_error", "discretisation error"),
        replace(CONVERGED, name="end_converged", without=("T", axis)),
    )


@functools.cache
def results(axis: str = "f") -> Catalogue:
    """Return the results, with the names that they have if `solve_for` names this axis."""
    solved = tuple(_solved(variable, axis) for variable in _OF_A_SEARCH)
    return Catalogue(
        groups=(
            ResultGroup(common.without("T", *_OF_A_SEARCH)),
            ResultGroup(solved + _of_end_points(axis), when=("solve_for",)),
        ),
        dimensions=(CRITICAL, TRIPLE, PHASE),
        note="It searches from the least to the greatest T of the axis, and has no μ axis. The "
        f'table is for `solve_for = "{axis}"`: read the name of your own axis for `{axis}`. With '
        '`ensemble = "sample"` the axes include `replica`.',
    )
