"""Drawing means over replicas: their points, the samples' spread, and marks on doubtful ones."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from poresweep.analysis.figures.appearance import COLOURS, GREY, SeriesStyle, dots, key, note
from poresweep.analysis.figures.series import MOST_POINTS, draw_points, history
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
    of: SeriesStyle,
    joined: bool,
    among: xr.Dataset | None = None,
) -> None:
    """The means of one start or leg of the dataset `among`.

    Points of equilibrium are not `joined`, for one may be a jump. There a symbol stands for one
    phase, and a mean of replicas that are far apart is a dash on a line.
    """
    at, y, error = chain[x].values, chain[name].values, chain[f"{name}_err"].values
    if not np.isfinite(y).any():
        return
    meaning, fill = history(chain, among)
    apart = chain["mixed"].values & np.isfinite(y) & (not joined)
    if joined or apart.any():
        on_line = y if joined else np.where(beside(apart), y, np.nan)
        ax.plot(at, on_line, color=of.colour, linewidth=0.7, alpha=0.8)
    if apart.any():
        draw_points(ax, at[apart], y[apart], error[apart], {"color": of.colour, **_MEAN_APART})
        note(ax, "mean of replicas far apart", **_MEAN_APART)
    most = _MOST_ON_PATH / of.among**0.5 if joined or "leg" in chain.coords else MOST_POINTS
    draw_points(ax, at, np.where(apart, np.nan, y), error, of.points(fill), most)
    if meaning:
        key(ax, meaning, **dots(None, "o", fill))

    left_out = np.isfinite(y) & (chain["unequilibrated"].values > 0)
    if left_out.any():
        ax.plot(at[left_out], y[left_out], **_OVER, **_RING)
        note(ax, "some replicas left out", **_RING)
    incomplete = left_out | (np.isfinite(y) & (chain["missing"].values > 0))
    if (unknown := incomplete & np.isnan(error)).any():
        (queries,) = ax.plot(at[unknown], y[unknown], **_OVER, **_QUERY)
        queries.set_marker(MarkerStyle("$?$", transform=Affine2D().translate(0, 1.4)))  # above it
        note(ax, "error unknown", **_QUERY)


def beside(chosen: Bools) -> Bools:
    """The chosen points of a curve, and their neighbours."""
    padded = np.pad(chosen, 1)
    return padded[:-2] | chosen | padded[2:]


def draw_spread(ax: Axes, x: Floats, values: xr.DataArray, of: SeriesStyle) -> None:
    """A band of one standard deviation of the replicas about their mean, and within their range."""
    if values.sizes.get("replica", 1) < 2:
        return
    known = np.ma.masked_invalid(values.transpose("replica", ...).values)
    known[:, known.count(axis=0) < 2] = np.ma.masked
    mean, deviation = known.mean(axis=0), known.std(axis=0, ddof=1)
    low = np.maximum(mean - deviation, known.min(axis=0))
    high = np.minimum(mean + deviation, known.max(axis=0))
    if np.ma.filled(high > low, False).any():
        ax.fill_between(x, low, high, color=of.colour, alpha=_BAND_ALPHA, linewidth=0)
        band = {"linestyle": "-", "linewidth": 6, "solid_capstyle": "butt", "alpha": _BAND_ALPHA}
        note(ax, "spread of the samples", **band)


def draw_disagreement(ax: Axes, x: Floats, differ: xr.DataArray, of: SeriesStyle) -> None:
    """A row of ticks below the curves, at the points where a series' starts differ."""
    if "leg" in differ.dims:
        differ = differ.any("leg")
    if not differ.any():
        return
    row = sum(drawn.get_gid() == _STARTS_DIFFER for drawn in ax.collections) % len(COLOURS)
    low, high = _ROW * (row + 1), _ROW * (row + 1.8)
    ticks = LineCollection([[(at, low), (at, high)] for at in x[differ.values]], gid=_STARTS_DIFFER)
    ticks.set(color=of.colour, linewidth=1.2, transform=ax.get_xaxis_transform())
    ax.add_collection(ticks, autolim=False)
    ax.set_ymargin(max(ax.get_ymargin(), 0.03 + 1.4 * high))
    note(ax, _STARTS_DIFFER, marker="|", markersize=5, markeredgewidth=1.2)
