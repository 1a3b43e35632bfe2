"""Phase diagrams, in (μ, T) and in (ρ, T)."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from poresweep import analysis
from poresweep.analysis.figures.appearance import (
    METASTABLE,
    STABLE,
    TIE_LINE,
    SeriesStyle,
    axes,
    axis_label,
    dots,
    key,
    legend,
)
from poresweep.analysis.figures.outlines import coexistence_lines, special, spinodal_lines
from poresweep.analysis.figures.series import each, series

_RING = {"linestyle": "None", "markerfacecolor": "white", "markeredgewidth": 1.1, "zorder": 4}
SPECIAL: dict[str, dict[str, Any]] = {
    "critical": {"marker": "o", "markersize": 5.5, **_RING},
    "triple": {"marker": "^", "markersize": 6, **_RING},
    "critical end": {"marker": "*", "markersize": 9, **_RING},
}


def phase_diagram(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    phases: xr.Dataset | None = None,
    spinodals: bool = True,
) -> Axes:
    """Coexistence lines and spinodals in (μ, T), of a `cavity`, `metropolis` or `ramp` run.

    Critical and triple points are those of `phases`, a run of that method, or else estimates.
    """
    return _draw(ds, ax, "mu", label, phases, spinodals)


def binodal(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    phases: xr.Dataset | None = None,
    spinodals: bool = True,
) -> Axes:
    """The same diagram in (ρ, T)."""
    return _draw(ds, ax, "rho", label, phases, spinodals)


def _draw(
    ds: xr.Dataset,
    ax: Axes | None,
    x: str,
    label: str | None,
    phases: xr.Dataset | None,
    spinodals: bool,
) -> Axes:
    found = analysis.phase_diagram(ds, phases)
    ax = axes(ax, axis_label(x), axis_label("temperature"))
    inner = ("temperature", "line", "replica")
    for of, diagrams in series(ax, found, *inner, label=label, like="coexistence_mu"):
        for diagram in each(diagrams, ["replica"]):
            draw = _points if "coexistence_mu_err" in diagram else _lines
            draw(ax, diagram, x, of, spinodals)
            _special_points(ax, diagram, x, of)
    if x == "rho":
        ax.set_xlim(-0.02, 1.02)
    return legend(ax)


def _lines(ax: Axes, diagram: xr.Dataset, x: str, of: SeriesStyle, spinodals: bool) -> None:
    kinds = [("coexistence", coexistence_lines(diagram), STABLE)]
    if spinodals:
        kinds.append(("spinodal", spinodal_lines(diagram), METASTABLE))
    for meaning, lines, style in kinds:
        for line in lines:
            marker = "." if np.isfinite(line.mu).sum() == 1 else "None"
            for values in [line.mu] if x == "mu" else line.rho:
                ax.plot(values, line.T, marker=marker, **of.line(**style))
            if spinodals:
                key(ax, meaning, **style)
    if x == "rho":
        for T, _, *rho in special(diagram, "triple"):
            ax.plot(rho, [T] * 3, **of.line(**TIE_LINE))


def _points(ax: Axes, diagram: xr.Dataset, x: str, of: SeriesStyle, spinodals: bool) -> None:
    kinds = [("coexistence_mu" if x == "mu" else "binodal_low", "full", "coexistence, simulated")]
    if x == "rho":
        kinds.append(("binodal_high", *kinds[0][1:]))
    if spinodals:
        kinds.append((f"spinodal_{x}", "none", "last point before a jump"))
    for name, fill, meaning in kinds:
        values = diagram[name].where(~diagram["doubtful"]) if fill == "full" else diagram[name]
        parts = xr.broadcast(values, diagram["temperature"], diagram[f"{name}_err"].fillna(0))
        values, T, error = (part.values[parts[0].notnull().values] for part in parts)
        if values.size:
            ax.errorbar(values, T, xerr=error, linestyle="None", elinewidth=0.7, **of.points(fill))
            key(ax, meaning, **dots(None, "o", fill))


def _special_points(ax: Axes, diagram: xr.Dataset, x: str, of: SeriesStyle) -> None:
    for kind in ("critical", "triple"):
        for point in each(diagram[[n for n in diagram if str(n).startswith(kind)]], [kind]):
            # A critical point between two metastable phases is not in the equilibrium diagram.
            if point[f"{kind}_T"].isnull() or point.get(f"{kind}_stable") == 0:
                continue
            across = np.atleast_1d(point[f"{kind}_{x}"])
            T = np.full(len(across), point[f"{kind}_T"].item())
            errors = [point.get(f"{kind}_{name}_err") for name in ("T", x)]
            dy, dx = [None if error is None else error.fillna(0).values for error in errors]
            ax.errorbar(across, T, dy, dx, color=of.colour, elinewidth=0.7, **SPECIAL[kind])
            stored = ", theory" if "coexistence_mu_err" in diagram else ""
            source = stored if errors[0] is None else ", extrapolated"
            key(ax, f"{kind} point{source}", **SPECIAL[kind])
