"""What a report says of one run in words: its progress, and what to be wary of."""

import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from poresweep.analysis.axes import mu_dim
from poresweep.analysis.kinds import unsettled, usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.averages import counts
from poresweep.analysis.statistics.means import finished
from poresweep.analysis.statistics.starts import starts_differ
from poresweep.analysis.thermodynamics.integration import TOLERANCE, free_energy

_MOST_REASONS = 5
_FLAGS_OF_INTEGRATION = {
    "coarse": f"the step of the grid is too coarse to integrate the free energy to {TOLERANCE:g}",
    "unanchored": "no path of integration arrives, so there is no free energy",
    "inconsistent": "two paths of integration disagree, and the error includes their gap",
}


class Progress(NamedTuple):
    done: int
    failed: int
    left: int


def progress(ds: xr.Dataset) -> Progress:
    """Of the points that the latest study asks for."""
    wanted = json.loads(ds.attrs.get("study_axes", "{}"))
    flags = ds[["done", "failed"]].sel({dim: wanted[dim] for dim in wanted if dim in ds.dims})
    done, failed = int(flags["done"].sum()), int((flags["failed"] & ~flags["done"]).sum())
    return Progress(done, failed, flags["done"].size - done - failed)


def is_integrable(ds: xr.Dataset) -> bool:
    return "anchor" in ds and mu_dim(ds) is not None and bool((ds["temperature"] > 0).any())


def warnings(store: Path, run: str, ds: xr.Dataset) -> Iterator[str]:
    state = progress(ds)
    if state.left:
        yield f"{_points(state.left)} not computed yet, and absent from all that follows."
    if state.failed:
        yield f"{_points(state.failed)} failed. Repeating the run tries again."
        reasons = _reasons(store, run, ds)
        for reason, point in list(reasons.items())[:_MOST_REASONS]:
            yield f"Failed{f' at {point}' if point else ''}: {reason}"
        if len(reasons) > _MOST_REASONS:
            yield f"There are {len(reasons) - _MOST_REASONS} more reasons: see poresweep status."

    yield from _of_unsettled(run, ds)
    yield from _of_starts(run, ds)
    if "leg_to" in ds:
        yield from _of_legs(ds)
    if "equilibrated" in ds and (where := _where(counts(ds, usable(ds))["mixed"])):
        yield f"The replicas are far apart in density, and may be in different phases: {where}."
    if is_integrable(ds):
        yield from _of_integration(free_energy(ds).compute())


def _of_unsettled(run: str, ds: xr.Dataset) -> Iterator[str]:
    if not (where := _where(unsettled(ds))):
        return
    if "equilibrated" in ds:
        yield f"Not equilibrated, and left out of means: {where}. {_longer(run)}."
    else:
        cure = f" Raise max_sweeps, and run with --redo {run}." * ("start" in ds.coords)
        yield f"Not converged, and left out: {where}.{cure}"
    if ds.sizes.get("replica", 1) == 1:
        return
    found = counts(ds, usable(ds))
    lacking = found["unequilibrated"] > 0
    if where := _where(lacking & (found["replicas"] > 0)):
        yield (
            f"Means that lack such replicas: {where}. The slow samples are seldom typical, so the "
            "error covers how far they could move the mean, or is unknown."
        )
    if where := _where(lacking & (found["replicas"] == 0)):
        yield f"No replica is left, so there is no mean: {where}."


def _of_starts(run: str, ds: xr.Dataset) -> Iterator[str]:
    if ds.sizes.get("start", 1) == 1:
        return
    differ = starts_differ(without_first_instant(ds))
    if not (where := _where(differ.any("leg") if "leg" in differ.dims else differ)):
        return
    if "equilibrated" in ds:
        meaning = (
            "At most one of them is the equilibrium, however small its error. Inside a hysteresis "
            f"loop the lower free energy tells which. Elsewhere a chain is frozen. {_longer(run)}."
        )
    elif "leg" in ds.dims:
        meaning = "The ramp remembers its start there. To lose that, begin further out, or hold."
    else:
        meaning = "That is hysteresis: at most one is the equilibrium, that of lower free energy."
    yield f"The starts differ: {where}. {meaning}"


def _longer(run: str) -> str:
    return f"Raise measure and equilibrate, and run with --redo {run}"


def _of_legs(ds: xr.Dataset) -> Iterator[str]:
    """Of a ramp, or of its moving legs, that passed no recorded μ."""
    along = [dim for dim in (mu_dim(ds),) if dim]
    blank = finished(ds).all(along) & without_first_instant(ds)["rho"].isnull().all(along)
    cure = "Take it through the axis's values. Its from and to are mu, and never a pressure."
    if where := _where(blank.all("leg"), "ramp"):
        yield f"No leg passes a recorded mu, so there is no isotherm: {where}. {cure}"
    moving = blank & ~blank.all("leg") & (ds["leg_to"] != ds["leg_from"])
    for leg in ds["leg"].values:
        if where := _where(moving.sel(leg=leg), "ramp"):
            yield f"Leg {leg} passes no recorded mu: {where}. {cure}"


def _of_integration(found: xr.Dataset) -> Iterator[str]:
    for flag, meaning in _FLAGS_OF_INTEGRATION.items():
        if where := _where((found[flag] > 0) & (found["temperature"] > 0)):
            yield f"{meaning[0].upper()}{meaning[1:]}: {where}."
    for k, (end, furthest) in enumerate([("empty", np.nanmin), ("full", np.nanmax)]):
        if (needed := found["mu_needed"].isel(anchor_end=k)).notnull().any():
            yield (
                f"The grid stops short of the {end} end, from which the free energy is "
                f"integrated: extend it to mu = {furthest(needed.values):.3g}."
            )


def _points(count: int, noun: str = "point") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _where(flag: xr.DataArray, noun: str = "point") -> str:
    """How many points are flagged and within what ranges, or nothing."""
    flag = flag.compute()
    if not flag.any():
        return ""
    ranges = []
    for dim in flag.dims:
        values = flag[dim].values[flag.any([other for other in flag.dims if other != dim]).values]
        if values.dtype.kind == "f":
            low, high = values.min(), values.max()
            ranges.append(f"{dim} = {low:g}" + f" to {high:g}" * int(high > low))
    return _points(int(flag.sum()), noun) + f" ({', '.join(ranges)})" * bool(ranges)


def _reasons(store: Path, run: str, ds: xr.Dataset) -> dict[str, str]:
    """Each reason for which a point is still failed, with one such point."""
    if store.is_dir():
        texts = [path.read_bytes() for path in store.glob(f".poresweep/failures/{run}/*.json")]
    else:
        with zipfile.ZipFile(store) as packed:
            folder = f".poresweep/failures/{run}/"
            texts = [packed.read(name) for name in packed.namelist() if name.startswith(folder)]
    found: dict[str, str] = {}
    for text in texts:
        try:
            for failure in json.loads(text):
                if _is_failed(ds, point := failure["point"]):
                    where = ", ".join(f"{name} = {value}" for name, value in point.items())
                    found.setdefault(str(failure["reason"]), where)
        except (ValueError, KeyError, TypeError):
            found.setdefault("the record of a reason can't be read", "")
    return found


def _is_failed(ds: xr.Dataset, point: dict[str, Any]) -> bool:
    failed = ds["failed"]
    for role, value in point.items():
        name = {"T": "temperature", "mu": "pressure" if "pressure" in ds.dims else "mu"}.get(role)
        if (name := name or role) in failed.dims:
            failed = failed & (failed[name] == value)
    return bool(failed.any())
