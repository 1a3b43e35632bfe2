"""Hysteresis loops of a `ramp` run: their jumps, width and area, and their avalanches."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from poresweep.analysis.axes import (
    ENERGY_UNIT,
    Output,
    described,
    for_each,
    matched,
    mu_dim,
    padded,
    require,
    rising,
)
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.loops.shapes import Curve, outer_curves, shape
from poresweep.analysis.statistics.means import finished, mean_and_error, only, with_error
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

_DIRECTIONS = ["adsorption", "desorption"]
_MOST_JUMPS = 8  # that are listed; all are counted
_SMALLEST_JUMP = 0.05
_STEEP_WHEN_COLD = 5.0

_BY_JUMP = ("direction", "jump")
_MEASURES = {
    "adsorption_mu": Output((), "mu at which adsorption passes the loop's middle", ENERGY_UNIT),
    "desorption_mu": Output((), "mu at which desorption passes the loop's middle", ENERGY_UNIT),
    "loop_width": Output((), "width of the loop at its middle", ENERGY_UNIT),
    "loop_height": Output((), "largest gap in density between the two curves"),
    "loop_area": Output((), "area of the loop", ENERGY_UNIT),
    "closed": Output((), "share of the replicas whose curves meet at both ends"),
    "jumps": Output(("direction",), "number of jumps"),
    "jump_mu": Output(_BY_JUMP, "mu of each jump", ENERGY_UNIT),
    "jump_rho_low": Output(_BY_JUMP, "density below each jump"),
    "jump_rho_high": Output(_BY_JUMP, "density above each jump"),
}


def hysteresis_loop(
    ds: xr.Dataset,
    *,
    up: int | None = None,
    down: int | None = None,
    smallest_jump: float = _SMALLEST_JUMP,
    steepness: float | None = None,
) -> xr.Dataset:
    """The jumps, width and area of a loop: measured on each replica, then averaged.

    `up` and `down` are legs, by default the first that goes each way. A jump is a rise of at least
    `smallest_jump` with a slope dρ/dμ of at least `steepness`, by default the lesser of 1/T and 5.
    """
    curves = _curves(ds, up, down, by="hysteresis_loop")
    return _averaged(_each_loop(curves, smallest_jump, steepness)).assign_attrs(ds.attrs)


def loop_against_rate(
    ds: xr.Dataset, *, axis: str = "rate", up: int | None = None, down: int | None = None
) -> xr.Dataset:
    """`hysteresis_loop`, and how it changes along the axis that sets the rate.

    Each replica is fitted by itself: `loop_width` and `loop_area` as powers of the rate, and
    `adsorption_mu` and `desorption_mu` as straight lines in its logarithm.
    """
    curves = _curves(ds, up, down, by="loop_against_rate")
    if ds.sizes.get(axis, 0) < 2:
        raise AnalysisError(
            f'loop_against_rate needs two or more values of "{axis}": '
            "name the axis that sets the rate with axis=..."
        )
    each = _each_loop(curves, _SMALLEST_JUMP, None)
    by_direction = curves["leg_rate"]
    rate = (by_direction.isel(direction=0) * by_direction.isel(direction=1)) ** 0.5
    each["ramp_rate"] = described(rate, "geometric mean of the two rates", f"{ENERGY_UNIT}/MCSS")
    for name in ("width", "area"):
        slope = _slope(_log10(rate), _log10(each[f"loop_{name}"]), axis)
        each[f"{name}_exponent"] = described(slope, f"power of the rate that fits the {name}")
    for direction in _DIRECTIONS:
        own = _log10(by_direction.sel(direction=direction, drop=True))
        each[f"{direction}_mu_per_decade"] = described(
            _slope(own, each[f"{direction}_mu"], axis),
            f"shift of {direction} at ten times the rate",
            ENERGY_UNIT,
        )
    return _averaged(each).assign_attrs(ds.attrs)


def compare_loops(
    lattice: xr.Dataset, counterpart: xr.Dataset, theory: xr.Dataset | None = None
) -> xr.Dataset:
    """The loops of two `ramp` runs and of a `cavity` run side by side, along `medium`.

    It has the measures of `hysteresis_loop`, and each curve as `rho`, at the runs' common points.
    The theory's loop follows each branch to its spinodal, and `transition_mu` lies inside it.
    """
    runs = {"lattice": lattice, "counterpart": counterpart}
    for ds in runs.values():
        require(ds, "rho_integral", by="compare_loops")
    if theory is not None:
        require(theory, "branch_rho", "spinodal_mu", by="compare_loops")
        runs["theory"] = theory
    loops = {}
    for name, ds in runs.items():
        if name == "theory":
            curves = _theory_curves(ds)
        else:
            curves = _curves(ds, None, None, by="compare_loops")
        loops[name] = _averaged(_each_loop(curves, _SMALLEST_JUMP, None).assign(rho=curves["rho"]))
    if theory is not None:
        loops["theory"]["transition_mu"] = only(theory["transition_mu"], finished(theory))
    # Twice round, so that the first run is also cut to the points of the last.
    for name in 2 * list(loops)[1:]:
        loops["lattice"], loops[name] = matched(loops["lattice"], loops[name])
    shared = [name for name in loops["lattice"].data_vars if name != "transition_mu"]
    coords = loops["lattice"].coords
    joined = xr.concat(
        [loop[shared].reset_coords(drop=True) for loop in loops.values()],
        dim=xr.DataArray(list(loops), dims="medium"),
        data_vars="all",
        coords="minimal",
        join="exact",
    )
    if theory is not None:
        joined["transition_mu"] = loops["theory"]["transition_mu"].reset_coords(drop=True)
    return joined.assign_coords(coords)


def avalanche_distribution(ds: xr.Dataset) -> xr.Dataset:
    """The law of the avalanches' sizes in each leg of a ramp at T = 0, averaged over replicas.

    `probability` is that of one size, as a mean over its bin. Plot it against `avalanche_size`.
    """
    require(ds, "done", "avalanche_count", by="avalanche_distribution")
    if not (ds["temperature"] == 0).any():
        raise AnalysisError("avalanches are recorded only at T = 0: add that to the run's axis")
    count = only(ds["avalanche_count"], finished(ds))
    least = ds["avalanche_bin"]
    # Two bins share the sizes from 2ᵏ to 2ᵏ⁺¹ equally.
    sizes = np.maximum(2 ** np.floor(np.log2(least)) / 2, 1)
    total, cells = count.sum("avalanche_bin", min_count=1), ds["cell_count"]
    largest = only(ds["largest_avalanche"], finished(ds))
    each = xr.Dataset(
        {
            "probability": described(
                count / total.where(total > 0) / sizes, "probability of each size of avalanche"
            ),
            "avalanches": described(total / cells, "avalanches per cell"),
            "largest_share": described(largest / cells, "largest avalanche over number of cells"),
            "largest_avalanche_mu": only(ds["largest_avalanche_mu"], finished(ds)),
        }
    )
    centre = described((least * (least + sizes - 1)) ** 0.5, "geometric middle of the bin")
    averaged = _averaged(each, counted="avalanches")
    return averaged.assign_coords(avalanche_size=centre).assign_attrs(ds.attrs)


def _along_mu(ds: xr.Dataset, by: str) -> str:
    if (dim := mu_dim(ds)) is None:
        raise AnalysisError(f"{by} needs a list or a range of mu, but this run has one value")
    return dim


def _curves(ds: xr.Dataset, up: int | None, down: int | None, *, by: str) -> xr.Dataset:
    """The two legs' results along `direction`. They are NaN where no such leg goes that way."""
    require(ds, "done", "rho", "rho_integral", "leg_from", "leg_to", "leg_rate", by=by)
    _along_mu(ds, by)
    if "leg" not in ds.dims:
        raise AnalysisError(f"{by} needs the dimension leg: choose legs with up=... and down=...")
    ds = without_first_instant(ds)
    legs, way = ds["leg"], ds["leg_to"] - ds["leg_from"]
    chosen = []
    for option, leg, goes in (("up", up, way > 0), ("down", down, way < 0)):
        if leg is not None and leg not in legs.values:
            raise AnalysisError(f"{option} must be one of the legs {legs.values.tolist()}")
        chosen.append(goes & (goes.cumsum("leg") == 1 if leg is None else legs == leg))
    which = xr.concat(chosen, xr.DataArray(_DIRECTIONS, dims="direction"))
    curves = xr.Dataset(
        {
            name: only(ds[name], finished(ds)).where(which).sum("leg", min_count=1)
            for name in ("rho", "rho_integral", "leg_rate")
        }
    )
    return curves.assign(rho=described(curves["rho"], "density"))


