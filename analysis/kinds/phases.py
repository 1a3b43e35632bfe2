"""The kind of `phases` runs: the critical and triple points of an infinite random graph."""

from collections.abc import Iterable, Mapping

import xarray as xr

from poresweep.analysis.kinds.general import GeneralKind
from poresweep.analysis.statistics.means import converged_only


class PhasesKind(GeneralKind):
    """Special points, and no isotherm."""

    methods = ("phases",)
    marks = ("critical_T",)
    serves = ("critical_lines",)
    advice: Mapping[str, str] = {
        "phase_diagram": "pass it second, as in phase_diagram(cavity, phases)",
        "finite_size": "its graph is infinite, and it stores its critical_T",
        **dict.fromkeys(
            ["compare", "stability", "isosteric_heat", "transitions", "hysteresis_loop"],
            "it holds special points but no isotherm, which a cavity run of its medium gives",
        ),
    }
    has_special_points = True

    meets_theory = False
    unusable = "Not converged, and left out: {where}."

    def plotted(self, ds: xr.Dataset) -> Iterable[str]:
        """Return none, since its points have a figure and tables of their own."""
        return ()


def found_points(ds: xr.Dataset) -> xr.Dataset:
    """Return a run's special points, with NaN where their search is not done or didn't converge."""
    names = [str(name) for name in ds.data_vars]
    of_points = [name for name in names if name.startswith(("critical_", "triple_", "end_"))]
    return xr.Dataset({name: converged_only(ds, name, _flag(name, names)) for name in of_points})


def _flag(name: str, names: list[str]) -> str:
    """Return the flag of the search that gave a result: along T or an axis, or for end points."""
    point, _, quantity = name.partition("_")
    if name == "end_converged":
        return "done"  # The flag itself stays, to say why its points are NaN.
    if point == "end":
        return "end_converged"
    for flag in names:
        axis = flag.removeprefix("converged_")
        if axis != flag and f"{quantity}_".startswith(f"{axis}_"):
            return flag
    return "converged"
