"""Where the fluid sits: cuts through a sample, along an isotherm or a loop."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle
from scipy.spatial import KDTree

from poresweep import roles
from poresweep.analysis.figures.appearance import COLOURS, labelled_axes
from poresweep.analysis.figures.histories import LEG_ENDS, OPEN, history
from poresweep.analysis.figures.labels import point_name
from poresweep.analysis.figures.series import each
from poresweep.analysis.kinds import kind_of, require, usable
from poresweep.analysis.statistics.means import only
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats, Ints
from poresweep.variables import CELL_POSITION, CELL_RHO, RHO

_FLUID = LinearSegmentedColormap.from_list("fluid", ["white", COLOURS[0]])
_SOLID = "#C9BFA9"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_OF_CELLS = [CELL_RHO.name, CELL_POSITION.name]
_X, _Y, _Z = range(3)
_CELLS_MEASURED = 2000  # for the usual distance between neighbours
_HALF_THICKNESS = 0.45  # of a cut, in that distance: just short of a lattice's next layer


def fluid_map(ds: xr.Dataset, ax: Axes | None = None, *, snapshots: int = 4) -> Axes:
    """Draw where the fluid sits in the first replica, with a row of cuts for each leg or start.

    The cuts of a row are at densities spread evenly over its range. A sample in three dimensions is
    cut through its middle, along x and z. Solid is beige.

    Parameters
    ----------
    ds
        One isotherm of a run with `save_cells = true`, on a medium whose cells have positions.
    ax
        The axes to draw on. By default they are pyplot's current axes.
    snapshots
        The number of cuts in a row.

    Returns
    -------
    The axes, which hold all the cuts.

    Examples
    --------
    >>> from poresweep import analysis
    >>> from poresweep.analysis import figures
    >>> loop = analysis.open_run("tour.zarr", "loop").sel(rate=0.01)
    >>> ax = figures.fluid_map(loop, snapshots=3)
    >>> len(ax.collections)  # two legs of three
    6
    """
    require(ds, "done", by="fluid_map")
    if not {RHO.name, *_OF_CELLS} <= ds.keys():
        raise AnalysisError("fluid_map needs save_cells = true, on a medium that has positions")
    if snapshots < 1:
        raise AnalysisError(f"snapshots must be at least 1, not {snapshots}")
    kind = kind_of(ds)
    ds = kind.results(ds).isel(dict.fromkeys(roles.REPLICA.dims(ds), 0))
    chain_dims = kind.chain_dims(ds)
    others = [str(dim) for dim in ds["rho"].dims if dim not in (roles.MU.dim(ds), *chain_dims)]
    if many := [dim for dim in others if ds.sizes[dim] > 1]:
        raise AnalysisError(f"fluid_map shows one isotherm: select one value of {', '.join(many)}")
    rows = [_snapshots(chain, snapshots) for chain in each(ds.squeeze(others), chain_dims)]
    ax = labelled_axes(ax, "", "")
    ax.set_axis_off()
    if any(rows):
        _draw_rows(ax, [row for row in rows if row], ds)
    return ax


def _draw_rows(ax: Axes, rows: list[list[xr.Dataset]], run: xr.Dataset) -> None:
    """Lay out the snapshots, with the name of each row, a caption under each, and a colour bar."""
    cells, squares = _cut(rows[0][0]["cell_position"].transpose("cell", ...).values)
    width, height = squares.max(axis=(0, 1))
    across = width + 0.07 * max(width, height)
    down = height + 0.38 * max(width, height)  # with space for a caption
    mu = roles.MU.dim(run) or roles.MU.stored
    for row, states in enumerate(rows):
        name = history(states[0].compute(), run).meaning.replace(", ", ",\n")
        ax.text(-0.02 * width, height / 2 - row * down, name, rotation=90, ha="right", va="center")
        for column, state in enumerate(states):
            x, y = column * across, -row * down
            ax.add_patch(Rectangle((x, y), width, height, facecolor=_SOLID, edgecolor="0.3", lw=1))
            picture = PolyCollection(list(squares + np.array([x, y])), cmap=_FLUID, clim=(0, 1))
            picture.set(array=state["cell_rho"].values[cells], linewidth=0, antialiased=False)
            ax.add_collection(picture).set_rasterized(True)
            caption = point_name(state, [mu]) + "\n" + rf"$\rho$ = {state['rho']:.2f}"
            ax.text(x + width / 2, y - 0.03 * height, caption, ha="center", va="top", size=7)
    ax.set(xlim=(-0.15 * width, across * max(map(len, rows))), aspect="equal")
    ax.set_ylim(height - len(rows) * down, 1.01 * height)
    scale = ax.inset_axes((1.01, 0.2, 0.02, 0.7))
    ax.figure.colorbar(picture, cax=scale, ticks=[0, 1]).set_ticklabels(["empty", "full"])


def _snapshots(chain: xr.Dataset, count: int) -> list[xr.Dataset]:
    """Return states at evenly spread densities, in the order in which the chain passed them."""
    rho = only(chain["rho"], usable(chain)).compute()
    chain = chain[[name for name in (*_OF_CELLS, *LEG_ENDS) if name in chain]].assign(rho=rho)
    if rho.isnull().all():
        return []
    dim = roles.MU.dim(chain)
    if dim is None:
        return [chain]
    lowest, highest = np.nanmin(rho), np.nanmax(rho)
    unused, chosen = rho.values.copy(), []
    for share in (np.arange(min(count, int(rho.count()))) + 0.5) / count:
        nearest = int(np.nanargmin(abs(unused - (lowest + share * (highest - lowest)))))
        chosen.append(nearest)
        unused[nearest] = np.nan
    is_emptying = history(chain.drop_vars(_OF_CELLS)).fill == OPEN
    return [chain.isel({dim: k}) for k in sorted(chosen, reverse=is_emptying)]


def _cut(positions: Floats) -> tuple[Ints, Floats]:
    """Return the cells in the cut, and the corners of a square for each, from the origin up."""
    cells = np.flatnonzero(np.isfinite(positions[:, _X]))
    places = np.nan_to_num(positions[cells])
    extended = np.ptp(places, axis=0) > 0
    measured = places[:: max(1, len(places) // _CELLS_MEASURED)]
    to_neighbour = KDTree(places).query(measured, k=2)[0][:, 1]
    side = float(np.median(to_neighbour)) if extended.any() and to_neighbour.any() else 1.0
    if not extended[_Z]:
        plane = [_X, _Y]
    elif not extended[_X]:
        plane = [_Y, _Z]
    else:
        plane = [_X, _Z]
    if extended.all():
        middle = np.sort(places[:, _Y])[len(places) // 2]
        in_cut = abs(places[:, _Y] - middle) < _HALF_THICKNESS * side
        cells, places = cells[in_cut], places[in_cut]
    squares = places[:, None, plane] + side * _CORNERS
    return cells, squares - squares.min(axis=(0, 1))
