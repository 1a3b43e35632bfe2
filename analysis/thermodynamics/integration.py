"""The free energy of simulated points, by thermodynamic integration along each branch."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from poresweep.analysis.axes import (
    ENERGY_UNIT,
    Output,
    chain_dims,
    described,
    for_each,
    mu_dim,
    require,
    rising,
)
from poresweep.analysis.kinds import usable
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.averages import average, counts
from poresweep.analysis.statistics.means import finished, mean_and_error, with_error
from poresweep.analysis.statistics.replicas import check_replicas
from poresweep.analysis.thermodynamics import branches
from poresweep.analysis.thermodynamics.branches import Points, Steps
from poresweep.analysis.thermodynamics.routes import Reached, integrate
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Array, Floats

TOLERANCE = 1e-4
# A series is trusted while its error is below this share of its first term.
RELIABLE = 0.1

_ANCHORS = ("anchor", "anchor_err", "anchor_rho")
_EQUILIBRIUM = (
    *("rho_err", "energy_err", "compressibility", "compressibility_err"),
    *("rho_energy_cov", "cell_count"),
)
_RAMP = ("rho_integral", "time", "cell_count")
_BY_POINT = (
    *("free_energy", "thermal", "systematic", "quadrature", "misclosure", "route", "jump"),
    *("phase", "rho", "rho_err", "rho_lag", "chi", "cov"),
)
_ROUTE = "0 no path, 1 from the empty end, 2 from the full end, 3 through other temperatures"


def free_energy(ds: xr.Dataset, *, tolerance: float = TOLERANCE) -> xr.Dataset:
    """The grand potential per cell of a `metropolis` or `ramp` run, averaged over replicas.

    Each sample is integrated by itself, from its own anchors, and never across a jump. A point
    that no path reaches is NaN. `tolerance` is the error of f above which `coarse` blames the
    grid's step and `mu_needed` its range; it doesn't change f.
    """
    if not tolerance > 0:
        raise AnalysisError(f"tolerance must be positive, not {tolerance}")
    each = integrated(ds, tolerance=tolerance, by="free_energy")
    over = ["replica"] if "replica" in each.dims else []
    f, keep = each["free_energy"], each["rho"].notnull()
    ds = rising(ds, "temperature", mu_dim(ds))
    mean, error, count = mean_and_error(f, each["thermal"], left_out=finished(ds) & f.isnull())
    error = (error**2 + mean_and_error(each["systematic"])[0] ** 2) ** 0.5

    result = average(ds, variables=["rho"]).assign(with_error("free_energy", mean, error, like=f))
    result = result.assign(
        replicas=described(count, "replicas in the mean of the free energy"),
        mixed=counts(ds, keep)["mixed"],
        unanchored=described((keep & f.isnull()).sum(over), "replicas that no path reaches"),
        route=described(each["route"].max(over), _ROUTE),
        jump=described((each["jump"] == 1).any(over), "the step to the next mu was cut"),
        coarse=described(
            (each["quadrature"] > tolerance).any(over), "the grid's step limits the free energy"
        ),
        inconsistent=described(
            (each["misclosure"] > 0).any(over), "two paths disagree; the error includes their gap"
        ),
    )
    # The furthest that any replica needs: the lowest μ at the empty end, the highest at the full.
    outward = xr.DataArray([-1, 1], dims="anchor_end")
    furthest = (each["mu_needed"] * outward).fillna(-np.inf).max(over)
    needed = (furthest * outward).where(furthest > -np.inf)
    result["mu_needed"] = described(needed, "mu that the grid must reach", ENERGY_UNIT)
    return result.transpose(*(dim for dim in ds["rho"].dims if dim != "replica"), ...)


def integrated(ds: xr.Dataset, *, by: str, tolerance: float = TOLERANCE) -> xr.Dataset:
    """What `_integrate_sample` finds for each replica, with T and μ rising."""
    require(ds, "done", "temperature", "mu", "rho", "energy", *_ANCHORS, by=by)
    measured = _RAMP if "rho_integral" in ds else _EQUILIBRIUM
    require(ds, *measured, by=by)
    check_replicas(ds)
    ds = rising(without_first_instant(ds), "temperature", mu_dim(ds))
    temperature = ["temperature"] if "temperature" in ds.dims else []
    mu = [dim] if (dim := mu_dim(ds)) else []
    along = [*temperature, *chain_dims(ds), *mu]

    rho = ds["rho"].where(usable(ds) & (ds["temperature"] > 0))
    inputs = {"rho": rho, "T": ds["temperature"]} | {n: ds[n] for n in ("mu", "energy", *measured)}
    inputs |= {name: ds[name].sel(anchor_end=["empty", "full"]) for name in _ANCHORS}
    template = rho.isel({dim: 0 for dim in rho.dims if dim not in along}, drop=True)
    inputs = {name: array.broadcast_like(template) for name, array in inputs.items()}
    outputs = dict.fromkeys(_BY_POINT, Output(along)) | {
        "free_energy": Output(along, "grand potential per cell", ENERGY_UNIT),
        "mu_needed": Output([*temperature, "anchor_end"]),
    }
    grid = tuple(ds.sizes[dims[0]] if dims else 1 for dims in (temperature, mu))
    function = partial(_integrate_sample, grid, bool(temperature), tolerance)
    return for_each(function, inputs, outputs, along=[*along, "anchor_end"])


def _integrate_sample(
    grid: tuple[int, ...], by_temperature: bool, tolerance: float, **arrays: Floats
) -> dict[str, Array]:
    given = arrays["rho"].shape
    series = [arrays.pop(name).reshape(-1, 2) for name in _ANCHORS]
    shape = (grid[0], arrays["rho"].size // (grid[0] * grid[1]), grid[1])
    points, along_mu = _along_isotherms(shape, **{n: a.ravel() for n, a in arrays.items()})
    size, T = points.rho.size, points.T

    anchors = [_anchors(points, *(part[:, end] for part in series)) for end in range(2)]
    same = _same_state(points)
    reached = integrate(size, anchors, [branches.temperature_steps(points), along_mu, same])
    from_empty, from_full, along_T = reached.kinds.T[:3] > 0

    ends = np.hstack([np.array(along_mu[:2])[:, ~along_mu.cut], same[:2]])
    joined = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    jump = np.zeros(size)
    jump[along_mu.first] = along_mu.cut
    systematic = (reached.quadrature, reached.lag, reached.anchor, reached.misclosure)
    found = {
        "free_energy": T * reached.value,
        "thermal": T * reached.thermal,
        "systematic": T * np.linalg.norm(systematic, axis=0),
        "quadrature": T * reached.quadrature,
        "misclosure": T * reached.misclosure,
        "route": np.select([along_T, from_full, from_empty], [3, 2, 1]),
        "jump": jump,
        "phase": csgraph.connected_components(joined, directed=False)[1],
        "rho": points.rho,
        "rho_err": points.rho_err,
        "rho_lag": points.rho_lag,
        "chi": points.chi,
        "cov": points.cov,
    }
    needed = _mu_needed(points, reached, series[1], series[2], tolerance)
    return {name: values.reshape(given) for name, values in found.items()} | {
        "mu_needed": needed if by_temperature else needed[0]
    }


def _along_isotherms(shape: tuple[int, int, int], **flat: Floats) -> tuple[Points, Steps]:
    """The points, from a run's variables under their own names, and their steps along μ."""
    unknown = np.full(flat["rho"].size, np.nan)
    points = Points(
        shape,
        T=flat["T"],
        mu=flat["mu"],
        rho=flat["rho"],
        rho_err=flat.get("rho_err", unknown),
        rho_lag=np.zeros_like(unknown),
        energy=flat["energy"],
        energy_err=flat.get("energy_err", unknown),
        chi=flat.get("compressibility", unknown),
        chi_err=flat.get("compressibility_err", unknown),
        cov=flat.get("rho_energy_cov", unknown),
    )
    if "rho_integral" in flat:
        return branches.ramp_steps(points, flat["rho_integral"], flat["time"], flat["cell_count"])
    return branches.equilibrium_steps(points, flat["cell_count"])


