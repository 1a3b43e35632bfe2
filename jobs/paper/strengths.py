"""Figs. 10 to 12: disorder in the strengths."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from poresweep.analysis import figures, regular_graph
from poresweep.analysis.figures.appearance import COLOURS, key, legend
from poresweep.jobs.paper.panels import Runs, magnify, name_binary_points, panels

# The markers of the paper's App. B, which is linear in the disorder.
_LINEAR = {"marker": "+", "markersize": 5, "markeredgewidth": 0.7, "linestyle": "None"}


def fig10(runs: Runs) -> Figure:
    """Draw the critical temperature against the width of three laws of disorder."""
    figure, (ax,) = panels("Fig. 10: the regular graph of degree 4", 1, [""], 3.2)
    for law, strength in [("normal", "mf"), ("exponential", "mf"), ("cut-normal", "ff")]:
        figures.critical_lines(runs[law], ax, label=rf"{law} $w^\mathrm{{{strength}}}$")
    ax.set(xlabel=r"width of the disorder $\Delta$", ylabel="critical temperature $T_c$")
    ax.set_xlim(left=0)
    return figure


def fig11(runs: Runs) -> Figure:
    """Draw the distribution of the cells' densities under normal `wmf`, above and near T_c."""
    heading = r"Fig. 11: degree 4, $\mu$ = −2, normal $w^\mathrm{mf}$ of width $\Delta$"
    figure, (a, b) = panels(heading, 1, ["(a) $T$ = 1. Symbols: Metropolis", "(b) $T$ = 0.4"], 3.2)
    for width in runs["theory"]["width"].values:
        for run in ("theory", "mc"):
            figures.distribution(runs[run].sel(width=width), a, label=rf"$\Delta$ = {width:g}")
    rho = np.linspace(0.1, 0.9, 25)
    for width, colour in zip((0.3, 0.6), COLOURS, strict=False):
        linear = regular_graph(1, -2, degree=4, wmf_width=width)
        a.plot(rho, stats.norm.pdf(rho, linear["rho"], linear["rho_std"]), color=colour, **_LINEAR)
    key(a, "App. B", **_LINEAR)
    legend(a, loc="upper left", bbox_to_anchor=(0.06, 1)).set_ylim(0, 6)

    for branch, phase in enumerate(["thin", "dense"]):
        below = runs["cold"].sel(width=0.75)
        figures.distribution(below, b, branch=branch, label=rf"$\Delta$ = 0.75, {phase} phase")
    figures.distribution(runs["cold"].sel(width=0.8), b, label=r"$\Delta$ = 0.8")
    legend(b, loc="upper center").set_ylim(0, 6)
    return figure


def fig12(runs: Runs) -> Figure:
    """Draw the phase diagram of degrees 4 and 10 with disorder in both strengths."""
    figure, (ax,) = panels("Fig. 12: $f$ = 0.77, with disorder in both strengths", 1, [""], 3.4)
    figures.phase_diagram(runs["lines"], ax, phases=runs["points"]).set_ylim(0, 1.35)
    inset = ax.inset_axes((0.58, 0.4, 0.38, 0.33))
    figures.phase_diagram(runs["lines"], inset, phases=runs["points"])
    magnify(inset, (-2.73, -2.62), (0, 0.25))
    for place in (ax, inset):
        name_binary_points(place, runs["points"])
    return figure
