"""Means over replicas, with errors, and with counts of what was left out."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from poresweep.analysis.axes import described, require, result_name
from poresweep.analysis.kinds import unsettled, usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.means import (
    finished,
    mean_and_error,
    only,
    throughout,
    with_error,
)
from poresweep.analysis.statistics.replicas import check_replicas, without_ids
from poresweep.analysis.statistics.starts import starts_differ

# Replicas whose densities differ by more than this, and by far more than their thermal errors,
# are not in one phase.
MIXED = 0.05
# Cell k of one sample has nothing to do with cell k of another, nor has its k-th avalanche.
NOT_COMPARABLE = {"cell", "avalanche", "anchor_end"}
FLAGS = ("done", "failed", "equilibrated", "converged")
COUNTS = ("replicas", "missing", "unequilibrated", "mixed")


def average(
    ds: xr.Dataset, *, variables: Iterable[str] | None = None, unequilibrated: bool = False
) -> xr.Dataset:
    """Each result `X` averaged over replicas, with `X_err`, and `COUNTS` beside them.

    Points that are not done are left out, and so are those that did not equilibrate or converge,
    unless `unequilibrated` is true. The error then covers how far those would move the mean.
    Per-cell results are averaged only when named in `variables`. A run with several starts also
    gets `starts_differ`.
    """
    names = [variables] if isinstance(variables, str) else list(variables or ())
    require(ds, "done", *names, by="average")
    check_replicas(ds)
    ds = without_first_instant(ds)
    if variables is None:
        names = [
            str(name)
            for name, values in without_ids(ds).data_vars.items()
            if name not in FLAGS
            and not (str(name).endswith("_err") and str(name).removesuffix("_err") in ds)
            and NOT_COMPARABLE.isdisjoint(values.dims)
        ]
    keep = finished(ds) if unequilibrated else usable(ds)
    result = counts(ds, keep)
    if ds.sizes.get("start", 1) > 1 and "rho" in ds:
        result[result_name("starts_differ", ds)] = starts_differ(ds)
    for name in names:
        values = only(ds[name], finished(ds))
        left_out = throughout(finished(ds), values) & ~throughout(keep, values)
        mean, error, _ = mean_and_error(values, ds.get(f"{name}_err"), left_out=left_out)
        if name == "compressibility":
            error = (error**2 + _unseen_compressibility(ds, keep) ** 2) ** 0.5
        result.update(with_error(name, mean, error, like=ds[name]))
    return result.assign_attrs(ds.attrs)


def _unseen_compressibility(ds: xr.Dataset, keep: xr.DataArray) -> xr.DataArray:
    """What chains miss by measuring ρ about their own means. More replicas don't lessen it."""
    if not {"rho_err", "cell_count", "temperature"} <= ds.variables.keys():
        return xr.DataArray(0.0)
    missed = ds["cell_count"] * ds["rho_err"] ** 2 / ds["temperature"]
    return mean_and_error(missed.where(keep))[0]


def counts(ds: xr.Dataset, used: xr.DataArray) -> xr.Dataset:
    """How many replicas count at each point, and why the others don't."""
    over = ["replica"] if "replica" in used.dims else []
    result = xr.Dataset(
        {
            "replicas": described(used.sum(over), "replicas in the mean"),
            "missing": described((~finished(ds)).sum(over), "replicas not done"),
            "unequilibrated": described(
                unsettled(ds).sum(over), "replicas not equilibrated or not converged"
            ),
        }
    )
    mixed = xr.zeros_like(result["replicas"], dtype=bool)
    if over and "rho" in ds and "replica" in ds["rho"].dims:
        rho = ds["rho"].where(used)
        noise = ds["rho_err"].where(used).fillna(0).max(over) if "rho_err" in ds else 0
        spread = rho.fillna(0).max(over) - rho.fillna(1).min(over)
        mixed = spread > np.maximum(MIXED, 10 * noise)
    return result.assign(mixed=described(mixed, "the replicas are not all in one phase"))
