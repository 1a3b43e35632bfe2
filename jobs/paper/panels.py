"""What the drawings of the paper's figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Runs = Mapping[str, xr.Dataset]
Range = tuple[float, float]


def panels(title: str, rows: int, titles: Sequence[str], height: float = 2.9) -> tuple[Figure, Any]:
    """Return a figure with a panel for each title, and its axes in reading order."""
    columns = len(titles) // rows
    figure = Figure(figsize=(4.4 if columns == 1 else 3.8 * columns, height * rows + 0.3))
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, text in zip(axes, titles, strict=True):
        ax.set_title(text)
    return figure, axes


def remove_legend(ax: Axes) -> None:
    """Remove the legend of a panel whose neighbour has one."""
    if shown := ax.get_legend():
        shown.remove()


def magnify(inset: Axes, x: Range, y: Range) -> None:
    """Limit an inset that has been drawn to a small range, and give it small ticks."""
    remove_legend(inset)
    inset.set(xlim=x, ylim=y, xlabel="", ylabel="")
    inset.tick_params(labelsize=6.5, length=2)
    inset.locator_params(nbins=3)


def name_point(ax: Axes, name: str, x: Any, y: Any, offset: Range = (5, 3)) -> None:
    """Write a name beside a point, if that point exists."""
    if np.isfinite([float(x), float(y)]).all():
        ax.annotate(name, (float(x), float(y)), offset, textcoords="offset points")


def name_binary_points(ax: Axes, points: xr.Dataset, x: str = "mu") -> None:
    """Name the special points of degrees 4 and 10 as the paper does.

    The critical point of degree 10, which is the thinner, is C2. The other is C1.
    """
    for k, name in enumerate(["C2", "C1"]):
        point = points.isel(critical=k)
        if point["critical_stable"] == 1:
            name_point(ax, name, point[f"critical_{x}"], point["critical_T"], (3, 5))
    triple = points.isel(triple=0, phase=1)
    name_point(ax, "t", triple[f"triple_{x}"], triple["triple_T"], (-8, -8))
