"""Distributions: of the cells' densities, and of the sizes of avalanches."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from poresweep import analysis
from poresweep.analysis.axes import require
from poresweep.analysis.figures.appearance import ASIDE, axes, key, legend
from poresweep.analysis.figures.series import draw_points, each, series
from poresweep.analysis.kinds import usable
from poresweep.analysis.loops.hysteresis import avalanche_distribution
from poresweep.analysis.statistics.means import only
from poresweep.errors import AnalysisError


def distribution(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    cumulative: bool = False,
    branch: int | None = None,
) -> Axes:
    """R(ρ), or its integral, of a run with `distribution = true`: one curve for each point.

    Of a `cavity` run it is the stable phase's, unless a `branch` is given.
    """
    name = "cdf" if cumulative else "pdf"
    require(ds, "done", by="distribution")
    if name not in ds:
        raise AnalysisError("distribution needs a run with distribution = true")
    if branch is not None and branch not in ds.coords.get("branch", xr.DataArray([])).values:
        raise AnalysisError(f"this run has no branch {branch}")
    y_label = r"cumulative distribution $C(\rho)$" if cumulative else r"distribution $R(\rho)$"
    ax = axes(ax, r"mean density of a cell $\rho$", y_label)
    x = ds["rho_cell"].values
    x = x + (x[1] - x[0] if len(x) > 1 else 1) / 2 * cumulative  # a bin's upper edge
    if "stable_branch" in ds:
        values = ds[name] if branch is None else ds[f"branch_{name}"].sel(branch=branch)
        curves = only(values, usable(ds)).to_dataset(name=name)
        for of, replicas in series(ax, curves, "rho_cell", "replica", label=label):
            for curve in each(replicas, ["replica"]):
                ax.plot(x, curve[name].values, **of.line(linestyle=of.pattern, linewidth=1.2))
    else:
        means = analysis.average(ds, variables=[name]).assign(own=only(ds[name], usable(ds)))
        for of, mean in series(ax, means, "rho_cell", label=label, like=name):
            style = of.points("none")
            if mean["mixed"]:
                for replica in each(mean, ["replica"]):
                    ax.plot(x, replica["own"].values, "+", color=of.colour, **ASIDE)
                key(ax, "replicas far apart", marker="+", **ASIDE)
            else:
                draw_points(ax, x, mean[name].values, mean[f"{name}_err"].values, style)
    ax.set_xlim(-0.02, 1.02)
    return legend(ax)


def avalanches(ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The distribution of avalanche sizes along each leg of a `ramp` at T = 0."""
    found = avalanche_distribution(ds)
    ax = axes(ax, "avalanche size $s$ (cells)", "probability $P(s)$")
    size = found["avalanche_size"].values
    for of, law in series(ax, found, "avalanche_bin", label=label, like="probability"):
        y = law["probability"].where(law["probability"] > 0).values
        if np.isfinite(y).any():
            draw_points(ax, size, y, law["probability_err"].values, of.points())
            # If all have one probability, rounding alone would set the height of the box.
            ax.update_datalim([(1, 1.5 * np.nanmax(y))], updatex=False)
            ax.set(xscale="log", yscale="log")
    return legend(ax)
