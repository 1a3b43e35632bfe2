"""What every isotherm in equilibrium obeys, held against points that were found independently.

Since ρ = −∂f/∂μ never falls, the fall of f over a step of μ lies between the step times the density
at its two ends. That holds on any grid and across any jump. Summed over an isotherm, it is the rule
that ∫ρ dμ is the difference of f between the ends.
"""

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import rising
from poresweep.analysis.vectorised import for_each, temporary
from poresweep.kernels.arrays import Floats

NEEDED = ("mu", "rho", "rho_err", "free_energy", "free_energy_err")
_SIGNIFICANT = 5.0  # errors


def breaches(ds: xr.Dataset, usable: xr.DataArray) -> xr.Dataset:
    """Return by how much each point and a usable neighbour along μ break the rules, or 0.

    `_falls` is the fall of the density, and `_misclosure` how far f is out of its bounds.
    """
    names = ("_falls", "_misclosure")
    along = roles.MU.dim(ds)
    if along is None:
        return xr.Dataset(dict.fromkeys(names, xr.zeros_like(ds["rho"])))
    ds = rising(ds.assign(rho=ds["rho"].where(usable)), along)
    outputs = [temporary(name, along) for name in names]
    return for_each(_of_isotherm, {name: ds[name] for name in NEEDED}, outputs, along=[along])


def _of_isotherm(
    mu: Floats, rho: Floats, rho_err: Floats, free_energy: Floats, free_energy_err: Floats
) -> dict[str, Floats]:
    known = np.flatnonzero(np.isfinite(rho))
    i, j = known[:-1], known[1:]
    h, drop = mu[j] - mu[i], free_energy[i] - free_energy[j]
    drop_err = np.hypot(free_energy_err[i], free_energy_err[j])

    def at_both_ends(excess: Floats, error: Floats) -> Floats:
        found, breach = np.zeros(len(mu)), np.where(excess > _SIGNIFICANT * error, excess, 0)
        np.maximum.at(found, np.concatenate([i, j]), np.tile(breach, 2))
        return found

    too_little = at_both_ends(h * rho[i] - drop, np.hypot(drop_err, h * rho_err[i]))
    too_much = at_both_ends(drop - h * rho[j], np.hypot(drop_err, h * rho_err[j]))
    return {
        "_falls": at_both_ends(rho[i] - rho[j], np.hypot(rho_err[i], rho_err[j])),
        "_misclosure": np.maximum(too_little, too_much),
    }
