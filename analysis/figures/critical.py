"""The critical and triple temperatures of a `phases` run, along one of the study's own axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from poresweep.analysis.axes import require
from poresweep.analysis.diagrams.linking import link_points
from poresweep.analysis.figures.appearance import (
    METASTABLE,
    STABLE,
    SeriesStyle,
    axes,
    axis_label,
    key,
    legend,
)
from poresweep.analysis.figures.diagrams import SPECIAL
from poresweep.analysis.figures.series import each, series
from poresweep.analysis.statistics.means import finished, only
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

_TRIPLE: dict[str, Any] = {"linestyle": (0, (5, 1.5, 1, 1.5)), "linewidth": 1.2}


def critical_lines(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, x: str | None = None
) -> Axes:
    """T of each critical and triple point against `x`, by default the run's first own axis.

    With `solve_for`, the points solved at each T join the lines, and end points are marked.
    """
    require(ds, "done", "critical_T", by="critical_lines")
    own = [str(dim) for dim in ds["critical_T"].dims if dim not in ("critical", "replica")]
    x = x or next(iter([axis for axis in own if f"end_{axis}" in ds] or own), None)
    if x is None or x not in own:
        raise AnalysisError(f"critical_lines needs x to be one of the axes with many values, {own}")
    ax = axes(ax, axis_label(x), axis_label("temperature"))
    found = xr.Dataset({name: only(ds[name], finished(ds)) for name in ds.data_vars}).sortby(x)
    for of, replicas in series(ax, found, x, "critical", "replica", label=label, like="critical_T"):
        for points in each(replicas, ["replica"]):
            _draw(ax, points, x, of)
    ax.set_ylim(bottom=0, auto=None)
    return legend(ax)


def _draw(ax: Axes, points: xr.Dataset, x: str, of: SeriesStyle) -> None:
    ends = np.empty((0, 4))
    if f"end_{x}" in points:
        ends = _rows(points[f"end_{x}"], points["end_T"], points["end_rho"], xr.DataArray(1))
    for where, T, _, stable in _lines(points, x, "critical", ends):
        solid = {"marker": of.marker, "markersize": 2.2, **STABLE}
        ax.plot(where, np.where(stable == 1, T, np.nan), **of.line(**solid))
        if (hidden := stable == 0).any():
            near = np.convolve(hidden, [1, 1, 1])[1:-1] > 0
            ax.plot(where, np.where(near, T, np.nan), color=of.colour, **METASTABLE)
            key(ax, "critical, hidden by another phase", **METASTABLE)
    for where, T, _, _ in _lines(points, x, "triple", ends):
        ax.plot(where, T, color=of.colour, marker="." if len(T) == 1 else "", **_TRIPLE)
        key(ax, "critical points", **STABLE)
        key(ax, "triple points", **_TRIPLE)
    if len(ends):
        ax.plot(*ends.T[:2], color=of.colour, **SPECIAL["critical end"])
        key(ax, "critical end point", **SPECIAL["critical end"])


def _lines(points: xr.Dataset, x: str, kind: str, ends: Floats) -> Iterator[Floats]:
    """Each line as four rows: x, T, the density that tells it from others, and its stability."""

    def parts(name: str) -> tuple[xr.DataArray, xr.DataArray]:
        rho = points[f"{name}_rho"].isel(phase=1, missing_dims="ignore", drop=True)
        return rho, points.get(f"{name}_stable", xr.DataArray(1))

    T = points[f"{kind}_T"].transpose(x, kind)
    columns = xr.broadcast(T, points[x], *parts(kind))
    table = np.stack([columns[k].values for k in (1, 0, 2, 3)], axis=-1)
    numbers = link_points(table[..., 1], table[..., 2])
    lines = [table[numbers == k] for k in range(numbers.max(initial=-1) + 1)]

    solved = ends
    if (name := f"{kind}_{x}") in points:
        solved = np.vstack([ends, _rows(points[name], points["temperature"], *parts(name))])
    grid, extra = points[x].values, [[line] for line in lines]
    for point in solved:
        # It continues the line that is nearest in density, at the values of x on either side.
        around = grid[max(grid.searchsorted(point[0]) - 1, 0) :][:2]
        gaps = [
            abs(line[np.isin(line[:, 0], around), 2] - point[2]).min(initial=np.inf)
            for line in lines
        ]
        if np.isfinite(gaps).any():
            extra[int(np.argmin(gaps))].append(point[None])
        else:
            extra.append([point[None]])
    for line in map(np.vstack, extra):
        yield line[line[:, 0].argsort()].T


def _rows(*columns: xr.DataArray) -> Floats:
    table = np.column_stack([column.values.ravel() for column in xr.broadcast(*columns)])
    return table.compress(np.isfinite(table).all(axis=1), axis=0)
