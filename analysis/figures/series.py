"""Splitting a run into the curves of a figure, and drawing points with their errors."""

import json
from collections.abc import Hashable, Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from poresweep.analysis.axes import mu_dim
from poresweep.analysis.figures.appearance import SeriesStyle, literal, series_style, symbol
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Bools, Floats

MOST_CURVES = 200
MOST_POINTS = 70  # markers on a curve as long as the diagonal of its box
_FILL_OF_START = {"empty": "full", "full": "none", "random": "left"}
_FILLS_OF_OTHER_STARTS = ("right", "bottom", "top")  # such as a prepared state that the user named
# By the sign of a leg's step: its name, and its fill from the first, second and third start.
_LEGS = {
    1: ("adsorption", ("full", "bottom", "right")),
    -1: ("desorption", ("none", "top", "left")),
    0: ("after a hold", ("left", "right", "top")),
}


def abscissa(ds: xr.Dataset, x: str | None, by: str) -> tuple[str, str]:
    """The coordinate to draw against, and the dimension along which it runs."""
    free = [str(dim) for dim in ds["done"].dims if dim not in ("start", "replica")]
    x = x or mu_dim(ds) or next(iter(free), None)
    if x is None:
        raise AnalysisError(f"{by} needs an axis that is a list or a range")
    along = {"mu": mu_dim(ds), "pressure": mu_dim(ds), "beta": "temperature"}.get(x, x)
    if x == "pressure" and x not in ds.coords:
        raise AnalysisError(f"{by} against pressure needs a [fluid] table in the study")
    if x not in ds.coords or along not in free:
        raise AnalysisError(f"{by} can't use x={x!r}; the axes with many values are {free}")
    return x, str(along)


def point_name(ds: xr.Dataset | xr.DataArray, dims: Iterable[Hashable]) -> str:
    """Such as `T = 0.5, f = 0.77`, for dimensions of which one value is selected."""

    def one(dim: Hashable) -> str:
        value = ds[dim].item()
        if dim == "temperature" and "kelvin" in ds.coords:
            return f"{ds['kelvin'].item():.5g} K"
        return f"{symbol(dim)} = {literal(value if isinstance(value, str) else number(value))}"

    return ", ".join(map(one, dims))


def number(value: float) -> str:
    return f"−{-value:.6g}" if value < 0 else f"{value:.6g}"


def each(ds: xr.Dataset, dims: Iterable[Hashable]) -> Iterator[xr.Dataset]:
    """`ds` at every point of those of `dims` that it has."""
    present = [dim for dim in dims if dim in ds.dims]
    for place in product(*(range(ds.sizes[dim]) for dim in present)):
        yield ds.isel(dict(zip(present, place, strict=True)))


def series(
    ax: Axes, ds: xr.Dataset, *inner: str, label: str | None, like: str | None = None
) -> Iterator[tuple[SeriesStyle, xr.Dataset]]:
    """One series for each point of all dimensions but `inner`, of `ds` or its variable `like`."""
    dims = [dim for dim in (ds[like] if like else ds).dims if dim not in inner]
    count = int(np.prod([ds.sizes[dim] for dim in dims]))
    if count > MOST_CURVES:
        raise AnalysisError(
            f"this would be {count:,} curves: select some values of {', '.join(map(str, dims))}"
        )
    for place, part in enumerate(each(ds.compute(), dims)):
        name = ", ".join(filter(None, [label, point_name(part, dims)]))
        yield series_style(ax, name, place, count), part


def history(chain: xr.Dataset, among: xr.Dataset | None = None) -> tuple[str, str]:
    """How one chain came to its points, in words, and the fill of its markers.

    `among` is the dataset that it was taken from, whose other starts it must not look like.
    """
    start = str(chain["start"].item()) if "start" in chain.coords else ""
    starts = [start]
    if among is not None and "start" in among.dims:
        starts = [str(name) for name in among["start"].values]
    origin = f"from {literal(start)}"
    if "leg" in chain.coords:
        meaning, fills = _LEGS[int(np.sign(_leg_step(chain)))]
        return meaning + f", {origin}" * (len(starts) > 1), fills[starts.index(start) % len(fills)]
    if start in _FILL_OF_START:
        is_prepared = "prepare" in json.loads(chain.attrs.get("settings", "{}"))
        return ("", "full") if is_prepared and len(starts) == 1 else (origin, _FILL_OF_START[start])
    if start:
        place = [name for name in starts if name not in _FILL_OF_START].index(start)
        return origin, _FILLS_OF_OTHER_STARTS[place % len(_FILLS_OF_OTHER_STARTS)]
    return "", "full"


def _leg_step(ds: xr.Dataset) -> float:
    return float(np.nan_to_num((ds["leg_to"] - ds["leg_from"]).mean()))


def spaced(x: Floats, y: Floats, most: float) -> Bools:
    """Which points of a curve get a marker: all, unless the markers would run together."""
    shown = np.isfinite(x + y)
    if shown.sum() > most:
        steps = [np.diff(v[shown]) / (np.ptp(v[shown]) or 1) for v in (x, y)]
        way = np.append(0, np.hypot(*steps).cumsum())
        shown[shown] = np.diff(way * most / 2**0.5 // 1, prepend=-1) > 0
    return shown


def draw_points(
    ax: Axes, x: Floats, y: Floats, error: Floats, style: dict[str, Any], most: float = MOST_POINTS
) -> None:
    shown = spaced(x, y, most)
    bars = np.nan_to_num(error[shown])
    ax.errorbar(x[shown], y[shown], bars, linestyle="None", elinewidth=0.7, zorder=3, **style)
