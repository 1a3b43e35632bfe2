"""The critical temperature, from where the Binder cumulants of different sizes cross."""

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import declared, require_numbers, result_name, rising
from poresweep.analysis.diagrams.cumulants import OBSTACLES, critical_point
from poresweep.analysis.diagrams.peaks import at_peak
from poresweep.analysis.kinds import require
from poresweep.analysis.media import axes_of_medium
from poresweep.analysis.statistics.averages import average
from poresweep.analysis.vectorised import for_each, temporary
from poresweep.errors import AnalysisError
from poresweep.variables import analysis as results


def finite_size(ds: xr.Dataset, *, size: str | None = None) -> xr.Dataset:
    """Find the critical temperature from the Binder cumulants of several sizes.

    If μ is an axis, each size and T is taken at the peak of its compressibility.

    Parameters
    ----------
    ds
        A `metropolis` run, or another with `binder` and `compressibility`, over sizes and T.
    size
        The axis that sets the size. By default it is the one in the medium's `cells` or `size`.

    Returns
    -------
    `binder` and `compressibility` by size and T, `crossing_T` by size, and `critical_T`,
    `critical_binder` and `compressibility_exponent`, all with errors. Where T_c or its error is
    NaN, `critical_T_note` says why.

    Examples
    --------
    >>> from poresweep import analysis
    >>> found = analysis.finite_size(analysis.open_run("tour.zarr", "sizes").compute())
    >>> print(found.binder.sel(N=200, temperature=0.94).item() < 0.3)  # well above T_c
    True
    """
    require(ds, "done", "temperature", "binder", "compressibility", by="finite_size")
    size = size or size_axis(ds)
    if size is None:
        raise AnalysisError("finite_size can't tell which axis sets the size: give size='NAME'")
    if ds.sizes.get(size, 0) < 2 or roles.T.size(ds) < 2:
        raise AnalysisError(f"finite_size needs at least two values of {size} and two of T")
    require_numbers(ds, size, by="finite_size")
    ds = rising(ds, size, roles.T.dim(ds), roles.MU.dim(ds))
    means = average(ds, variables=["binder", "compressibility"])
    differ = result_name(results.STARTS_DIFFER.name, ds)
    if mu := roles.MU.dim(ds):
        means = at_peak(means, mu, differ)

    inputs = {
        "sizes": means[size],
        "T": means["temperature"],
        "U": means["binder"],
        "U_err": means["binder_err"],
        "chi": means["compressibility"],
        "chi_err": means["compressibility_err"],
        # Where the starts differ, each has the moments of its own phase and not of equilibrium.
        "frozen": xr.zeros_like(means["binder"], bool) | means.get(differ, False),
        "left_out": means["unequilibrated"] > 0,
    }
    exponent, crossing = results.compressibility_exponent(size), results.CROSSING_T.by(size)
    wanted = [results.CRITICAL_T, results.CRITICAL_BINDER, exponent, crossing]
    outputs = [*wanted, *map(results.error_of, wanted), *map(temporary, OBSTACLES)]
    found = for_each(critical_point, inputs, outputs, along=[size, roles.T.stored])
    note = declared(results.CRITICAL_T_NOTE, _note(found))
    return means.assign(found.drop_vars(OBSTACLES)).assign(note)


def size_axis(ds: xr.Dataset) -> str | None:
    """Return the dimension that sets the size of a run's medium, if just one does."""
    # A dimension along which the user joined runs is not among the first run's own axes.
    axes = axes_of_medium(ds.assign_attrs(axes=list(ds.dims)), ["cells", "size"])
    return axes.pop() if len(axes) == 1 else None


def _note(found: xr.Dataset) -> xr.DataArray:
    """Return the obstacles that were met, in words."""

    def words(*met: float) -> str:
        return " ".join(
            text for text, is_met in zip(OBSTACLES.values(), met, strict=True) if is_met
        )

    note: xr.DataArray = xr.apply_ufunc(
        np.vectorize(words, otypes=[object]),
        *(found[name] for name in OBSTACLES),
        dask="parallelized",
        output_dtypes=[object],
    )
    longest = len(" ".join(OBSTACLES.values()))
    return note.astype(f"U{longest}")