def _theory_curves(ds: xr.Dataset) -> xr.Dataset:
    def outer(mu: Floats, rho: Floats, spinodal_mu: Floats) -> dict[str, Floats]:
        found = np.full((2, 2, len(mu)), np.nan)
        known = np.isfinite(rho).any(axis=1)
        found[..., known] = np.array(outer_curves(mu, rho, spinodal_mu))[:, 1:]
        return {"rho": found[:, 0], "rho_integral": found[:, 1]}

    dim = _along_mu(ds, "compare_loops")
    ds = rising(ds, dim)
    inputs = {"mu": ds["mu"], "rho": only(ds["branch_rho"], finished(ds))}
    curves = for_each(
        outer,
        inputs | {"spinodal_mu": ds["spinodal_mu"]},
        dict.fromkeys(("rho", "rho_integral"), Output(("direction", dim), "density")),
        along=(dim, "branch", "spinodal"),
        sizes={"direction": 2},
    )
    return curves.assign_coords(direction=_DIRECTIONS, mu=ds["mu"])


def _each_loop(curves: xr.Dataset, smallest_jump: float, steepness: float | None) -> xr.Dataset:
    if not smallest_jump > 0 or not (steepness is None or steepness > 0):
        raise AnalysisError("smallest_jump and steepness must be above 0")
    inputs = {"T": curves["temperature"], "mu": curves["mu"]}
    inputs |= {"rho": curves["rho"], "integral": curves["rho_integral"]}
    measure = partial(_measure, smallest_jump=smallest_jump, steepness=steepness)
    along = ("direction", _along_mu(curves, ""))
    each = for_each(measure, inputs, _MEASURES, along=along, sizes={"jump": _MOST_JUMPS})
    return each.assign_coords(direction=_DIRECTIONS)


