"""Figs. 2 to 9 and 16: regular graphs, and disorder in the degrees."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from poresweep.analysis import figures
from poresweep.analysis.figures.appearance import GREY, PATTERNS, key, legend
from poresweep.analysis.figures.diagrams import SPECIAL
from poresweep.jobs.paper.panels import (
    Runs,
    magnify,
    name_binary_points,
    name_point,
    panels,
    remove_legend,
)

_MIDDLE = 1  # the branch of the middle phase
# The ranges of μ and of the free energy in the insets of Fig. 5.
_AROUND_CROSSING = {"c": ((-2.705, -2.67), (-0.02, 0.008)), "d": ((-2.71, -2.67), (-0.02, 0.015))}


def fig02(runs: Runs) -> Figure:
    """Draw the phase diagrams of two regular graphs, and isotherms of one."""
    titles = ["(a) phase diagram", "(b) binodal", "isotherms of $q$ = 4"]
    figure, (a, b, c) = panels("Fig. 2: regular graphs", 1, titles)
    for q, name in [(4, "C1"), (10, "C2")]:
        lines, points = (runs[run].sel(coordination=q) for run in ("lines", "points"))
        for ax, draw, x in [(a, figures.phase_diagram, "mu"), (b, figures.binodal, "rho")]:
            draw(lines, ax, label=f"$q$ = {q}", phases=points, spinodals=False)
            name_point(ax, name, points[f"critical_{x}"][0], points["critical_T"][0])
    for ax in (a, b):
        for T in runs["isotherms"]["temperature"].values:
            ax.axhline(T, color=GREY, linewidth=0.6, linestyle=PATTERNS[2])
        ax.set_ylim(0, 2.5)
    a.set_xlim(-6, -1)
    remove_legend(b)
    figures.isotherm(runs["isotherms"], c)
    return figure


def fig03(runs: Runs) -> Figure:
    """Draw the distribution of the cells' densities in the middle phase."""
    title = r"Fig. 3: the middle phase at $f$ = 0.77, $T$ = 0.1, $\mu$ = −2.8"
    figure, (a, b) = panels(title, 1, ["(a)", "(b)"])
    figures.distribution(runs["theory"], a, branch=_MIDDLE).set_yscale("log")
    for line in a.lines:
        line.set_linewidth(0.6)
    figures.distribution(runs["theory"], b, branch=_MIDDLE, cumulative=True, label="theory")
    figures.distribution(runs["mc"], b, cumulative=True, label="Metropolis")
    return figure


def fig04(runs: Runs) -> Figure:
    """Draw the phase diagram with two critical points and a triple point."""
    figure, (a, b) = panels("Fig. 4: degrees 4 and 10, $f$ = 0.77", 1, ["(a)", "(b)"], 3.4)
    points = runs["points"]
    for ax, draw, x in [(a, figures.phase_diagram, "mu"), (b, figures.binodal, "rho")]:
        draw(runs["lines"], ax, phases=points)
        name_binary_points(ax, points, x)
        ax.set_ylim(0, 1.35)
        for T in (0.5, 0.2, 0.1):  # of Fig. 5
            ax.axhline(T, color="0.7", linewidth=0.5, linestyle=PATTERNS[2], zorder=0)
    remove_legend(b)
    inset = a.inset_axes((0.6, 0.36, 0.37, 0.33))
    figures.phase_diagram(runs["lines"], inset, phases=points)
    name_binary_points(inset, points)
    magnify(inset, (-2.78, -2.585), (0.1, 0.37))
    # The special points divide T into four regimes.
    limits = np.array([1.35, *points["critical_T"][:2], points["triple_T"][0], 0])
    regimes = b.secondary_yaxis("right")
    if np.isfinite(limits).all():
        regimes.set_ticks((limits[1:] + limits[:-1]) / 2, ["I", "II", "III", "IV"], minor=True)
        regimes.set_ticks(limits, [""] * len(limits))
        regimes.tick_params(direction="out", length=8)
        regimes.tick_params(which="minor", length=0)
    return figure


def fig05(runs: Runs) -> Figure:
    """Draw isotherms and free energies in each of the four regimes of T."""
    titles = ["(a) regime I", "(b) $T$ = 0.5", "(c) $T$ = 0.2", "(d) $T$ = 0.1"]
    heading = "Fig. 5: degrees 4 and 10, $f$ = 0.77. Lines: theory. Symbols: ramps"
    figure, axes = panels(heading, 4, [text for title in titles for text in (title, "")], 2.3)
    rows = [(runs["warm-theory"], runs["warm-loop"])]
    rows += [
        (runs["theory"].sel(temperature=T), runs["loop"].sel(temperature=T))
        for T in (0.5, 0.2, 0.1)
    ]
    for row, (left, right), pair in zip("abcd", axes.reshape(4, 2), rows, strict=True):
        for ds in pair:
            figures.isotherm(ds, left)
            figures.free_energy(ds, right)
        remove_legend(right)
        if row == "a":
            left.set_xlim(-7, 2)
            right.set(xlim=(-7, 2), ylim=(-5, 0.3))
        else:
            left.set_xlim(-4, -1)
            right.set(xlim=(-4, -1), ylim=(-1.8, 0.4))
        if row in "cd":
            remove_legend(left)
            inset = right.inset_axes((0.16, 0.12, 0.36, 0.42))
            figures.free_energy(pair[0], inset)
            magnify(inset, *_AROUND_CROSSING[row])
    return figure


