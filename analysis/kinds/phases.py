"""The kind of `phases` runs: the critical and triple points of an infinite random graph."""

from collections.abc import Iterable, Mapping

import xarray as xr

from poresweep.analysis.kinds.general import GeneralKind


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