def _measure(
    T: float,
    mu: Floats,
    rho: Floats,
    integral: Floats,
    smallest_jump: float,
    steepness: float | None,
) -> Mapping[str, Any]:
    up, down = (Curve.through(mu, *values) for values in zip(rho, integral, strict=True))
    steepness = steepness or 1 / max(T, 1 / _STEEP_WHEN_COLD)
    jumps = [curve.jumps(smallest_jump, steepness) for curve in (up, down)]
    table = np.array([padded(rows[:_MOST_JUMPS], _MOST_JUMPS, "jumps") for rows in jumps])
    found: dict[str, Any] = dict.fromkeys(_MEASURES, np.nan) | shape(up, down)
    found["jumps"] = np.where([len(up.mu) > 1, len(down.mu) > 1], list(map(len, jumps)), np.nan)
    found["jump_mu"], found["jump_rho_low"], found["jump_rho_high"] = np.moveaxis(table, -1, 0)
    return found


def _averaged(each: xr.Dataset, counted: str = "jumps") -> xr.Dataset:
    """Each result with its error, and the number of `replicas` that have the one `counted`."""
    result = xr.Dataset()
    for name, values in each.data_vars.items():
        # A replica that was run but lacks this measure, as when its loop is open, is no fair draw.
        was_run = each[counted].notnull()
        was_run = was_run.any([dim for dim in was_run.dims if dim not in values.dims])
        mean, error, count = mean_and_error(values, left_out=was_run & values.isnull())
        if name == counted:
            result["replicas"] = described(count, "replicas in the mean")
        if "jump" in values.dims:
            # The k-th jump of two replicas is the same one only if they have equally many.
            spread = mean_and_error(abs(each["jumps"] - mean_and_error(each["jumps"])[0]))[0]
            mean, error = mean.where(spread == 0), error.where(spread == 0)
        result.update(with_error(str(name), mean, error, like=values))
    return result.drop_vars("closed_err", errors="ignore")


def _log10(values: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(np.log10(values.where(values > 0)))


def _slope(x: xr.DataArray, y: xr.DataArray, dim: str) -> xr.DataArray:
    """Of the least-squares line through the points that have both values."""
    known = x.notnull() & y.notnull()
    points = known.sum(dim)
    dx = x.where(known) - x.where(known).sum(dim) / points.where(points > 0)
    spread = (dx**2).sum(dim)
    return (dx * y).sum(dim) / spread.where(spread > 1e-12)
