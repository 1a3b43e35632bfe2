"""The points of a `phases` run as lines along an axis, and where such lines reach T = 0."""

import numpy as np
import xarray as xr

from poresweep.analysis.axes import Output, for_each, require, rising
from poresweep.analysis.diagrams.linking import along_lines, link_points
from poresweep.analysis.statistics.means import finished, only
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats, Ints

_MOST_TEMPERATURES = 4
_LONGEST_MOVE = 0.45  # of a line's density between two values of the axis


def critical_lines(ds: xr.Dataset, *, along: str) -> xr.Dataset:
    """Reorder `critical` and `triple` so that each index is one line along an axis.

    Points are linked by their densities, so lines keep their identity where they cross in T. Along
    a user's axis the result holds `critical_T` and the like. Along `temperature` it holds what
    `solve_for` found, such as `critical_f`.
    """
    require(ds, "done", "critical_T", by="critical_lines")
    axes = [dim for dim in ds.dims if dim not in ("critical", "triple", "phase", "replica")]
    if along not in axes:
        raise AnalysisError(
            f"along={along!r} must be one of the run's axes with many values, {axes}"
        )
    ds = rising(ds, along)
    result = xr.Dataset(attrs=ds.attrs)
    for kind in ("critical", "triple"):
        names = [str(name) for name in ds.data_vars if {along, kind} <= set(ds[name].dims)]
        if not names:
            raise AnalysisError("only a run with solve_for has lines along temperature")
        found = {name: only(ds[name], finished(ds)) for name in names}
        rho = max((name for name in names if name.endswith("_rho")), key=len)
        key = found[rho].isel(phase=1, missing_dims="ignore", drop=True)
        length = 2 * ds.sizes[kind]
        for name, values in found.items():
            output = Output([along, "line"], **ds[name].attrs)
            linked = for_each(
                lambda key, values, n=length: {"linked": along_lines(values, _link(key), n)},
                {"key": key, "values": values},
                {"linked": output},
                along=[along, kind],
                sizes={"line": length},
            )
            result[name] = linked["linked"].rename(line=kind)
    return result


def _link(rho: Floats) -> Ints:
    """Line numbers. A leap in density means that one line has ended and another begun."""
    lines = link_points(rho)
    for line in range(lines.max(initial=-1) + 1):
        rows, columns = np.nonzero(lines == line)
        for leap in np.flatnonzero(np.abs(np.diff(rho[rows, columns])) > _LONGEST_MOVE):
            lines[rows[leap + 1 :], columns[leap + 1 :]] = lines.max() + 1
    return lines


def zero_temperature_limit(values: xr.DataArray) -> xr.Dataset:
    """The `limit` of a result as T → 0, and its `error`, from the four lowest T that have it.

    The limit is that of the polynomial through them. The error is twice its larger change on
    leaving out the highest or the lowest of them, which covers an approach as slow as T ln T. With
    fewer than three temperatures both are NaN. Space them by factors of 1.5 to 2, and take
    `critical_NAME` from `critical_lines` if there are several lines.
    """
    if not isinstance(values, xr.DataArray) or values.sizes.get("temperature", 0) < 3:
        raise AnalysisError(
            "zero_temperature_limit takes one variable at three temperatures or more, such as "
            "critical_NAME of a run with solve_for"
        )
    units = values.attrs.get("units", "1")
    outputs = {
        "limit": Output([], f"{values.name or 'value'} at T = 0", units),
        "error": Output([], "error of the extrapolation to T = 0", units),
    }
    inputs = {"T": values["temperature"], "values": values}
    return for_each(_extrapolate, inputs, outputs, along=["temperature"])


def _extrapolate(T: Floats, values: Floats) -> dict[str, float]:
    order = np.argsort(T)
    used = order[np.isfinite(values[order])][:_MOST_TEMPERATURES]
    if len(used) < 3:
        return {"limit": np.nan, "error": np.nan}
    limit, *fewer = (
        np.polyfit(T[part] / T[used[-1]], values[part], len(part) - 1)[-1]
        for part in (used, used[:-1], used[1:])
    )
    return {"limit": limit, "error": 2 * max(abs(other - limit) for other in fewer)}
