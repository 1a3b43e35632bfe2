"""The isosteric heat q = T − ∂u/∂ρ, with u = ⟨H⟩/N + μρ, from fluctuations or from slopes."""

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from poresweep import roles
from poresweep.analysis.axes import declared
from poresweep.analysis.statistics.means import (
    finished,
    hypot,
    mean_and_error,
    mean_of,
    with_error,
)
from poresweep.analysis.vectorised import for_each, temporary
from poresweep.kernels.arrays import Floats
from poresweep.variables.analysis import HEAT, HEAT_REPLICAS

# Theory's densities that differ by less than this give no slope.
_RESOLVED = 1e-9
_FEWEST_POINTS = 4  # that fix a cubic


def heat_of_fluctuations(
    ds: xr.Dataset, usable: xr.DataArray, chi: xr.DataArray, cov: xr.DataArray
) -> xr.Dataset:
    """Return the mean heat of a simulation, from each replica's ∂ρ/∂μ and N cov(ρ, H/N)."""
    T = ds["temperature"]
    variance = (chi * T).where(chi > 0)  # N var(ρ)
    heat = -cov / variance + T - ds["mu"]
    left_out = finished(ds) & ~(usable & heat.notnull())
    thermal = _thermal_error(ds, variance) if "energy_err" in ds else None
    mean, error, count = mean_and_error(heat, thermal, left_out=left_out)
    if thermal is not None and roles.REPLICA.size(ds) > 1:
        # A ratio of two noisy numbers is biased by up to this, however many replicas there are.
        error = hypot(error, mean_of((thermal * _relative_error_of_chi(ds)).where(~left_out)))
    return xr.Dataset(with_error(HEAT, mean, error) | declared(HEAT_REPLICAS, count))


def _thermal_error(ds: xr.Dataset, variance: xr.DataArray) -> xr.DataArray:
    """Return the error of each chain's heat, which is the slope of H against ρ.

    It comes from the scatter of H about that line. Where ρ moves in rare excursions, as its
    kurtosis shows, only those few tell the slope.
    """
    noise = ds["energy_err"] ** 2
    scatter = (noise - (ds["rho_err"] * ds["rho_energy_cov"] / variance) ** 2).clip(min=0)
    excess_kurtosis = (-3 * ds["binder"]).clip(min=0) if "binder" in ds else 0
    # A kind of excursion that was never seen would weigh about as much as one that was.
    unseen = noise * _relative_error_of_chi(ds) ** 2 / 4
    replicas = roles.REPLICA.size(ds)
    # For a lone replica all of the noise counts, and twice: near coexistence H strays furthest
    # just where ρ does. Among several, their scatter shows that.
    common = 2 * noise if replicas == 1 else scatter
    unseen = unseen / replicas  # it is one among those of all replicas
    return ((common + excess_kurtosis * (scatter + unseen)) * ds["cell_count"] / variance) ** 0.5


def _relative_error_of_chi(ds: xr.Dataset) -> xr.DataArray:
    return (ds["compressibility_err"] / ds["compressibility"]).clip(max=1)


def heat_of_slopes(
    rho: xr.DataArray, energy: xr.DataArray, along: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the heat and its error on smooth branches without noise, which run `along` μ."""
    slopes = for_each(
        _slopes,
        {"rho": rho, "u": energy + rho["mu"] * rho},
        [temporary("_slope", along), temporary("_error", along)],
        along=[along],
    )
    return -slopes["_slope"] + rho["temperature"], slopes["_error"]


def _slopes(rho: Floats, u: Floats) -> dict[str, Floats]:
    """Return ∂u/∂ρ along one branch, by a spline. Its error is the gap to three-point slopes.

    As a function of ρ, unlike μ, u stays smooth up to a spinodal.
    """
    slope, error = np.full((2, len(rho)), np.nan)
    points = np.flatnonzero(np.isfinite(rho + u) & (np.minimum(rho, 1 - rho) > _RESOLVED))
    # A spline needs densities that rise strictly.
    highest = np.maximum.accumulate(np.append(0, rho[points]))[:-1]
    points = points[rho[points] > highest + _RESOLVED]
    if len(points) >= _FEWEST_POINTS:
        x, y = rho[points], u[points]
        slope[points] = CubicSpline(x, y)(x, 1)
        distance = np.pad(abs(slope[points] - np.gradient(y, x, edge_order=2)), 1)
        # The distance passes through zero where the third derivative does, and the error doesn't.
        error[points] = np.max([distance[:-2] / 2, distance[1:-1], distance[2:] / 2], axis=0)
    return {"_slope": slope, "_error": error}
