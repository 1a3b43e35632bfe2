"""Write isotherms as Adsorption Information Files (AIF), which pyGAPS reads."""

import itertools
import json
import logging
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from poresweep import __version__
from poresweep.analysis.axes import as_dimension, mu_dim
from poresweep.analysis.io.aif_syntax import spelled
from poresweep.analysis.io.opening import open_store
from poresweep.analysis.io.outputs import output_path, replacing
from poresweep.analysis.kinds import unsettled, usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.averages import counts
from poresweep.analysis.statistics.means import finished, mean_and_error, only
from poresweep.analysis.statistics.starts import starts_differ
from poresweep.errors import AnalysisError

log = logging.getLogger(__name__)

_AIF_VERSION = "d546195"  # of the dictionary that pyGAPS 4.6 follows
_LOOP_OF_START = {"empty": "adsorp", "full": "desorp"}
_HISTORY = ("start", "leg", "branch", "replica")

# By loop, "adsorp" or "desorp": the filled share along μ as `rho`, and its error as `rho_err`.
Branches = Mapping[str, xr.Dataset]


@dataclass(frozen=True)
class _File:
    name: str
    text: str


def export_aif(
    store: str | os.PathLike[str] | xr.DataTree, path: str | os.PathLike[str]
) -> list[Path]:
    """Write each isotherm of a study that has a `[fluid]`, and return the files.

    `path` is a folder, or for a single isotherm a file that ends in `.aif`. Replicas are averaged.
    Points that are not done, equilibrated or converged are left out, and the log says so.
    """
    is_folder = Path(path).suffix.lower() != ".aif" or Path(path).is_dir()
    target = output_path(path, store, folder=is_folder)
    tree = store if isinstance(store, xr.DataTree) else open_store(store)
    runs = {run: without_first_instant(node.to_dataset()) for run, node in tree.children.items()}
    if not any("fluid" in ds.attrs for ds in runs.values()):
        raise AnalysisError(
            "AIF needs laboratory units: add a [fluid] table to the study, and run it again"
        )
    files = [file for run, ds in runs.items() for file in _files(run, ds)]
    if not files:
        raise AnalysisError("there is no isotherm to export: no run has results along mu at T > 0")

    for name, count in Counter(file.name.lower() for file in files).items():
        if count > 1:
            raise AnalysisError(f"two runs would both write {name}.aif: rename one of them")

    if is_folder:
        target.mkdir(exist_ok=True)
        paths = [target / f"{file.name}.aif" for file in files]
    elif len(files) == 1:
        paths = [target]
    else:
        raise AnalysisError(
            f"there are {len(files)} isotherms, and {target} can hold one: name a folder"
        )
    for written, file in zip(paths, files, strict=True):
        with replacing(written) as draft:
            draft.write_text(file.text, encoding="utf-8", newline="\n")
    return paths


def _files(run: str, ds: xr.Dataset) -> Iterator[_File]:
    along = mu_dim(ds)
    if "rho" not in ds or along is None:
        log.warning("%s is left out: it has no isotherm", run)
        return
    if "fluid" not in ds.attrs or not {"pressure", "kelvin"} <= ds.coords.keys():
        log.warning("%s is left out: it has no pressures; give it a pressure axis", run)
        return
    quantity = "loading" if "loading" in ds else "rho"
    needed = {quantity, f"{quantity}_err", f"branch_{quantity}", "rho", "rho_err"}
    needed |= {"done", "equilibrated", "converged", "leg_from", "leg_to"}
    ds = ds[[name for name in ds if name in needed]].assign(_differ=starts_differ(ds)).compute()
    others = [dim for dim in ds[quantity].dims if dim not in (along, *_HISTORY)]
    for values in itertools.product(*(ds[dim].values.tolist() for dim in others)):
        point = dict(zip(others, values, strict=True))
        at, name = ds.sel(point), "_".join([run, *(f"{k}={v:.12g}" for k, v in point.items())])
        if not at["kelvin"] > 0:
            log.warning("%s is left out: at T = 0 there is no pressure", name)
            continue
        cautions = _cautions(name, at)
        for suffix, branches in _histories(at, quantity):
            if any(branch["rho"].notnull().any() for branch in branches.values()):
                header = _header(run, at, quantity) | cautions
                yield _File(name + suffix, _text(header, branches, _fluid(at)))
            elif "leg" in at.dims and finished(at).any():
                log.warning("%s is left out: its legs pass no recorded mu", name + suffix)


def _cautions(name: str, ds: xr.Dataset) -> dict[str, object]:
    """Warn of what is doubtful in one isotherm, and give the counts for its files."""
    if left_out := int((~usable(ds)).sum()):
        reason = "not done, equilibrated or converged"
        total = ds["done"].size
        log.warning("%s lacks %d of its %d points: they are %s", name, left_out, total, reason)
    if mixed := int(counts(ds, usable(ds))["mixed"].sum()):
        reason = "the replicas are far apart, and their mean may be of no one phase"
        log.warning("%s, at %d of its points: %s", name, mixed, reason)
    cautions: dict[str, object] = {"_poresweep_points_left_out": left_out}
    if ds.sizes.get("start", 1) > 1:
        differ = ds["_differ"].any("leg") if "leg" in ds.dims else ds["_differ"]
        cautions["_poresweep_points_starts_differ"] = count = int(differ.sum())
        # The other methods are run for their hysteresis.
        if count and "equilibrated" in ds:
            reason = "the starts differ, so at most one is the equilibrium"
            log.warning("%s, at %d of its points: %s", name, count, reason)
    return cautions


def _curve(
    values: xr.DataArray, thermal: xr.DataArray | None = None, left_out: xr.DataArray | None = None
) -> xr.Dataset:
    mean, error, _ = mean_and_error(values, thermal, left_out=left_out)
    return xr.Dataset({"rho": mean, "rho_err": error})


