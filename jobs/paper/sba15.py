"""Figs. 14 and 15, their equilibrium, and SBA-15 against the length of its channels."""

from typing import Any

from matplotlib.figure import Figure

from poresweep.analysis import figures
from poresweep.analysis.axes import as_dimension
from poresweep.analysis.figures.appearance import (
    METASTABLE,
    key,
    labelled_axes,
    legend,
    series_style,
)
from poresweep.analysis.figures.series import each
from poresweep.jobs.paper.panels import Range, Runs, magnify, panels, remove_legend

# The paper's T_c and p_t*, each with its error, for channels of 50 cells.
QUOTED = {"weak": ((0.118, 0.002), (0.155, 0.005)), "equal": ((0.358, 0.001), (0.138, 0.005))}
_PAPER: dict[str, Any] = {
    "marker": "D",
    "markersize": 4.5,
    "fillstyle": "none",
    "markeredgewidth": 0.8,
}
_GROUND_STATE: dict[str, Any] = {"color": "0.35", "linewidth": 0.6, "zorder": 1}
_LENGTH_TICKS = [30, 50, 100, 300, 1000]


def fig14(runs: Runs) -> Figure:
    return _isotherms("Fig. 14: SBA-15, horizontal bonds of 0.1", runs, (-2.8, -1.3), (0.02, 0.13))


def fig15(runs: Runs) -> Figure:
    return _isotherms("Fig. 15: SBA-15, horizontal bonds of 1", runs, (-9, -3.8), (0.05, 0.4))


def _isotherms(title: str, runs: Runs, mu: Range, T: Range) -> Figure:
    """Draw the isotherms for two shares of micropores, with the binodal as an inset."""
    titles = [r"(a) $p_\mathrm{t}$ = 0.05", r"(b) $p_\mathrm{t}$ = 0.2"]
    figure, both = panels(f"{title}. Lines: random graph. Symbols: lattice", 1, titles, 3.5)
    for ax, panel in zip(both, "ab", strict=True):
        for run in ("theory", "warm", "cold"):
            ds = as_dimension(runs[f"{run}-{panel}"], "temperature")
            for one in each(ds.sortby("temperature", ascending=False), ["temperature"]):
                figures.isotherm(one, ax, label=rf"$\beta$ = {1 / one['temperature'].item():g}")
        for line in ax.lines:
            if line.get_label() == "from empty":  # it has the symbol of adsorption
                line.set_label("")
        legend(ax, loc="upper left").set_xlim(mu)
        ax.locator_params(axis="x", nbins=6)
    inset = both[1].inset_axes((0.73, 0.13, 0.24, 0.3))
    figures.binodal(runs["lines"], inset, phases=runs["points"], spinodals=False)
    magnify(inset, (0, 1.03), T)
    inset.set_xlabel(r"$\rho$", labelpad=-1)
    inset.set_title("binodal: $T$", size=7, pad=2)
    return figure


def equilibrium(runs: Runs) -> Figure:
    """Draw each cold loop with the isotherms inside it, and below that the steepest part again."""
    titles = [r"Fig. 14(b), $\beta$ = 20", r"Fig. 15(b), $\beta$ = 10", "", ""]
    cells = runs["equal"]["cell_count"].max().item()
    figure, axes = panels(f"SBA-15 in equilibrium, {cells:,.0f} cells", 2, titles, 3.2)
    ranges = [(-2.4, -1.65), (-7.3, -5.6), (-2.065, -1.945), (-6.41, -6.19)]
    for ax, name, mu in zip(axes, ["weak", "equal"] * 2, ranges, strict=True):
        figures.isotherm(runs[name], ax, label="lattice, equilibrium")
        figures.isotherm(runs[f"{name}-theory"], ax, label="random graph")
        figures.isotherm(runs[f"{name}-loop"], ax, label="lattice, ramp")
        ground = runs[f"{name}-ground"].isel(replica=0)
        ax.plot(ground["mu"], ground["rho"], label="lattice, $T$ = 0", **_GROUND_STATE)
        if (smaller := runs.get(f"{name}-smaller")) is not None:
            label = f"equilibrium, {smaller['cell_count'].max():,.0f} cells"
            figures.isotherm(smaller, ax, label=label)
        ax.set(xlim=mu, ylim=(-0.03, 1.03))
        ax.locator_params(axis="x", nbins=6)
        remove_legend(ax)
    legend(axes[0], loc="upper left", fontsize=6)
    return figure


def channels(runs: Runs) -> Figure:
    """Draw T_c, and the least share of micropores with a transition, against length."""
    lowest = runs["weak-threshold"]["temperature"].item()
    titles = [r"(a) $p_\mathrm{t}$ = 0.2", f"(b) the least with a transition at $T$ = {lowest:g}"]
    figure, both = panels("SBA-15 against the length of its channels", 1, titles, 3.2)
    labels = ["critical temperature $T_c$", r"share of micropores $p_\mathrm{t}^*$"]
    for k, (suffix, result) in enumerate([("", "critical_T"), ("-threshold", "critical_p_t")]):
        ax = labelled_axes(both[k], "length of a channel (cells)", labels[k])
        ax.set_xscale("log")
        ax.set_xticks(_LENGTH_TICKS, map(str, _LENGTH_TICKS))
        ax.minorticks_off()
        for run, name in [("weak", "bonds of Fig. 14"), ("equal", "bonds of Fig. 15")]:
            finite = runs[f"{run}{suffix}"][result].isel(critical=0)
            endless = runs[f"{run}-endless{suffix}"][result].isel(critical=0)
            style = series_style(ax, name)
            ax.plot(finite["length"], finite, **style.line(linestyle="-") | style.points())
            ax.axhline(endless.item(), color=style.colour, **METASTABLE)
            ax.errorbar(50, *QUOTED[run][k], color=style.colour, elinewidth=0.7, **_PAPER)
        key(ax, "endless channels", **METASTABLE)
        key(ax, "the paper", **_PAPER)
    both[0].set_ylim(bottom=0)
    legend(both[1])
    return figure
