"""Results against μ or pressure: the density, the free energy and the isosteric heat."""

import json
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from poresweep import analysis
from poresweep.analysis.axes import chain_dims, mu_dim, require
from poresweep.analysis.figures.appearance import (
    ASIDE,
    METASTABLE,
    STABLE,
    TIE_LINE,
    SeriesStyle,
    axes,
    axis_label,
    key,
    legend,
    literal,
    note,
)
from poresweep.analysis.figures.branch_lines import pieces
from poresweep.analysis.figures.means import beside, draw_chain, draw_disagreement, draw_spread
from poresweep.analysis.figures.series import abscissa, each, series
from poresweep.analysis.io.measured import read_isotherm
from poresweep.analysis.kinds import usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.means import finished, only
from poresweep.analysis.statistics.starts import starts_differ
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

_OF_THEORY = (
    *("done", "converged", "stable_branch", "branch_rho", "spinodal_mu", "spinodal_rho"),
    *("transition_mu", "transition_rho_low", "transition_rho_high"),
)
_SCAN: dict[str, Any] = {"linestyle": (0, (6, 1.5, 1, 1.5)), "linewidth": 0.8}
_MEASURED: dict[str, Any] = {"color": "0.3", "marker": "p", "markersize": 5, "linewidth": 0.6}


def isotherm(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    x: str | None = None,
    variable: str = "rho",
    measured: str | os.PathLike[str] | xr.Dataset | None = None,
) -> Axes:
    """The density of any run, or another `variable`, with one curve for each point of other axes.

    `x` is by default μ or pressure, whichever the study sweeps. `measured` is an AIF or CSV file,
    or what `read_isotherm` gives; it is drawn against pressure, as a share of its largest amount.
    """
    require(ds, "done", variable, by="isotherm")
    if measured is not None:
        if x not in (None, "pressure") or variable not in ("rho", "loading"):
            raise AnalysisError("a measured isotherm goes with rho or loading against pressure")
        x = "pressure"
        if not isinstance(measured, xr.Dataset):
            p0 = json.loads(ds.attrs.get("fluid", "{}")).get("saturation_pressure")
            measured = read_isotherm(measured, saturation_pressure=p0)
    x, along = abscissa(ds, x, "isotherm")
    ax = axes(ax, axis_label(x), axis_label(variable))
    if "stable_branch" in ds:
        _theory(ax, ds, x, along, variable, label)
    else:
        _simulation(ax, without_first_instant(ds), x, along, variable, label)
    if measured is not None:
        _measurement(ax, measured)
    return legend(ax)


def free_energy(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, x: str | None = None
) -> Axes:
    """The free energy per cell: as stored, or of a simulation by thermodynamic integration."""
    require(ds, "done", by="free_energy")
    if "free_energy" in ds:
        return isotherm(ds, ax, label=label, x=x, variable="free_energy")
    return _derived(analysis.free_energy(ds), ds, ax, x, "free_energy", label)


def isosteric_heat(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, x: str | None = None
) -> Axes:
    """The isosteric heat of a `cavity`, `metropolis` or `ramp` run."""
    heat = analysis.isosteric_heat(ds)
    if "stable_branch" not in ds:
        return _derived(heat, ds, ax, x, "isosteric_heat", label)
    both = ds.assign(heat[["isosteric_heat", "branch_isosteric_heat"]])
    return isotherm(both, ax, label=label, x=x, variable="isosteric_heat")


def _theory(ax: Axes, ds: xr.Dataset, x: str, along: str, name: str, label: str | None) -> None:
    ds = ds[[n for n in dict.fromkeys([*_OF_THEORY, name, f"branch_{name}"]) if n in ds]]
    by_branch = along == mu_dim(ds) and f"branch_{name}" in ds and ds.sizes[along] > 1
    for of, curves in series(ax, ds, along, "replica", label=label, like=name):
        for curve in each(curves.sortby(along), ["replica"]):
            if by_branch:
                _branches(ax, curve, _scale(curve, x), name, of)
            else:
                # Without the branches a jump can't be told from a slope, so the points show too.
                y = only(curve[name], usable(curve))
                ax.plot(curve[x].values, y.values, **of.line(marker=".", **STABLE))


def _branches(
    ax: Axes, curve: xr.Dataset, scale: Callable[[Floats], Floats], name: str, of: SeriesStyle
) -> None:
    of.line(**STABLE)
    for piece in pieces(curve, name):
        ax.plot(scale(piece.mu), piece.y, **of.line(**(STABLE if piece.stable else METASTABLE)))
        if not piece.stable:
            key(ax, "stable", **STABLE)
            key(ax, "metastable", **METASTABLE)
    if name == "rho":
        for jump in each(curve, ["transition"]):
            if np.isfinite(mu := jump["transition_mu"].item()):
                ends = [jump[f"transition_rho_{side}"].item() for side in ("low", "high")]
                ax.plot(scale(np.array([mu, mu])), ends, **of.line(**TIE_LINE))


def _scale(curve: xr.Dataset, x: str) -> Callable[[Floats], Floats]:
    """From μ to the abscissa. Pressure goes as exp(μ/T)."""
    if x == "mu":
        return lambda mu: mu
    known = int(np.argmin(abs(curve["pressure"].values - 0.5)))
    p, mu_0, T = curve["pressure"].values[known], curve["mu"].values[known], curve["temperature"]
    return lambda mu: p * np.exp((mu - mu_0) / T.item())


