"""Drawing means over replicas: their points, the samples' spread, and marks on doubtful ones."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from poresweep import roles
from poresweep.analysis.figures.abscissa import has_text_ticks
from poresweep.analysis.figures.appearance import (
    ASIDE,
    COLOURS,
    GREY,
    SeriesStyle,
    key_to_fill,
    note,
)
from poresweep.analysis.figures.histories import history, is_leg
from poresweep.analysis.figures.series import MOST_MARKERS, draw_points
from poresweep.kernels.arrays import Bools, Floats

_MOST_ON_PATH = 30  # markers on a curve that also has a line
_BAND_ALPHA = 0.2
_MEAN_APART: dict[str, Any] = {"marker": "_", "markersize": 5, "markeredgewidth": 1.0}
_OVER: dict[str, Any] = {"linestyle": "None", "color": GREY, "zorder": 4}
_RING: dict[str, Any] = {
    "marker": "H",
    "markersize": 9,
    "markerfacecolor": "none",
    "markeredgewidth": 0.6,
}
_QUERY: dict[str, Any] = {"marker": "$?$", "markersize": 6, "markeredgewidth": 0}
_STARTS_DIFFER = "starts differ"
_ROW = 0.025  # of the height of the box, for each series' ticks


def draw_chain(
    ax: Axes,
    chain: xr.Dataset,
    x: str,
    name: str,
    style: SeriesStyle,
    joined: bool,
    among: xr.Dataset | None = None,
) -> None:
    """Draw the means of one start or leg of the dataset `among`, with marks on doubtful ones.

    Points of equilibrium are not `joined`, since a jump may lie between two. There a symbol stands
    for one phase, and a mean of replicas that are far apart is a dash on a line.
    """
    at, y, error = chain[x].values, chain[name].values, chain[f"{name}_err"].values
    if not np.isfinite(y).any():
        return
    line = {"color": style.colour, "linewidth": 0.7, "alpha": 0.8}
    apart = chain["mixed"].values & np.isfinite(y)
    with_symbol = y
    if joined:
        ax.plot(at, y, **line)
    elif apart.any():
        if not has_text_ticks(ax):
            ax.plot(at, np.where(with_neighbours(apart), y, np.nan), **line)
        draw_points(ax, at[apart], y[apart], error[apart], {"color": style.colour, **_MEAN_APART})
        note(ax, "mean of replicas far apart", **_MEAN_APART)
        with_symbol = np.where(apart, np.nan, y)

    meaning, fill = history(chain, among)
    most = _MOST_ON_PATH / style.among**0.5 if joined or is_leg(chain) else MOST_MARKERS
    draw_points(ax, at, with_symbol, error, style.points(fill), most)
    key_to_fill(ax, meaning, fill)
    _mark_incomplete(ax, chain, at, y, error)


def _mark_incomplete(ax: Axes, chain: xr.Dataset, at: Floats, y: Floats, error: Floats) -> None:
    """Ring the means that leave replicas out, and query those that lack an error for that."""
    left_out = np.isfinite(y) & (chain["unequilibrated"].values > 0)
    if left_out.any():
        ax.plot(at[left_out], y[left_out], **_OVER, **_RING)
        note(ax, "some replicas left out", **_RING)
    not_done = np.isfinite(y) & (chain["missing"].values > 0)
    unknown = (left_out | not_done) & np.isnan(error)
    if unknown.any():
        (queries,) = ax.plot(at[unknown], y[unknown], **_OVER, **_QUERY)
        queries.set_marker(MarkerStyle("$?$", transform=Affine2D().translate(0, 1.4)))  # above it
        note(ax, "error unknown", **_QUERY)


def draw_aside(
    ax: Axes, at: xr.DataArray, results: xr.DataArray, style: SeriesStyle, meaning: str, marker: str
) -> None:
    """Draw single replicas' results beside the means, with a key that says why."""
    if results.notnull().any():
        # One line holds them all, since ten thousand lines would take a minute to draw.
        by_replica = results.transpose(..., *at.dims).values
        x, known = np.broadcast_to(at.values, by_replica.shape), ~np.isnan(by_replica)
        ax.plot(x[known], by_replica[known], marker, color=style.colour, **ASIDE)
        note(ax, meaning, marker=marker, **ASIDE)


def draw_brackets(
    ax: Axes,
    at: xr.DataArray,
    low: xr.DataArray,
    high: xr.DataArray,
    where: xr.DataArray,
    style: SeriesStyle,
    meaning: str,
) -> None:
    """Draw a bar between the means of two bounds, at the points `where` any replica says so."""
    over = roles.REPLICA.dims(where)
    chosen = where.any(over).values
    if chosen.any():
        ends = (bound.mean(over).values[chosen] for bound in (low, high))
        ax.vlines(at.values[chosen], *ends, color=style.colour, linewidth=2.5, alpha=0.4)
        note(ax, meaning, marker="|", markersize=8, markeredgewidth=2.5, alpha=0.4)


def with_neighbours(chosen: Bools) -> Bools:
    """Return the chosen points of a curve, and the points next to them."""
    padded = np.pad(chosen, 1)
    return padded[:-2] | chosen | padded[2:]


def draw_spread(ax: Axes, x: Floats, values: xr.DataArray, style: SeriesStyle) -> None:
    """Draw a band of one standard deviation of the replicas, cut to their range."""
    if roles.REPLICA.size(values) < 2:
        return
    known = np.ma.masked_invalid(values.transpose(roles.REPLICA.stored, ...).values)
    known[:, known.count(axis=0) < 2] = np.ma.masked
    mean, deviation = known.mean(axis=0), known.std(axis=0, ddof=1)
    low = np.maximum(mean - deviation, known.min(axis=0))
    high = np.minimum(mean + deviation, known.max(axis=0))
    if np.ma.filled(high > low, False).any():
        ax.fill_between(x, low, high, color=style.colour, alpha=_BAND_ALPHA, linewidth=0)
        band = {"linestyle": "-", "linewidth": 6, "solid_capstyle": "butt", "alpha": _BAND_ALPHA}
        note(ax, "spread of the samples", **band)


def draw_disagreement(ax: Axes, at: xr.DataArray, differ: xr.DataArray, style: SeriesStyle) -> None:
    """Draw a row of ticks below the curves, at the points where a series' starts differ."""
    differ = differ.any([dim for dim in differ.dims if dim not in at.dims])  # on any leg
    if not differ.any():
        return
    row = sum(drawn.get_gid() == _STARTS_DIFFER for drawn in ax.collections) % len(COLOURS)
    low, high = _ROW * (row + 1), _ROW * (row + 1.8)
    segments = [[(x, low), (x, high)] for x in at.values[differ.values]]
    ticks = LineCollection(segments, gid=_STARTS_DIFFER)
    ticks.set(color=style.colour, linewidth=1.2, transform=ax.get_xaxis_transform())
    ax.add_collection(ticks, autolim=False)
    ax.set_ymargin(max(ax.get_ymargin(), 0.03 + 1.4 * high))
    note(ax, _STARTS_DIFFER, marker="|", markersize=5, markeredgewidth=1.2)
