"""Where the fluid sits: cuts through a sample, along an isotherm or a loop."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle
from scipy.spatial import KDTree

from poresweep.analysis.axes import chain_dims, mu_dim, require
from poresweep.analysis.figures.appearance import COLOURS, axes
from poresweep.analysis.figures.series import each, history, point_name
from poresweep.analysis.kinds import usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.means import only
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats, Ints

_FLUID = LinearSegmentedColormap.from_list("fluid", ["white", COLOURS[0]])
_SOLID = "#C9BFA9"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def fluid_map(ds: xr.Dataset, ax: Axes | None = None, *, snapshots: int = 4) -> Axes:
    """Cuts through the first replica of a run with `save_cells`: a row for each leg or start.

    The snapshots of a row are at densities spread evenly over its range. A sample in three
    dimensions is cut through its middle, along x and z.
    """
    require(ds, "done", "rho", by="fluid_map")
    if "cell_position" not in ds:
        raise AnalysisError("fluid_map needs save_cells = true, on a medium that has positions")
    if snapshots < 1:
        raise AnalysisError(f"snapshots must be at least 1, not {snapshots}")
    ds = without_first_instant(ds)
    ds = ds.isel(replica=0) if "replica" in ds.dims else ds
    others = [str(d) for d in ds["rho"].dims if d not in (mu_dim(ds), *chain_dims(ds))]
    if many := [dim for dim in others if ds.sizes[dim] > 1]:
        raise AnalysisError(f"fluid_map shows one isotherm: select one value of {', '.join(many)}")
    chains = each(ds.squeeze(others), chain_dims(ds))
    rows = [shots for chain in chains if (shots := _snapshots(chain, snapshots))]
    ax = axes(ax, "", "")
    ax.set_axis_off()
    if not rows:
        return ax

    cells, squares = _cut(rows[0][0]["cell_position"].transpose("cell", ...).values)
    width, height = squares.max(axis=(0, 1))
    across, down = width + 0.07 * max(width, height), height + 0.38 * max(width, height)
    for row, shots in enumerate(rows):
        name = history(shots[0].compute(), ds)[0].replace(", ", ",\n")
        ax.text(-0.02 * width, height / 2 - row * down, name, rotation=90, ha="right", va="center")
        for column, shot in enumerate(shots):
            x, y = column * across, -row * down
            ax.add_patch(Rectangle((x, y), width, height, facecolor=_SOLID, edgecolor="0.3", lw=1))
            picture = PolyCollection(list(squares + np.array([x, y])), cmap=_FLUID, clim=(0, 1))
            picture.set(array=shot["cell_rho"].values[cells], linewidth=0, antialiased=False)
            ax.add_collection(picture).set_rasterized(True)
            caption = (
                rf"{point_name(shot, [mu_dim(ds) or 'mu'])}{chr(10)}$\rho$ = {shot['rho']:.2f}"
            )
            ax.text(x + width / 2, y - 0.03 * height, caption, ha="center", va="top", size=7)
    ax.set(xlim=(-0.15 * width, across * max(map(len, rows))), aspect="equal")
    ax.set_ylim(height - len(rows) * down, 1.01 * height)
    scale = ax.inset_axes((1.01, 0.2, 0.02, 0.7))
    ax.figure.colorbar(picture, cax=scale, ticks=[0, 1]).set_ticklabels(["empty", "full"])
    return ax


def _snapshots(chain: xr.Dataset, count: int) -> list[xr.Dataset]:
    """In the order in which the chain passed them."""
    rho = only(chain["rho"], usable(chain)).compute()
    chain = chain[[n for n in ("cell_rho", "cell_position", "leg_from", "leg_to") if n in chain]]
    chain = chain.assign(rho=rho)
    if rho.isnull().all():
        return []
    if (dim := mu_dim(chain)) is None:
        return [chain]
    left, chosen = rho.values.copy(), []
    for share in (np.arange(min(count, int(rho.count()))) + 0.5) / count:
        wanted = np.nanmin(rho) + share * (np.nanmax(rho) - np.nanmin(rho))
        chosen.append(int(np.nanargmin(abs(left - wanted))))
        left[chosen[-1]] = np.nan
    falling = history(chain.drop_vars(["cell_rho", "cell_position"]))[1] == "none"
    return [chain.isel({dim: k}) for k in sorted(chosen, reverse=falling)]


def _cut(positions: Floats) -> tuple[Ints, Floats]:
    """The cells in the cut, and the corners of a square for each, from the origin up."""
    cells = np.flatnonzero(np.isfinite(positions[:, 0]))
    places = np.nan_to_num(positions[cells])
    spread = np.flatnonzero(np.ptp(places, axis=0) > 0)
    some = places[:: max(1, len(places) // 2000)]
    distances = KDTree(places).query(some, k=2)[0][:, 1]
    side = float(np.median(distances)) if spread.size and distances.any() else 1.0
    plane = [0, 2] if 2 in spread and 0 in spread else [1, 2] if 2 in spread else [0, 1]
    if len(spread) == 3:
        depth = abs(places[:, 1] - np.sort(places[:, 1])[len(places) // 2])
        cells, places = cells[depth < 0.45 * side], places[depth < 0.45 * side]
    squares = places[:, None, plane] + side * _CORNERS
    return cells, squares - squares.min(axis=(0, 1))