def _simulation(ax: Axes, ds: xr.Dataset, x: str, along: str, name: str, label: str | None) -> None:
    wanted = (name, f"{name}_err", "rho", "rho_err", "done", "equilibrated", "converged")
    more = ("leg_from", "leg_to", "scan_rho", "medium_id", "sample_id")
    ds = ds[[n for n in dict.fromkeys([*wanted, *more]) if n in ds]].assign(_differ=_differ(ds))
    inner = [along, "replica", *chain_dims(ds)]
    for of, curves in series(ax, ds, *inner, label=label, like=name):
        curves = curves.sortby(along)
        for chain in each(curves, chain_dims(ds)):
            _one_chain(ax, chain, x, name, of, among=curves)
        draw_disagreement(ax, curves[x].values, curves["_differ"], of)
        if "scan_rho" in curves and name == "rho":
            for scan in each(curves, ["start", "scan"]):
                _scanning_curve(ax, scan[["done", "scan_rho"]].rename(scan_rho="rho"), x, of)
            key(ax, "scanning curves", **_SCAN)


def _differ(ds: xr.Dataset) -> xr.DataArray:
    has_starts = ds.sizes.get("start", 1) > 1 and "rho" in ds
    return starts_differ(ds) if has_starts else xr.DataArray(False)


def _one_chain(
    ax: Axes, chain: xr.Dataset, x: str, name: str, of: SeriesStyle, among: xr.Dataset
) -> None:
    """The mean of one start or leg, its samples' spread, and the results that are in no mean."""
    mean = _with_legs(analysis.average(chain, variables=[name]), chain)
    values, at = only(chain[name], usable(chain)), chain[x].values
    # A leg of a ramp is a path, but a hold is one point, and so is each point of equilibrium.
    joined = "equilibrated" not in chain and mean[name].count().item() > 1
    draw_chain(ax, mean, x, name, of, joined, among)
    near = mean["mixed"].copy(data=beside(mean["mixed"].values))
    draw_spread(ax, at, values if joined else values.where(near), of)

    fault = "not converged" if "converged" in chain else "not equilibrated"
    kinds = [(fault, only(chain[name], finished(chain) & ~usable(chain)), "x")]
    if not joined:
        kinds.append(("replicas far apart", values.where(mean["mixed"]), "+"))
    for meaning, aside, marker in kinds:
        if aside.notnull().any():
            by_replica = aside.transpose(*chain[x].dims, ...).values
            ax.plot(at, by_replica, marker, color=of.colour, **ASIDE)
            note(ax, meaning, marker=marker, **ASIDE)


def _scanning_curve(ax: Axes, scan: xr.Dataset, x: str, of: SeriesStyle) -> None:
    """The mean. If the replicas are far apart anywhere along it, it is bold over their curves."""
    mean, style = analysis.average(scan), {"color": of.colour, **_SCAN}
    if mean["mixed"].any():
        for replica in each(scan, ["replica"]):
            ax.plot(replica[x].values, replica["rho"].values, alpha=0.3, **style)
        style["linewidth"] = 1.3
    ax.plot(mean[x].values, mean["rho"].values, **style)


def _with_legs(means: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """`means` with what `history` reads."""
    if "leg_to" in ds:
        ends = ds[["leg_from", "leg_to"]]
        means = means.assign(ends.mean("replica") if "replica" in ends.dims else ends)
    return means.assign_attrs(ds.attrs)


def _derived(
    means: xr.Dataset, ds: xr.Dataset, ax: Axes | None, x: str | None, name: str, label: str | None
) -> Axes:
    x, along = abscissa(ds, x, name)
    ax = axes(ax, axis_label(x), axis_label(name))
    # A replica that is done can lack this result too, as when no path of integration reaches it.
    missing = ds.sizes.get("replica", 1) - means["replicas"] - means["unequilibrated"]
    means = means[[name, f"{name}_err", "mixed", "unequilibrated"]].assign(missing=missing)
    means = _with_legs(means, ds)
    means = means.assign(_differ=_differ(without_first_instant(ds)))
    for of, curves in series(ax, means, along, *chain_dims(ds), label=label, like=name):
        for chain in each(curves, chain_dims(ds)):
            draw_chain(ax, chain, x, name, of, joined=False, among=curves)
        draw_disagreement(ax, curves[x].values, curves["_differ"], of)
    return legend(ax)


def _measurement(ax: Axes, measured: xr.Dataset) -> None:
    require(measured, "filling", "pressure", "branch", by="the overlay")
    source = literal(measured.attrs.get("source", "measured")).lstrip("_")
    for branch, face in [("adsorption", "0.45"), ("desorption", "white")]:
        points = measured.isel(point=measured["branch"].values == branch)
        if points.sizes["point"]:
            x, y = points["pressure"].values, points["filling"].values
            ax.plot(x, y, markerfacecolor=face, label=f"{source}, {branch}", **_MEASURED)
    ax.set_ylabel(f"{ax.get_ylabel()}\nmeasured: share of the largest amount")
