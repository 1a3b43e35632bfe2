"""Exact results to set beside a run. Each argument is a number, a list or a DataArray."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from poresweep.analysis.axes import declared_all, described
from poresweep.errors import AnalysisError
from poresweep.kernels import closed_forms
from poresweep.variables.analysis import EMPTY_FULL_CROSSING, REGULAR_GRAPH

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
    """Solve the infinite random graph whose cells all have one degree, in closed form.

    Each argument is a number, a DataArray, or a list, which becomes a dimension under its name.

    Parameters
    ----------
    temperature
        T, above 0.
    mu
        The chemical potential, if densities are wanted.
    degree
        The number of bonds of each cell.
    wff, wmf
        The mean strengths of a bond and of a cell's wall.
    wmf_width, wff_width
        Their standard deviations, on which only `rho_std` depends.

    Returns
    -------
    `critical_T`, and below that the transition and the spinodals, under the names of `cavity`. With
    `mu` it adds the stable `rho`, and `rho_std` to first order in the widths.

    Examples
    --------
    >>> from poresweep import analysis
    >>> exact = analysis.regular_graph(0.5, degree=4)
    >>> print(f"{exact.critical_T:.5f}, {exact.transition_mu:.1f}")
    0.72135, -2.0
    """
    T, q = _labelled(temperature, "temperature", above=0), _labelled(degree, "degree", above=0)
    w = _labelled(wff, "wff", above=0)
    centre = zero_temperature_transition(mean_degree=q, wff=w, wmf=wmf)
    critical = xr.apply_ufunc(closed_forms.critical_T, q, w)
    thin = xr.apply_ufunc(closed_forms.density, T, 0.0, q, w).where(critical > T)
    reach, limit = xr.apply_ufunc(closed_forms.spinodal, T, q, w, output_core_dims=[[], []])
    sides = xr.DataArray([1, -1], coords={"spinodal": [0, 1]})
    found = {
        "critical_T": critical,
        "transition_mu": centre.where(critical > T),
        "transition_rho_low": thin,
        "transition_rho_high": 1 - thin,
        "spinodal_mu": centre + reach * sides,
        # The dense phase mirrors the thin one.
        "spinodal_rho": limit * sides + sides.copy(data=[0, 1]),
    }
    if mu is not None:
        offset = _labelled(mu, "mu") - centre
        is_tie = abs(offset) < 1e-14 * (abs(centre) + q * w)  # but for rounding
        point = T, offset.where(~is_tie, 0), q, w
        widths = _labelled(wmf_width, "wmf_width"), _labelled(wff_width, "wff_width")
        found["rho"] = xr.apply_ufunc(closed_forms.density, *point)
        found["rho_std"] = xr.apply_ufunc(closed_forms.density_width, *point, *widths)
    return declared_all(REGULAR_GRAPH, found)


def zero_temperature_transition(
    *, mean_degree: Values, wff: Values = 1, wmf: Values = 0
) -> xr.DataArray:
    """Give the μ at which the empty and the full state of any medium have the same energy.

    That is its transition at T = 0 unless a partly filled state lies lower there.

    Parameters
    ----------
    mean_degree, wff, wmf
        The medium's mean degree and strengths. Each is a number, a list or a DataArray.

    Returns
    -------
    −`mean_degree` · `wff` / 2 − `wmf`.

    Examples
    --------
    >>> from poresweep import analysis
    >>> analysis.zero_temperature_transition(mean_degree=[4, 6]).values
    array([-2., -3.])
    """
    means = _labelled(mean_degree, "mean_degree"), _labelled(wff, "wff"), _labelled(wmf, "wmf")
    mu = xr.apply_ufunc(closed_forms.crossing_mu, *means)
    return described(mu, **EMPTY_FULL_CROSSING.attrs)


def _labelled(values: Values, name: str, above: float = -np.inf) -> xr.DataArray:
    """Return an argument as a DataArray. A list becomes a dimension under the argument's name."""
    if not isinstance(values, xr.DataArray):
        array = np.asarray(values, dtype=float)
        if array.ndim > 1:
            raise AnalysisError(f"{name} must be a number, a list or a DataArray")
        values = xr.DataArray(array, coords={name: array} if array.ndim else None)
    if (values <= above).any():
        raise AnalysisError(f"{name} must be above {above:g}")
    return values.astype(float).compute()
