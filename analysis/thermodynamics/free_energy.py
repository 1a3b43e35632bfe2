"""The free energy of a simulation, as a mean over its samples."""

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import by_rising_T_and_mu, declared
from poresweep.analysis.kinds import kind_for
from poresweep.analysis.statistics.averages import average, counts
from poresweep.analysis.statistics.means import finished, mean_with_systematic, with_error
from poresweep.analysis.thermodynamics.integration import TOLERANCE
from poresweep.errors import AnalysisError
from poresweep.variables import FREE_ENERGY
from poresweep.variables import analysis as results


def free_energy(ds: xr.Dataset, *, tolerance: float = TOLERANCE) -> xr.Dataset:
    """Find the grand potential per cell of a simulation, by thermodynamic integration.

    Each sample is integrated by itself, from its own anchors, and never across a jump. The replicas
    are averaged last. A point that no path reaches is NaN.

    Parameters
    ----------
    ds
        A `metropolis`, `heat-bath` or `ramp` run, or one of `equilibrium`. That has measured f at
        each point, and is held to the sum rule here.
    tolerance
        The error of f above which `coarse` blames the grid's step, and `mu_needed` its range. It
        doesn't change f.

    Returns
    -------
    `free_energy` and `rho` with their errors, the counts of `average`, and `route`, `unanchored`,
    `jump`, `coarse`, `inconsistent` and `mu_needed`, which say how the integration went.

    Examples
    --------
    >>> from poresweep import analysis
    >>> mc = analysis.open_run("tour.zarr", "mc").sel(temperature=1.0, start="empty").compute()
    >>> print(f"{analysis.free_energy(mc).free_energy.sel(mu=-3.0):.1f}")
    -0.1
    """
    if not tolerance > 0:
        raise AnalysisError(f"tolerance must be positive, not {tolerance}")
    each = kind_for(ds, "free_energy").integrated(ds, by="free_energy", tolerance=tolerance)
    ds = by_rising_T_and_mu(ds)
    over = roles.REPLICA.dims(each)
    f, has_point = each["_f"], each["_rho"].notnull()
    left_out = finished(ds) & f.isnull()
    mean, error, count = mean_with_systematic(f, each["_thermal"], each["_systematic"], left_out)

    result = average(ds, variables=["rho"]).assign(
        with_error(FREE_ENERGY, mean, error)
        | declared(results.INTEGRATED_REPLICAS, count)
        | declared(results.MIXED, counts(ds, has_point)["mixed"])
        | declared(results.UNANCHORED, (has_point & f.isnull()).sum(over))
        | declared(results.ROUTE, each["_route"].max(over))
        | declared(results.STEP_CUT, (each["_cut"] == 1).any(over))
        | declared(results.COARSE_INTEGRAL, (each["_quadrature"] > tolerance).any(over))
        | declared(results.INCONSISTENT, (each["_misclosure"] > 0).any(over))
        | declared(results.MU_NEEDED, _furthest(each["_mu_needed"], over))
    )
    return result.transpose(*(dim for dim in ds["rho"].dims if dim not in over), ...)


def _furthest(needed: xr.DataArray, over: list[str]) -> xr.DataArray:
    """Return the lowest μ that any replica needs at the empty end, and the highest at the full."""
    outward = xr.DataArray([-1, 1], dims="anchor_end")
    furthest = (needed * outward).fillna(-np.inf).max(over)
    return (furthest * outward).where(furthest > -np.inf)
