"""Means over replicas, with errors, and with counts of what was left out."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from scipy import special

from poresweep.analysis.axes import described, gathered, require, result_name
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.replicas import check_replicas, without_ids
from poresweep.analysis.statistics.starts import starts_differ
from poresweep.kernels.arrays import Bools, Floats, Ints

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
        left_out = _throughout(finished(ds), values) & ~_throughout(keep, values)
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


def finished(ds: xr.Dataset) -> xr.DataArray:
    # Joining runs fills `done` with NaN, which is truthy.
    return ds["done"] == 1


def usable(ds: xr.Dataset) -> xr.DataArray:
    """The points that are done, and equilibrated or converged where the method says so."""
    keep = finished(ds)
    for flag in ("equilibrated", "converged"):
        if flag in ds:
            keep = keep & (ds[flag] == 1)
    return keep


def unsettled(ds: xr.Dataset) -> xr.DataArray:
    """The points that are done, but did not equilibrate or converge."""
    return finished(ds) & ~usable(ds)


def only(values: xr.DataArray, keep: xr.DataArray) -> xr.DataArray:
    """`values` where `keep` holds. A result of a whole axis needs all the points along it."""
    return values.where(_throughout(keep, values))


def _throughout(holds: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    return holds.all([dim for dim in holds.dims if dim not in values.dims])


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


def mean_and_error(
    values: xr.DataArray,
    thermal: xr.DataArray | None = None,
    dim: str = "replica",
    *,
    left_out: xr.DataArray | None = None,
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The mean of the values that are not NaN, its error, and their number n.

    The scatter s² of replicas holds both the thermal noise and that of the samples. From a few it
    is a poor estimate. So the thermal part, which is known well, is a floor, and the rest is
    widened by Student's t, so that one error covers 68% for any n:

        error² = (thermal² + t² max(s² − thermal², 0)) / n

    A run with one replica has its thermal error alone. Where only one of several is left the error
    is NaN, since it would pass for one that includes the scatter.

    Replicas that are `left_out` don't enter the mean. They are seldom a fair draw, since the slow
    samples are the unusual ones, so the error grows by the shift that they could make.
    """
    if dim not in values.dims:
        values = values.drop_vars(dim, errors="ignore").expand_dims(dim)

    def by_replica(array: xr.DataArray) -> xr.DataArray:
        if dim not in array.dims:
            array = array.drop_vars(dim, errors="ignore").expand_dims({dim: values.sizes[dim]})
        return gathered(array, dim)

    mean, error, count = xr.apply_ufunc(
        _statistics,
        by_replica(values),
        by_replica(xr.DataArray(np.nan) if thermal is None else thermal),
        by_replica(xr.DataArray(False) if left_out is None else left_out),
        input_core_dims=[[dim]] * 3,
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float, float, int],
        keep_attrs="override",
    )
    return mean, error, count


@np.errstate(invalid="ignore", divide="ignore")
def _statistics(values: Floats, thermal: Floats, left_out: Bools) -> tuple[Floats, Floats, Ints]:
    values, thermal, left_out = np.broadcast_arrays(values, thermal, left_out)
    kept = ~np.isnan(values) & ~left_out
    n = kept.sum(axis=-1)
    mean = np.sum(values, axis=-1, where=kept) / n
    distance = values - mean[..., None]
    scatter = np.sum(distance**2, axis=-1, where=kept) / (n - 1)
    known = kept & ~np.isnan(thermal)
    noise = np.sum(thermal**2, axis=-1, where=known) / known.sum(axis=-1)
    if values.shape[-1] == 1:
        return mean, np.sqrt(noise / n), n
    floor = np.nan_to_num(noise)
    t = special.stdtrit(np.arange(values.shape[-1] + 1) - 1, special.ndtr(1))[n]
    variance = (floor + t**2 * np.maximum(scatter - floor, 0)) / n

    seen, unseen = left_out & ~np.isnan(values), left_out & np.isnan(values)
    variance += _squared_shift(distance, np.nan_to_num(thermal), seen, n)
    variance += scatter * _tail_shift(n, unseen.sum(axis=-1)) ** 2
    return mean, np.sqrt(variance), n


def _squared_shift(distance: Floats, thermal: Floats, left_out: Bools, kept: Ints) -> Floats:
    """How far the replicas that are left out would move the mean.

    They have not settled, so each may be off by as much again as its distance from the mean.
    """
    shift = np.sum(distance, axis=-1, where=left_out)
    doubt = np.sum(distance**2 + thermal**2, axis=-1, where=left_out)
    return np.asarray((shift**2 + doubt) / (kept + left_out.sum(axis=-1)) ** 2)


def _tail_shift(kept: Ints, lost: Ints) -> Floats:
    """The most that replicas without a value can move the mean, in units of the others' scatter.

    That is if they were all of one tail of a normal law.
    """
    share = kept / (kept + lost)
    edge = special.ndtri(share)
    shift = np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / share
    return np.where(lost > 0, shift / np.sqrt(1 - edge * shift - shift**2), 0)


def with_error(
    name: str, value: xr.DataArray, error: xr.DataArray, *, like: xr.DataArray
) -> dict[str, xr.DataArray]:
    """`name` and `name_err`, described as `like` is."""
    long_name, units = like.attrs.get("long_name") or name, like.attrs.get("units", "1")
    return {
        name: described(value, long_name, units),
        f"{name}_err": described(error.transpose(*value.dims, ...), f"error of {long_name}", units),
    }
