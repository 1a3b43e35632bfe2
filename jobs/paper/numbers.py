"""Each number that the paper quotes, beside ours."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from poresweep import analysis
from poresweep.analysis.report.tables import shown
from poresweep.jobs.paper.drawing import loaded
from poresweep.jobs.paper.panels import Runs


class Quoted(NamedTuple):
    """A number in the paper, and how to find ours in the runs of its study."""

    study: str
    quantity: str
    paper: str
    ours: Callable[[Runs], str]


def _value(run: str, name: str, **point: float) -> Callable[[Runs], str]:
    """Return the function that gives one stored result as text."""

    def read(runs: Runs) -> str:
        value = runs[run][name].sel(point).item()
        return shown(value) if math.isnan(value) else f"{value:.5f}".replace("-", "−")

    return read


def _simulated_density(runs: Runs) -> str:
    mean = analysis.average(runs["mc"], variables=["rho"])
    cells = runs["mc"]["cell_count"].max().item()
    return f"{shown(mean['rho'].item(), mean['rho_err'].item())} (one sample, {cells:,.0f} cells)"


def _threshold(runs: Runs) -> str:
    """Give the least share of micropores with a transition, extrapolated to T = 0."""
    p_t = runs["threshold"]["critical_p_t"].isel(critical=0)
    limit = analysis.zero_temperature_limit(p_t)
    lowest = p_t.isel(temperature=0)
    return (
        f"{shown(limit['limit'].item(), limit['error'].item())} as T → 0; "
        f"{lowest:.5f} at T = {lowest['temperature']:g}"
    )


def _triple_point(runs: Runs) -> str:
    """Give T of the triple point, or if there is none, how far apart the transitions stay."""
    if (T := runs["points"]["triple_T"][0]).notnull():
        return f"{T:.5f}"
    mu = runs["lines"]["transition_mu"].isel(temperature=0)
    return f"none: at T = {mu['temperature']:g} two transitions are {mu[1] - mu[0]:.4f} apart"


def _scatter(runs: Runs) -> str:
    """Give the statistics of T_c over single samples."""
    T: xr.DataArray = runs["samples"]["critical_T"].max("critical").dropna("replica")
    if T.size < 2:
        return "–"
    return (
        f"mean {T.mean():.4f}, standard deviation {T.std(ddof=1):.4f}, "
        f"highest {T.max():.4f} of {T.size}"
    )


def _of_sba15(study: str, T_c: str, threshold: str) -> list[Quoted]:
    """Return the rows of Fig. 14 or of Fig. 15."""
    return [
        Quoted(study, "T_c at p_t = 0.2", T_c, _value("points", "critical_T", critical=0)),
        Quoted(study, "the same, of single 50³ lattices", "", _scatter),
        Quoted(study, "p_t*", threshold, _threshold),
    ]


_QUOTED = [
    *(
        Quoted(
            "fig02",
            f"{what}, degree {q}",
            paper,
            _value("points", name, coordination=q, critical=0),
        )
        for what, name, q, paper in [
            ("T_c", "critical_T", 4, "1/(2 ln 2) = 0.72135"),
            ("T_c", "critical_T", 10, "1/(2 ln 1.25) = 2.24071"),
            ("μ_c", "critical_mu", 4, "−2"),
            ("μ_c", "critical_mu", 10, "−5"),
        ]
    ),
    Quoted("fig03", "mean density, theory", "0.441", _value("theory", "branch_rho", branch=1)),
    Quoted("fig03", "mean density, Metropolis", "", _simulated_density),
    Quoted(
        "fig04",
        "μ of the transition as T → 0 (ours at T = 0.04)",
        "half the mean degree, 2.69",
        _value("lines", "transition_mu", temperature=0.04, transition=0),
    ),
    *(
        Quoted("fig07", f"critical end point, {what}", paper, _value("end", name, critical=0))
        for what, name, paper in [
            ("f", "end_f", "0.957"),
            ("T", "end_T", "0.586"),
            ("μ", "end_mu", "−2.1481"),
        ]
    ),
    *(
        Quoted("fig09", what, paper, _value(f"theory-{what[1]}", "transition_mu", transition=k))
        for what, k, paper in [
            ("(a), lower transition", 0, "−6.08"),
            ("(a), upper transition", 1, "−2.91"),
            ("(b), lower transition", 0, "−33.6"),
            ("(b), upper transition", 1, "−18.42"),
        ]
    ),
    Quoted(
        "fig10",
        "critical width of normal wmf at T = 0.4",
        "between 0.75 and 0.8",
        _value("normal", "critical_width", temperature=0.4, critical=0),
    ),
    Quoted("fig12", "T_t", "lower than in Fig. 4", _triple_point),
    *_of_sba15("fig14", "0.118 ± 0.002", "0.155 ± 0.005"),
    *_of_sba15("fig15", "0.358 ± 0.001", "0.138 ± 0.005"),
]


def table(stores: Mapping[str, Path]) -> str:
    """Return the table in Markdown, with the rows of those stores that exist."""
    read = functools.cache(loaded)
    rows = [["Fig.", "quantity", "paper", "poresweep"], ["---"] * 4]
    for study, quantity, paper, ours in _QUOTED:
        if stores[study].exists():
            try:
                found = ours(read(stores[study]))
            except (KeyError, analysis.StoreError):  # the store was begun, and no more
                found = "–"
            rows.append([str(int(study.removeprefix("fig"))), quantity, paper, found])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
