"""Exact results to set beside a run. Each argument is a number, a list or a DataArray."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from poresweep.analysis.axes import ENERGY_UNIT, described
from poresweep.errors import AnalysisError
from poresweep.kernels import closed_forms

Values = ArrayLike | xr.DataArray


def regular_graph(
    temperature: Values,
    mu: Values | None = None,
    *,
    degree: Values,
    wff: Values = 1,
    wmf: Values = 0,
    wmf_width: Values = 0,
    wff_width: Values = 0,
) -> xr.Dataset:
    """The infinite random graph whose cells all have one degree, with the names of `cavity`.

    It gives `critical_T`, and below that the transition and the spinodals. With `mu` it adds the
    stable `rho`, and `rho_std` to first order in the widths, which nothing else depends on.
    """
    T, q = _labelled(temperature, "temperature", above=0), _labelled(degree, "degree", above=0)
    w = _labelled(wff, "wff", above=0)
    centre = zero_temperature_transition(mean_degree=q, wff=w, wmf=wmf)
    critical = xr.apply_ufunc(closed_forms.critical_T, q, w)
    thin = xr.apply_ufunc(closed_forms.density, T, 0.0, q, w).where(critical > T)
    reach, limit = xr.apply_ufunc(closed_forms.spinodal, T, q, w, output_core_dims=[[], []])
    sides = xr.DataArray([1, -1], coords={"spinodal": [0, 1]})
    found = {
        "critical_T": (critical, "critical temperature", ENERGY_UNIT),
        "transition_mu": (centre.where(critical > T), "mu of coexistence", ENERGY_UNIT),
        "transition_rho_low": (thin, "lower coexisting density", "1"),
        "transition_rho_high": (1 - thin, "higher coexisting density", "1"),
        "spinodal_mu": (centre + reach * sides, "mu at which a phase ends", ENERGY_UNIT),
        "spinodal_rho": (limit * sides + (sides < 0), "density at which a phase ends", "1"),
    }
    if mu is not None:
        offset = _labelled(mu, "mu") - centre
        is_tie = abs(offset) < 1e-14 * (abs(centre) + q * w)  # but for rounding
        point = T, offset.where(~is_tie, 0), q, w
        widths = _labelled(wmf_width, "wmf_width"), _labelled(wff_width, "wff_width")
        width = xr.apply_ufunc(closed_forms.density_width, *point, *widths)
        found["rho"] = xr.apply_ufunc(closed_forms.density, *point), "density", "1"
        found["rho_std"] = width, "standard deviation of the cells' densities", "1"
    return xr.Dataset({name: described(*parts) for name, parts in found.items()})


def zero_temperature_transition(
    *, mean_degree: Values, wff: Values = 1, wmf: Values = 0
) -> xr.DataArray:
    """The μ at which the empty and the full state of any medium cross, from its mean strengths.

    That is its transition at T = 0 unless a partly filled state lies lower there.
    """
    means = _labelled(mean_degree, "mean_degree"), _labelled(wff, "wff"), _labelled(wmf, "wmf")
    mu = xr.apply_ufunc(closed_forms.crossing_mu, *means)
    return described(mu, "mu at which the empty and the full state cross", ENERGY_UNIT)


def _labelled(values: Values, name: str, above: float = -np.inf) -> xr.DataArray:
    """A list becomes a dimension under the argument's name."""
    if not isinstance(values, xr.DataArray):
        array = np.asarray(values, dtype=float)
        if array.ndim > 1:
            raise AnalysisError(f"{name} must be a number, a list or a DataArray")
        values = xr.DataArray(array, coords={name: array} if array.ndim else None)
    if (values <= above).any():
        raise AnalysisError(f"{name} must be above {above:g}")
    return values.astype(float).compute()
