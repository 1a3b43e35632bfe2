"""The points of a `phases` run as lines along an axis, and where such lines reach T = 0."""

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import require_numbers, rising
from poresweep.analysis.diagrams.linking import along_lines, link_points
from poresweep.analysis.kinds import require
from poresweep.analysis.kinds.phases import found_points
from poresweep.analysis.vectorised import for_each, temporary
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats, Ints
from poresweep.variables.analysis import limit_at_zero

# The limit at T = 0 is that of a cubic at most, and its error needs two straight lines at least.
_MOST_TEMPERATURES, _FEWEST_TEMPERATURES = 4, 3
_LONGEST_MOVE = 0.45  # of a line's density between two values of the axis


def critical_lines(ds: xr.Dataset, *, along: str) -> xr.Dataset:
    """Reorder `critical` and `triple` so that each index is one line along an axis.

    Points are linked by their densities, so lines keep their identity where they cross in T.

    Parameters
    ----------
    ds
        A `phases` run.
    along
        One of the study's own axes, or `temperature` for a run with `solve_for`.

    Returns
    -------
    `critical_T`, `triple_T` and the like. Along `temperature` it holds what `solve_for` found, such
    as `critical_f`.

    Examples
    --------
    >>> from poresweep import analysis
    >>> points = analysis.open_run("tour.zarr", "points").compute()
    >>> line = analysis.critical_lines(points, along="width").isel(critical=0)
    >>> print(f"{line.critical_T.sel(width=0):.4f}")
    0.7213
    """
    require(ds, "done", "critical_T", by="critical_lines")
    not_axes = ("critical", "triple", "phase", *roles.REPLICA.dims(ds))
    axes = [dim for dim in ds.dims if dim not in not_axes]
    if along not in axes:
        raise AnalysisError(
            f"along={along!r} must be one of the run's axes with many values, {axes}"
        )
    require_numbers(ds, along, by="critical_lines")
    ds = rising(ds, along)
    found, result = found_points(ds), xr.Dataset(attrs=ds.attrs)
    for dim in ("critical", "triple"):
        names = [str(name) for name in found.data_vars if {along, dim} <= set(ds[name].dims)]
        if not names:
            raise AnalysisError("only a run with solve_for has lines along temperature")
        density = max((name for name in names if name.endswith("_rho")), key=len)
        # A triple point is known by its middle phase.
        rho = found[density].isel(phase=1, missing_dims="ignore", drop=True)
        for name in names:
            linked = _linked(found[name], rho, along, dim)
            result[name] = linked.assign_attrs(ds[name].attrs)
    return result


def _linked(values: xr.DataArray, rho: xr.DataArray, along: str, dim: str) -> xr.DataArray:
    """Return `values` reordered along `dim`, so that each index is one line of the densities."""
    length = 2 * values.sizes[dim]
    found = for_each(
        lambda rho, values: {"_linked": along_lines(values, _link(rho), length)},
        {"rho": rho, "values": values},
        [temporary("_linked", along, "line")],
        along=[along, dim],
        sizes={"line": length},
    )
    return found["_linked"].rename(line=dim)


def _link(rho: Floats) -> Ints:
    """Return the lines' numbers. At a leap in density, one line has ended and another begun."""
    lines = link_points(rho)
    for line in range(lines.max(initial=-1) + 1):
        rows, columns = np.nonzero(lines == line)
        for leap in np.flatnonzero(np.abs(np.diff(rho[rows, columns])) > _LONGEST_MOVE):
            lines[rows[leap + 1 :], columns[leap + 1 :]] = lines.max() + 1
    return lines


def zero_temperature_limit(values: xr.DataArray) -> xr.Dataset:
    """Extrapolate a result to T = 0, from the four lowest temperatures that have it.

    The limit is that of the polynomial through them. The error is twice its larger change on
    leaving out the highest or the lowest of them, which covers an approach as slow as T ln T.

    Parameters
    ----------
    values
        One variable along `temperature`. Space the temperatures by factors of 1.5 to 2, and take
        `critical_NAME` from `critical_lines` if there are several lines.

    Returns
    -------
    `limit` and `error`. Where fewer than three temperatures have a value, both are NaN.

    Examples
    --------
    >>> from poresweep import analysis
    >>> centre = analysis.regular_graph([0.1, 0.2, 0.4], degree=4).transition_mu
    >>> print(f"{analysis.zero_temperature_limit(centre).limit:.3f}")
    -2.000
    """
    if not isinstance(values, xr.DataArray) or roles.T.size(values) < _FEWEST_TEMPERATURES:
        raise AnalysisError(
            "zero_temperature_limit takes one variable at three temperatures or more, such as "
            "critical_NAME of a run with solve_for"
        )
    outputs = limit_at_zero(str(values.name or "value"), values.attrs.get("units", "1"))
    inputs = {"T": values["temperature"], "values": values}
    return for_each(_extrapolate, inputs, outputs, along=["temperature"])


def _extrapolate(T: Floats, values: Floats) -> dict[str, float]:
    order = np.argsort(T)
    used = order[np.isfinite(values[order])][:_MOST_TEMPERATURES]
    if len(used) < _FEWEST_TEMPERATURES:
        return {"limit": np.nan, "error": np.nan}
    limit, *fewer = (
        np.polyfit(T[part] / T[used[-1]], values[part], len(part) - 1)[-1]
        for part in (used, used[:-1], used[1:])
    )
    return {"limit": limit, "error": 2 * max(abs(other - limit) for other in fewer)}