def fig06(runs: Runs) -> Figure:
    """Draw the ramps that reach the middle phase, beside its theory."""
    heading = "Fig. 6: the middle phase at $f$ = 0.77"
    figure, axes = panels(heading, 1, ["(a) $T$ = 0.2", "(b) $T$ = 0.1"], 3.9)
    for ax, T, middle in zip(axes, (0.2, 0.1), ("middle-a", "middle-b"), strict=True):
        theory = runs["theory"].sel(temperature=T)
        figures.isotherm(theory, ax, label="theory")
        for q, pattern in [(4, PATTERNS[4]), (10, PATTERNS[2])]:
            rho = theory["branch_rho_q"].sel(branch=_MIDDLE, degree=q)
            name = f"middle phase, $q$ = {q} only"
            ax.plot(theory["mu"], rho, color=GREY, linewidth=0.8, linestyle=pattern, label=name)
        figures.isotherm(runs["desorption"].sel(temperature=T), ax, label="from the full phase")
        figures.isotherm(runs[middle], ax, label="into the middle phase, and up")
        ax.set_xlim(-3, -2.55)
        remove_legend(ax)
    relaxed = runs["middle-a"]["end_rho"].sel(leg=0).mean().item()
    axes[0].annotate("", (-2.8, relaxed + 0.02), (-2.8, 0.97), arrowprops={"arrowstyle": "->"})
    star = theory["branch_rho"].sel(mu=-2.8, branch=_MIDDLE)
    axes[1].plot(-2.8, star, color="black", **SPECIAL["critical end"])
    key(axes[0], "the state of Fig. 3", **SPECIAL["critical end"])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def fig07(runs: Runs) -> Figure:
    """Draw how the phase diagram changes with the share of degree 4."""
    shares = runs["lines"]["f"].values
    titles = [f"({letter}) $f$ = {f:g}" for letter, f in zip("abcd", shares, strict=True)]
    figure, axes = panels("Fig. 7: degrees 4 and 10", 2, titles)
    for ax, f in zip(axes, shares, strict=True):
        lines, points = runs["lines"].sel(f=f), runs["points"].sel(f=f)
        figures.phase_diagram(lines, ax, phases=points)
        if f < 0.9:
            name_binary_points(ax, points)
            ax.set(xlim=(-3.8, -1), ylim=(0, 1.5))
        else:
            ax.set(xlim=(-3.2, -0.6), ylim=(0, 0.9))
            _magnified_top(ax, lines, points, runs["end"] if f == shares[-1] else None)
        if f != 0.77:
            remove_legend(ax)
    return figure


def _magnified_top(ax: Axes, lines: xr.Dataset, points: xr.Dataset, end: xr.Dataset | None) -> None:
    """Add an inset around the triple point, or around the critical end point `end`."""
    inset = ax.inset_axes((0.63, 0.5, 0.34, 0.47))
    figures.phase_diagram(lines, inset, phases=points, spinodals=False)
    name_binary_points(inset, points)
    if end is None:
        magnify(inset, (-2.212, -2.153), (0.55, 0.625))
    else:
        place = end["end_mu"][0], end["end_T"][0]
        inset.plot(*place, color="black", **SPECIAL["critical end"])
        name_point(inset, "CEP", *place, (-24, -2))
        magnify(inset, (-2.17, -2.125), (0.56, 0.635))


def fig08(runs: Runs) -> Figure:
    """Draw the critical and triple temperatures against the share of degree 4."""
    titles = ["", "near the critical end point"]
    figure, (whole, near) = panels("Fig. 8: degrees 4 and 10", 1, titles, 3.2)
    points = runs["points"]
    for ax in (whole, near):
        figures.critical_lines(points, ax).set_xlabel("share $f$ of degree 4")
    for ax, f in [(whole, 0.7), (near, 0.93)]:
        at = points.sel(f=f, method="nearest")
        name_point(ax, r"$T_\mathrm{C2}$", at["f"], at["critical_T"][0])
        name_point(ax, r"$T_\mathrm{C1}$", at["f"], at["critical_T"][1], (-14, 7))
    name_point(near, r"$T_\mathrm{t}$", at["f"], at["triple_T"][0], (4, -9))
    near.set(xlim=(0.92, 1), ylim=(0.46, 0.74))
    remove_legend(near)
    return figure


def fig09(runs: Runs) -> Figure:
    """Draw the isotherms of two graphs whose `wmf` depends on the degree."""
    titles = ["(a) degrees 3 and 4", "(b) binomial degrees up to 20"]
    figure, axes = panels(
        "Fig. 9: a matrix that depends on the degree, at $T$ = 0.05", 1, titles, 3.4
    )
    insets = {
        "a": ((0.6, 0.1, 0.36, 0.4), (-6.14, -6.02), (-0.01, 0.2)),
        "b": ((0.14, 0.55, 0.36, 0.4), (-34.2, -33), (0.62, 0.9)),
    }
    for ax, (panel, (box, x, y)) in zip(axes, insets.items(), strict=True):
        inset = ax.inset_axes(box)
        for place in (ax, inset):
            figures.isotherm(runs[f"theory-{panel}"], place, label="theory")
        loop = runs[f"loop-{panel}"]
        figures.isotherm(loop, ax, label="ramp")
        figures.isotherm(loop.sel(mu=slice(*x)), inset, label="ramp")
        magnify(inset, x, y)
    legend(axes[0], loc="upper left")
    remove_legend(axes[1])
    return figure


def fig16(runs: Runs) -> Figure:
    """Draw the coexistence line and the spinodals of the regular graph of degree 4."""
    figure, (ax,) = panels("Fig. 16: the regular graph of degree 4", 1, [""], 3.2)
    figures.phase_diagram(runs["lines"], ax, phases=runs["points"]).set_ylim(0, 0.8)
    return figure
