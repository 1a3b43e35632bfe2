"""The mean over replicas and its error, of the points that count."""

import numpy as np
import xarray as xr
from scipy import special

from poresweep.analysis.axes import described, gathered
from poresweep.kernels.arrays import Bools, Floats, Ints


def finished(ds: xr.Dataset) -> xr.DataArray:
    # Joining runs fills `done` with NaN, which is truthy.
    return ds["done"] == 1


def only(values: xr.DataArray, keep: xr.DataArray) -> xr.DataArray:
    """`values` where `keep` holds. A result of a whole axis needs all the points along it."""
    return values.where(throughout(keep, values))


def throughout(holds: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    return holds.all([dim for dim in holds.dims if dim not in values.dims])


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
