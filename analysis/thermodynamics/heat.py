"""The isosteric heat of adsorption, q = T − ∂u/∂ρ at fixed T, with u = ⟨H⟩/N + μρ."""

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from poresweep.analysis.axes import (
    ENERGY_UNIT,
    Output,
    described,
    for_each,
    mu_dim,
    require,
    rising,
)
from poresweep.analysis.kinds import usable
from poresweep.analysis.statistics.averages import average
from poresweep.analysis.statistics.means import finished, mean_and_error, with_error
from poresweep.analysis.thermodynamics.integration import integrated
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

_HEAT = ("isosteric heat of adsorption", ENERGY_UNIT)
# Theory's densities that differ by less than this give no slope.
_RESOLVED = 1e-9


def isosteric_heat(ds: xr.Dataset) -> xr.Dataset:
    """`isosteric_heat` and `rho` of a `cavity`, `metropolis` or `ramp` run, with errors.

    One isotherm is enough. `metropolis` gives it from fluctuations, even at a single μ, and the
    others from slopes along a branch. `cavity` adds `branch_isosteric_heat`.
    """
    require(ds, "done", "temperature", "mu", "rho", "energy", by="isosteric_heat")
    ds = rising(ds, "temperature", mu_dim(ds))
    if "branch_rho" in ds:
        return _of_theory(ds)
    if "rho_integral" in ds:
        slopes = integrated(ds, by="isosteric_heat")
        chi, cov = slopes["chi"], slopes["cov"]
    else:
        require(ds, "compressibility", "rho_energy_cov", "cell_count", by="isosteric_heat")
        chi, cov = ds["compressibility"].where(finished(ds)), ds["rho_energy_cov"]

    T = ds["temperature"]
    variance = (chi * T).where(chi > 0)  # N var(ρ)
    heat = described(-cov / variance + T - ds["mu"], *_HEAT)
    left_out = finished(ds) & ~(usable(ds) & heat.notnull())
    thermal = _thermal_error(ds, variance) if "energy_err" in ds else None
    mean, error, count = mean_and_error(heat, thermal, left_out=left_out)
    if thermal is not None and ds.sizes.get("replica", 1) > 1:
        # A ratio of two noisy numbers is biased by up to this, however many replicas there are.
        bias = mean_and_error((thermal * _uncertainty(ds)).where(~left_out))[0]
        error = (error**2 + bias**2) ** 0.5
    result = average(ds, variables=["rho"]).assign(
        with_error("isosteric_heat", mean, error, like=heat)
    )
    result["replicas"] = described(count, "replicas in the mean of the heat")
    return result.transpose(*result["rho"].dims, ...)


def _thermal_error(ds: xr.Dataset, variance: xr.DataArray) -> xr.DataArray:
    """Of the heat of each `metropolis` chain, which is the slope of H against ρ.

    It comes from the scatter of H about that line. Where ρ moves in rare excursions, as its
    kurtosis shows, only those few tell the slope.
    """
    noise = ds["energy_err"] ** 2
    scatter = (noise - (ds["rho_err"] * ds["rho_energy_cov"] / variance) ** 2).clip(min=0)
    excess_kurtosis = (-3 * ds["binder"]).clip(min=0) if "binder" in ds else 0
    # A kind of excursion that was never seen would weigh about as much as one that was.
    unseen = noise * _uncertainty(ds) ** 2 / 4
    replicas = ds.sizes.get("replica", 1)
    # For a lone replica all of the noise counts, and twice: near coexistence H strays furthest
    # just where ρ does. Among several, their scatter shows that.
    common = 2 * noise if replicas == 1 else scatter
    unseen = unseen / replicas  # it is one among those of all replicas
    return ((common + excess_kurtosis * (scatter + unseen)) * ds["cell_count"] / variance) ** 0.5


def _uncertainty(ds: xr.Dataset) -> xr.DataArray:
    """The relative error of a chain's compressibility."""
    return (ds["compressibility_err"] / ds["compressibility"]).clip(max=1)


def _of_theory(ds: xr.Dataset) -> xr.Dataset:
    if (mu := mu_dim(ds)) is None:
        raise AnalysisError(
            "the isosteric heat of theory needs mu or pressure as a list or a range"
        )
    rho = ds["branch_rho"].where(usable(ds))
    slopes = for_each(
        _slopes,
        {"rho": rho, "u": ds["branch_energy"] + ds["mu"] * rho},
        {"slope": Output([mu]), "error": Output([mu])},
        along=[mu],
    )
    heat = described(-slopes["slope"] + ds["temperature"], *_HEAT)
    stable = xr.DataArray(np.arange(ds.sizes["branch"]), dims="branch") == ds["stable_branch"]
    chosen = (part.where(stable).sum("branch", min_count=1) for part in (heat, slopes["error"]))
    result = ds[["rho", "branch_rho"]].where(usable(ds))
    result.update(with_error("isosteric_heat", *chosen, like=heat))
    result.update(with_error("branch_isosteric_heat", heat, slopes["error"], like=heat))
    return result.transpose(*ds["branch_rho"].dims)


def _slopes(rho: Floats, u: Floats) -> dict[str, Floats]:
    """∂u/∂ρ along one branch, by a spline. The error is its distance from three-point slopes.

    As a function of ρ, unlike μ, u stays smooth up to a spinodal.
    """
    slope, error = np.full((2, len(rho)), np.nan)
    points = np.flatnonzero(np.isfinite(rho + u) & (np.minimum(rho, 1 - rho) > _RESOLVED))
    highest = np.maximum.accumulate(np.append(0, rho[points]))[:-1]
    points = points[rho[points] > highest + _RESOLVED]
    if len(points) >= 4:
        x, y = rho[points], u[points]
        slope[points] = CubicSpline(x, y)(x, 1)
        distance = np.pad(abs(slope[points] - np.gradient(y, x, edge_order=2)), 1)
        # The distance passes through zero where the third derivative does, and the error doesn't.
        error[points] = np.max([distance[:-2] / 2, distance[1:-1], distance[2:] / 2], axis=0)
    return {"slope": slope, "error": error}