def _histories(ds: xr.Dataset, quantity: str) -> Iterator[tuple[str, Branches]]:
    """The end of each file's name, and its branches."""
    curve = _curve(only(ds[quantity], finished(ds)), ds.get(f"{quantity}_err"), unsettled(ds))
    reversible = {"adsorp": curve, "desorp": curve}
    if f"branch_{quantity}" in ds:
        filled = only(ds[f"branch_{quantity}"], usable(ds))
        emptiest, fullest = (filled.reduce(end.reduce, "branch") for end in (np.fmin, np.fmax))
        yield "", {"adsorp": _curve(emptiest), "desorp": _curve(fullest)}
        yield "_equilibrium", reversible
        return
    if "start" not in ds.coords:
        yield "", reversible
        return
    curve = as_dimension(curve, "start")
    by_start = {str(start): curve.sel(start=start) for start in curve["start"].values}
    if "leg" in ds.dims:
        for start, legs in by_start.items():
            yield from _cycles(ds, legs, f"_start={start}" * (len(by_start) > 1))
        return
    for start in [start for start in by_start if start not in _LOOP_OF_START]:
        yield f"_start={start}", {"adsorp": by_start.pop(start)}
    yield "", {_LOOP_OF_START[start]: branch for start, branch in by_start.items()}


def _cycles(ds: xr.Dataset, curve: xr.Dataset, suffix: str) -> Iterator[tuple[str, Branches]]:
    """A ramp's legs, joined while they keep their direction. Each new rise starts a file."""
    rise = ds["leg_to"] - ds["leg_from"]
    sign = np.sign(rise.fillna(0).sum([dim for dim in rise.dims if dim != "leg"]).values)
    cycles: list[dict[str, xr.Dataset]] = []
    for direction, legs in itertools.groupby(np.flatnonzero(sign), key=lambda leg: sign[leg]):
        first, *later = (curve.isel(leg=leg, drop=True) for leg in legs)
        for leg in later:
            first = first.where(first["rho"].notnull(), leg)
        if direction > 0 or not cycles:
            cycles.append({})
        cycles[-1]["adsorp" if direction > 0 else "desorp"] = first
    for number, branches in enumerate(cycles):
        yield suffix + f"_cycle={number}" * (len(cycles) > 1), branches


def _fluid(ds: xr.Dataset) -> dict[str, Any]:
    """The `[fluid]` table, less a saturation pressure that belongs to another temperature."""
    fluid = dict(json.loads(ds.attrs["fluid"]))
    if not math.isclose(float(ds["kelvin"]), fluid.get("temperature", 0), rel_tol=1e-6):
        fluid.pop("saturation_pressure", None)
    return fluid


def _header(run: str, ds: xr.Dataset, quantity: str) -> dict[str, object]:
    fluid = _fluid(ds)
    absolute, molar = "saturation_pressure" in fluid, "capacity" in fluid
    constants = {
        name: value.item()
        for name, value in ds.coords.items()
        if name in ds.attrs.get("axes", ()) and not value.ndim
    }
    return {
        "_audit_aif_version": _AIF_VERSION,
        "_audit_creation_method": "poresweep",
        "_exptl_adsorptive": fluid["name"],
        "_exptl_temperature": float(f"{float(ds['kelvin']):.10g}"),
        "_exptl_method": "simulation",
        "_exptl_isotherm_type": "absolute",
        "_adsnt_material_id": fluid.get("material", run),
        "_simltn_code": f"poresweep {__version__}, method {ds.attrs['method']}",
        "_units_temperature": "K",
        "_units_pressure": "Pa" if absolute else "relative",
        "_units_loading": "mmol/g" if molar else "fraction volume",
        # Without all seven of these, pyGAPS can fall back on bar and mmol/g.
        "_pygaps_pressure_mode": "absolute" if absolute else "relative",
        "_pygaps_pressure_unit": "Pa" if absolute else "None",
        "_pygaps_loading_basis": "molar" if molar else "fraction",
        "_pygaps_loading_unit": "mmol" if molar else "None",
        "_pygaps_material_basis": "mass" if molar else "volume",
        "_pygaps_material_unit": "g" if molar else "cm3",
        "_pygaps_temperature_unit": "K",
        "_poresweep_run": run,
        "_poresweep_quantity": quantity,
        "_poresweep_axes": ", ".join(f"{name} = {value}" for name, value in constants.items()),
    }


def _text(header: Mapping[str, object], branches: Branches, fluid: Mapping[str, Any]) -> str:
    lines = ["data_poresweep", *(f"{tag} {spelled(value)}" for tag, value in header.items())]
    p0, capacity = fluid.get("saturation_pressure"), fluid.get("capacity", 1.0)
    # pyGAPS gives both loops the columns of the first.
    has_errors = all(
        (branch["rho_err"].notnull() | branch["rho"].isnull()).all() for branch in branches.values()
    )
    for loop, branch in sorted(branches.items()):
        pressure = branch["pressure"].values
        columns = {"pressure": pressure * (p0 or 1.0)}
        if p0:
            columns["p0"] = np.full(len(pressure), p0)
        columns["amount"] = branch["rho"].values * capacity
        if has_errors:
            columns["amount_uncertainty"] = branch["rho_err"].values * capacity
        rows = np.column_stack(list(columns.values()))[pressure.argsort(kind="stable")]
        rows = rows[np.isfinite(rows).all(axis=1)][:: 1 if loop == "adsorp" else -1]
        if len(rows):
            lines += ["", "loop_", *(f"_{loop}_{name}" for name in columns)]
            lines += [" ".join(map(repr, row)) for row in rows.tolist()]
    return "\n".join(lines) + "\n"
