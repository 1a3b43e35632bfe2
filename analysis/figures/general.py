"""A figure of any result, for a method about which nothing is known but its variables."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from poresweep import roles
from poresweep.analysis.figures.abscissa import Abscissa, holds_text, swept_axes
from poresweep.analysis.figures.appearance import COLOURS, labelled_axes, legend
from poresweep.analysis.figures.histories import with_history
from poresweep.analysis.figures.labels import axis_label, described_label
from poresweep.analysis.figures.means import draw_chain
from poresweep.analysis.figures.series import each, series
from poresweep.analysis.kinds import kind_of
from poresweep.analysis.kinds.selection import to_average
from poresweep.analysis.statistics.averages import average
from poresweep.store_format import GroupAttribute
from poresweep.variables.analysis import COUNTS

_LABEL_WIDTH = 48  # characters
_FEW = len(COLOURS)  # values of a result's own dimension, each of which can have its own curve


def natural_abscissa(ds: xr.Dataset, variable: str) -> str | None:
    """Return what a result is best drawn against, or None if it depends on nothing.

    That is a long dimension of its own, as a histogram has; or else μ, another swept axis, a short
    dimension of its own, or a constant of the study, in that order.
    """
    own = _own_dims(ds, variable)
    long = [dim for dim in own if ds.sizes[dim] > _FEW]
    swept = [dim for dim in swept_axes(ds) if dim in ds[variable].dims]
    axes = [roles.MU.stored, *ds.attrs.get(GroupAttribute.AXES, ())]
    constants = [name for name in axes if name in ds.coords and not ds[name].ndim]
    return next(iter([*reversed(long), *swept, *own, *constants]), None)


def result_along_axis(
    ds: xr.Dataset, ax: Axes | None = None, *, variable: str, x: str | None = None
) -> Axes:
    """Draw the mean of any result over the replicas, with its error bars.

    `x` is a dimension of the result or a constant, and by default its `natural_abscissa`. There is
    a curve for each point of the other axes, and for a few values of the result's own dimensions.
    """
    x = x or natural_abscissa(ds, variable) or "point"
    chain_dims = kind_of(ds).chain_dims(ds)
    means = with_history(_means(ds, variable, x), ds)
    x_label = described_label(means[x]) if x in _own_dims(ds, variable) else axis_label(x)
    ax = labelled_axes(ax, x_label, textwrap.fill(described_label(ds[variable]), _LABEL_WIDTH))
    means = Abscissa(x, x, holds_text(means[x])).placed(means, ax)
    chain_dims = [dim for dim in chain_dims if dim in means[variable].dims]
    for style, curves in series(ax, means, x, *chain_dims, label=None, like=variable):
        for chain in each(curves, chain_dims):
            draw_chain(ax, chain, x, variable, style, joined=False, among=curves)
    return legend(ax)


def _own_dims(ds: xr.Dataset, variable: str) -> list[str]:
    """Return the dimensions that a result has within one point."""
    of_points = (*ds["done"].dims, *kind_of(ds).chain_dims(ds))
    return [str(dim) for dim in ds[variable].dims if dim not in of_points]


def _means(ds: xr.Dataset, variable: str, x: str) -> xr.Dataset:
    """Return a result's mean, its error and the counts of replicas, all of one shape along `x`."""
    error = f"{variable}_err"
    run = to_average(kind_of(ds).results(ds), variable)
    for dim in _own_dims(ds, variable):
        if dim not in run.coords:
            run = run.assign_coords({dim: np.arange(run.sizes[dim])})
        if dim != x and run.sizes[dim] > _FEW:
            run = run.isel({dim: np.linspace(0, run.sizes[dim] - 1, _FEW).round().astype(int)})
    averaged = average(run, variables=[variable])
    means = averaged[[variable, error]]
    for count in COUNTS:
        # A result of a whole axis is marked if any of the points along that axis is.
        counted = averaged[count.name]
        counted = counted.max([dim for dim in counted.dims if dim not in means.dims])
        means[count.name] = counted.broadcast_like(means[variable])
    if x not in means.dims:
        means = means.expand_dims(x)
    return means