def _anchors(points: Points, f: Floats, error: Floats, rho: Floats) -> Steps:
    """Steps to the points at which one end's series holds, and whose chain is in that state."""
    index, T = np.arange(points.rho.size), points.T
    # The error goes as z⁴, so that of the density is 4β times as large.
    unexplained = abs(points.rho - rho) - 4 * error / T
    near = unexplained <= points.resolution(index, index)
    reliable = _doubt(error, rho, T) <= 1
    error = error / T + (unexplained - 4 * points.rho_err).clip(0) / 4
    zero = np.zeros(len(index))
    return Steps(
        np.full_like(index, len(index)), index, f / T, zero, error, zero, ~(near & reliable)
    )


def _doubt(error: Floats, rho: Floats, T: Floats) -> Floats:
    return np.asarray(error / (RELIABLE * T * np.minimum(rho, 1 - rho).clip(1e-12)))


def _same_state(points: Points) -> Steps:
    """Steps between chains that have met, so that each can use the other's anchor."""
    i, j = points.same_state()
    zero = np.zeros(len(i))
    error = (abs(points.rho[j] - points.rho[i]) - 4 * points.noise(i, j)).clip(0)
    return Steps(i, j, zero, zero, error, zero, zero.astype(bool))


def _mu_needed(
    points: Points, reached: Reached, error: Floats, rho: Floats, tolerance: float
) -> Floats:
    """By T and end: the μ at which the series is good enough, where the isotherm lacks one."""
    T, present = points.T[:, None], np.isfinite(points.rho)
    # The error goes as z⁴, and its share of the first term as z³.
    short = T * np.fmax(np.log(error / tolerance) / 4, np.log(_doubt(error, rho, T)) / 3)
    lacking = present & ~(points.T * reached.anchor <= tolerance)
    needed = np.full((points.shape[0], 2), np.nan)
    for row, isotherm in enumerate(np.arange(present.size).reshape(points.shape[0], -1)):
        if lacking[isotherm].any():
            here = isotherm[present[isotherm]]
            for end, outward in enumerate([-1, 1]):
                last = here[np.argmax(outward * points.mu[here])]
                if short[last, end] > 0:
                    needed[row, end] = points.mu[last] + outward * short[last, end]
    return needed
