"""Whether the starts of a run reached one state."""

import json

import xarray as xr

from poresweep.analysis.axes import as_dimension, described, gathered
from poresweep.kernels import starts

# A solver's densities are known to its tolerance, and at best this well. A ramp's scatter like
# those of cells tossed at random, and by more beside a critical point.
_SOLVED = 1e-5
_LEAST_NOISE_OF_A_RAMP = 0.01


def starts_differ(ds: xr.Dataset) -> xr.DataArray:
    """At each point, whether two starts of one sample differ in density or energy.

    Chains that did not equilibrate count too. With one start it is false everywhere.
    """
    ds = as_dimension(ds, "start")
    measured = [name for name in starts.COMPARED if name in ds and f"{name}_err" in ds]
    noises = {name: ds[f"{name}_err"] for name in measured} or {"rho": _unmeasured_noise(ds)}
    found = xr.DataArray(False)
    for name, noise in noises.items():
        values, noise = xr.broadcast(ds[name].where(ds["done"] == 1), noise)
        found = found | xr.apply_ufunc(
            starts.differ,
            *(gathered(as_dimension(a, "replica"), "start", "replica") for a in (values, noise)),
            input_core_dims=[["start", "replica"]] * 2,
            dask="parallelized",
            output_dtypes=[bool],
        )
    return described(found, "the starts did not reach one state")


def _unmeasured_noise(ds: xr.Dataset) -> xr.DataArray:
    """A user may have kept only some of a run's variables."""
    if "rho_integral" in ds or ds.attrs.get("method") in ("ramp", "metropolis"):
        tossed = 0.5 / ds["cell_count"] ** 0.5 if "cell_count" in ds else xr.DataArray(0.0)
        return tossed.clip(min=_LEAST_NOISE_OF_A_RAMP)
    tolerance = json.loads(ds.attrs.get("settings", "{}")).get("tolerance")
    return xr.DataArray(max(tolerance, _SOLVED) if isinstance(tolerance, float) else _SOLVED)
