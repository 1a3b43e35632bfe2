"""Figs. 14 and 15, and SBA-15 against the length of its channels."""

from matplotlib.figure import Figure

from poresweep.analysis import figures
from poresweep.analysis.axes import as_dimension
from poresweep.analysis.figures.appearance import METASTABLE, axes, key, legend, series_style
from poresweep.analysis.figures.series import each
from poresweep.jobs.paper.panels import Range, Runs, magnify, panels

# The paper's T_c and p_t*, each with its error, for channels of 50 cells.
QUOTED = {"weak": ((0.118, 0.002), (0.155, 0.005)), "equal": ((0.358, 0.001), (0.138, 0.005))}


def fig14(runs: Runs) -> Figure:
    return _isotherms("Fig. 14: SBA-15, horizontal bonds of 0.1", runs, (-2.8, -1.3), (0.02, 0.13))


def fig15(runs: Runs) -> Figure:
    return _isotherms("Fig. 15: SBA-15, horizontal bonds of 1", runs, (-9, -3.8), (0.05, 0.4))


def _isotherms(title: str, runs: Runs, mu: Range, T: Range) -> Figure:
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


def channels(runs: Runs) -> Figure:
    lowest = runs["weak-threshold"]["temperature"].item()
    titles = [r"(a) $p_\mathrm{t}$ = 0.2", f"(b) the least with a transition at $T$ = {lowest:g}"]
    figure, both = panels("SBA-15 against the length of its channels", 1, titles, 3.2)
    labels = ["critical temperature $T_c$", r"share of micropores $p_\mathrm{t}^*$"]
    for k, ax in enumerate(both):
        axes(ax, "length of a channel (cells)", labels[k]).set_xscale("log")
        ax.set_xticks(ticks := [30, 50, 100, 300, 1000], map(str, ticks))
        ax.minorticks_off()
        for run, name in [("weak", "bonds of Fig. 14"), ("equal", "bonds of Fig. 15")]:
            suffix, found = [("", "critical_T"), ("-threshold", "critical_p_t")][k]
            finite, endless = (
                runs[run + ends + suffix][found].isel(critical=0) for ends in ("", "-endless")
            )
            of = series_style(ax, name)
            ax.plot(finite["length"], finite, **of.line(linestyle="-") | of.points())
            ax.axhline(endless.item(), color=of.colour, **METASTABLE)
            ax.errorbar(50, *QUOTED[run][k], color=of.colour, elinewidth=0.7, **_PAPER)
        key(ax, "endless channels", **METASTABLE)
        key(ax, "the paper", **_PAPER)
    both[0].set_ylim(bottom=0)
    legend(both[1])
    return figure


_PAPER = {"marker": "D", "markersize": 4.5, "fillstyle": "none", "markeredgewidth": 0.8}
