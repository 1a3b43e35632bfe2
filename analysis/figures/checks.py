"""Figures that judge a simulation: against theory, against its size, and along time."""

import textwrap

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from poresweep import analysis
from poresweep.analysis.axes import chain_dims, require, result_name
from poresweep.analysis.figures.appearance import GREY, axes, axis_label, dots, key, legend
from poresweep.analysis.figures.means import draw_chain, draw_disagreement
from poresweep.analysis.figures.series import abscissa, each, history, number, series
from poresweep.errors import AnalysisError

_TITLE_WIDTH = 72  # characters


def agreement(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    reference: xr.Dataset,
    label: str | None = None,
    variable: str = "rho",
) -> Axes:
    """A run less its `reference`, in units of the error. The band is two errors wide each way."""
    compared = analysis.compare(ds, reference)
    require(compared, name := f"{variable}_z", by="agreement")
    x, along = abscissa(compared.assign(done=compared["missing"]), None, "agreement")
    ax = axes(ax, axis_label(x), f"{axis_label(variable)}: difference / error")
    ax.axhspan(-2, 2, color="0.92", zorder=0, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    if "leg_to" in ds:
        compared = compared.assign(analysis.average(ds, variables=["leg_from", "leg_to"]).data_vars)
    compared = compared[[n for n in (name, "leg_from", "leg_to") if n in compared]]
    for of, curves in series(ax, compared, along, *chain_dims(compared), label=label, like=name):
        for chain in each(curves, chain_dims(compared)):
            meaning, fill = history(chain, curves)
            ax.plot(chain[x].values, chain[name].values, linestyle="None", **of.points(fill))
            if meaning:
                key(ax, meaning, **dots(None, "o", fill))
    if max(map(abs, ax.get_ylim())) > 12:
        ax.set_yscale("symlog", linthresh=2)
        ticks = [2, *(10**power for power in range(1, 10))]
        ax.yaxis.set_major_locator(FixedLocator(sorted([0, *ticks, *(-tick for tick in ticks)])))
        ax.yaxis.set_major_formatter(lambda value, _: number(value))
    ax.set_ymargin(0.25)  # the points are scattered, and would hide among the legend's
    return legend(ax, loc="upper center", ncols=3, columnspacing=0.5, handletextpad=0)


def finite_size(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    variable: str = "binder",
    size: str | None = None,
) -> Axes:
    """The Binder cumulant, or the `compressibility`, of each size against T, with T_c."""
    if variable not in ("binder", "compressibility"):
        raise AnalysisError(f'variable must be "binder" or "compressibility", not {variable!r}')
    found = analysis.finite_size(ds, size=size).compute()
    ax = axes(ax, axis_label("temperature"), axis_label(variable))
    if found["critical_T"].isnull().all():
        reasons = found["critical_T_note"].values.flat[0]
        ax.set_title(textwrap.fill(f"No $T_c$. {reasons}", _TITLE_WIDTH), fontsize="x-small")
    crossings = found[["critical_T", "critical_T_err"]]
    for crossing in each(crossings, crossings.dims):
        if crossing["critical_T"].notnull():
            T_c, error = (value.item() for value in crossing.values())
            bounds = rf" $\pm$ {error:.2g}" if error >= 0 else ", error unknown"
            ax.axvline(
                T_c, color="0.6", linewidth=0.7, zorder=0, label=f"$T_c$ = {T_c:.5g}{bounds}"
            )
            if error >= 0:
                ax.axvspan(T_c - error, T_c + error, color="0.8", zorder=-1)
    T, differ = found["temperature"].values, result_name("starts_differ", ds)
    for of, curves in series(ax, found, "temperature", "start", label=label, like=variable):
        for chain in each(curves, ["start"]):
            draw_chain(ax, chain, "temperature", variable, of, joined=True, among=curves)
        if differ in curves:
            draw_disagreement(ax, T, curves[differ], of)
    return legend(ax)


def trace(ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The density of each replica against time, of a `ramp` with `record_every`."""
    require(ds, "trace_time", "trace_rho", by="trace")
    ax = axes(ax, "time (MCSS)", axis_label("rho"))
    traces = ds[["trace_time", "trace_rho"]]
    for of, replicas in series(ax, traces, "record", "replica", label=label):
        for one in each(replicas, ["replica"]):
            style = of.line(linestyle=of.pattern, linewidth=0.9)
            ax.plot(one["trace_time"].values, one["trace_rho"].values, **style)
    return legend(ax)
