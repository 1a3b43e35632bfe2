"""The isosteric heat of adsorption."""

import xarray as xr

from poresweep.analysis.axes import by_rising_T_and_mu
from poresweep.analysis.kinds import kind_for
from poresweep.analysis.statistics.averages import average


def isosteric_heat(ds: xr.Dataset) -> xr.Dataset:
    """Find the isosteric heat of adsorption, q = T − ∂u/∂ρ at fixed T, with u = ⟨H⟩/N + μρ.

    One isotherm is enough. `metropolis` and `heat-bath` give it from fluctuations, even at a single
    μ, and the others from slopes along a branch.

    Parameters
    ----------
    ds
        A `cavity`, `metropolis`, `heat-bath`, `equilibrium` or `ramp` run.

    Returns
    -------
    `isosteric_heat` with its error, and `rho`. `cavity` adds `branch_isosteric_heat`.

    Examples
    --------
    >>> from poresweep import analysis
    >>> theory = analysis.open_run("tour.zarr", "theory").sel(temperature=1.0).compute()
    >>> print(f"{analysis.isosteric_heat(theory).isosteric_heat.sel(mu=-2.0):.2f}")
    3.00
    """
    kind = kind_for(ds, "isosteric_heat")
    ds = by_rising_T_and_mu(ds)
    heat = kind.isosteric_heat(ds)
    if "rho" in heat or "rho" not in ds:
        return heat
    result = average(ds, variables=["rho"]).assign(heat.data_vars)
    return result.transpose(*result["rho"].dims, ...)
