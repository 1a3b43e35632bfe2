"""The tables of a report: transitions, special points, single results and agreement."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from poresweep.analysis.axes import result_name
from poresweep.analysis.report.notes import is_integrable
from poresweep.analysis.statistics.averages import average
from poresweep.analysis.statistics.comparison import agreement, compare
from poresweep.analysis.statistics.means import finished, only
from poresweep.analysis.thermodynamics.coexistence import transitions

MOST_ROWS = 200
_PADDED = ("transition", "critical", "triple")
_SINGLE = ("rho", "loading", "energy", "free_energy", "compressibility", "binder", "end_rho")


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    left_out: int = 0


def tables(ds: xr.Dataset) -> Iterator[Table]:
    """Those that have rows."""
    return (table for table in _tables(ds) if table.rows)


def _tables(ds: xr.Dataset) -> Iterator[Table]:
    if "transition_mu" in ds or is_integrable(ds):
        yield _transitions(ds)
    if "critical_T" in ds:
        yield from _special_points(ds)
    if set(ds["done"].dims) <= {"start", "replica"}:
        names = {name: name for name in _SINGLE if name in ds}
        if names:
            means = average(ds, variables=names).compute()
            done = means[next(iter(names))].notnull() | (means["unequilibrated"] > 0)
            yield _listed("Results", means, names | _cautions(ds, means), _is_noisy(ds), done)
    elif "equilibrated" in ds:
        yield _doubtful_points(ds)


def _transitions(ds: xr.Dataset) -> Table:
    found = transitions(ds).compute()
    names = {"μ": "transition_mu", "ρ low": "transition_rho_low", "ρ high": "transition_rho_high"}
    if "pressure" in ds.coords:
        found.update(_transition_pressure(ds, found))
        names["p/p₀"] = "transition_pressure"
    names |= {"doubtful": "doubtful"} | _replicas(ds)
    if "unequilibrated" in found and found["unequilibrated"].any():
        names["points left out"] = "unequilibrated"
    return _listed("First-order transitions", found, names, _is_noisy(ds))


def _transition_pressure(ds: xr.Dataset, found: xr.Dataset) -> dict[str, xr.DataArray]:
    """Pressure goes as exp(μ/T), so one point of each isotherm converts all of it."""
    T = ds["temperature"].where(ds["temperature"] > 0)
    with np.errstate(all="ignore"):
        saturation = ds["mu"] - T * xr.DataArray(np.log(ds["pressure"]))
        saturation = saturation.where(np.isfinite(saturation)).mean().item()
        pressure = xr.DataArray(np.exp((found["transition_mu"] - saturation) / T))
    error = pressure * found.get("transition_mu_err", 0) / T
    return {
        "transition_pressure": pressure.reset_coords(drop=True),
        "transition_pressure_err": error.reset_coords(drop=True),
    }


def _doubtful_points(ds: xr.Dataset) -> Table:
    """The densities wherever a replica is left out or the starts differ."""
    means = average(ds, variables=["rho"]).compute()
    doubtful = (means["unequilibrated"] > 0) | means.data_vars.get(_differ(ds), False)
    title = "Points that are not in equilibrium, or may not be"
    return _listed(title, means, {"rho": "rho"} | _cautions(ds, means), True, doubtful)


def _cautions(ds: xr.Dataset, means: xr.Dataset) -> dict[str, str]:
    """The columns that say how far to trust a mean."""
    columns = _replicas(ds) | ({"far apart": "mixed"} if _replicas(ds) else {})
    if means["unequilibrated"].any():
        columns["left out"] = "unequilibrated"
    return columns | {"starts differ": _differ(ds)}


def _differ(ds: xr.Dataset) -> str:
    return result_name("starts_differ", ds)


def _replicas(ds: xr.Dataset) -> dict[str, str]:
    """The column that says how many are in a mean, for a run of several."""
    return {"replicas": "replicas"} if ds.sizes.get("replica", 1) > 1 else {}


def _is_noisy(ds: xr.Dataset) -> bool:
    return ds.attrs["method"] in ("metropolis", "ramp") or bool(_replicas(ds))


def _special_points(ds: xr.Dataset) -> Iterator[Table]:
    found = xr.Dataset({name: only(ds[name], finished(ds)) for name in ds.data_vars}).compute()
    found.update(
        {f"triple_rho_{k}": found["triple_rho"].isel(phase=k, drop=True) for k in range(3)}
    )
    found["stable"] = found["critical_stable"] == 1
    names = {"T": "critical_T", "μ": "critical_mu", "ρ": "critical_rho", "stable": "stable"}
    yield _listed("Critical points", found, names)
    names = {f"ρ {word}": f"triple_rho_{k}" for k, word in enumerate(["low", "middle", "high"])}
    yield _listed("Triple points", found, {"T": "triple_T", "μ": "triple_mu", **names})
    for axis in ds.attrs["axes"]:
        if (name := f"end_{axis}") in found and axis not in ("T", "mu"):
            yield _listed("Critical end points", found, {axis: name, "T": "end_T", "μ": "end_mu"})
            yield _listed(f"Critical {axis} at each T", found, {axis: f"critical_{axis}"})


def _listed(
    title: str,
    ds: xr.Dataset,
    columns: Mapping[str, str],
    noisy: bool = False,
    chosen: xr.DataArray | None = None,
) -> Table:
    """A row at each point `chosen`, by default wherever the first of these variables has a value.

    `columns` is by heading. An error of NaN is that of an exact result, unless they are `noisy`.
    """
    columns = {heading: name for heading, name in columns.items() if name in ds}
    first = ds[next(iter(columns.values()))]
    labels = [str(dim) for dim in first.dims if dim not in _PADDED]
    chosen = first.notnull() if chosen is None else chosen.transpose(*first.dims)
    places = np.argwhere(chosen.values)
    rows = []
    for place in places[:MOST_ROWS]:
        point = ds.isel(dict(zip(first.dims, place, strict=True)))
        row = [shown(point[label].item()) for label in labels]
        for name in columns.values():
            error = point[f"{name}_err"].item() if f"{name}_err" in point else 0.0
            error = math.inf if noisy and math.isnan(error) else error
            row.append(shown(point[name].item(), error))
        rows.append(row)
    return Table(title, [*labels, *columns], rows, len(places) - len(rows))


def agreement_rows(ds: xr.Dataset, theory: xr.Dataset) -> list[list[str]]:
    summary = agreement(compare(ds, theory)).compute()
    rows = []
    for quantity in summary["quantity"].values:
        of = {name: values.item() for name, values in summary.sel(quantity=quantity).items()}
        if of["points"]:
            judged = [f"{of['rms_z']:.2f}", f"{of['max_z']:.1f}", f"{of['within_2']:.0%}"]
            counts = [f"{of['points']:,}", f"{of['left_out']:,}", f"{of['max_difference']:.1e}"]
            rows.append([quantity, *counts, *(["–"] * 3 if math.isnan(of["rms_z"]) else judged)])
    return rows


def shown(value: object, error: float = math.nan) -> str:
    """A number to two digits of its error, or else to seven. An infinite error is unknown."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "–"
    if error == math.inf:
        text = f"{value:#.4g} ± ?"
    elif error > 1e-9:
        places = max(0, 1 - math.floor(math.log10(error)))
        text = f"{value:.{places}f} ± {error:.{places}f}"
    else:
        text = f"{value:.7g}" + f" ± {error:.1g}" * (error > 0)
    return text.replace("-", "−")
