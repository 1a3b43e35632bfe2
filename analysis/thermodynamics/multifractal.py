"""How the law R of the cells' densities scales with the resolution at which it is seen."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from poresweep.analysis.vectorised import for_each
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats
from poresweep.kernels.multifractal import box_sizes, spectrum
from poresweep.variables.analysis import ORDER, SPECTRUM

_FEWEST_SIZES = 3  # of boxes: a straight line through fewer has no error


def multifractal_spectrum(
    pdf: xr.DataArray,
    *,
    orders: ArrayLike = (-4, -3, -2, -1, 0, 1, 2, 3, 4),
    boxes: tuple[float, float] | None = None,
    dim: str = "rho_cell",
) -> xr.Dataset:
    """Find the gliding-box spectrum of the law of the cells' densities.

    A `dimension` of 1 at order 0 means that the support has no gaps at those scales. A measure that
    is narrower than the greatest box has no scaling there, and gives NaN.

    Parameters
    ----------
    pdf
        A run's `pdf`, or any measure on equal bins along `dim`.
    orders
        The orders of the moments.
    boxes
        The least and the greatest box, in bins: by default 3, and an eighth of all bins.
    dim
        The dimension of the bins.

    Returns
    -------
    `tau`, `tau_error`, `dimension`, `singularity` and `singularity_dimension`, along `order`.

    Examples
    --------
    >>> from poresweep import analysis
    >>> pdf = analysis.open_run("tour.zarr", "disordered").pdf.sel(mu=-2.0).compute()
    >>> print(f"{analysis.multifractal_spectrum(pdf).dimension.sel(order=0):.0f}")
    1
    """
    if not isinstance(pdf, xr.DataArray) or dim not in pdf.dims:
        raise AnalysisError(
            f"multifractal_spectrum takes one variable along {dim}, such as the pdf of a run with "
            "distribution = true"
        )
    bins = pdf.sizes[dim]
    smallest, largest = boxes or (3, bins / 8)
    sizes = box_sizes(smallest, min(largest, bins))
    if len(sizes) < _FEWEST_SIZES:
        raise AnalysisError(
            f"boxes of {smallest:g} to {min(largest, bins):g} bins hold fewer than three of the "
            "sizes 3, 6, 12 and so on: raise the run's bins to 96 or more, or widen boxes"
        )
    q = np.atleast_1d(np.asarray(orders, dtype=float))

    def one(masses: Floats) -> dict[str, Floats]:
        occupied = np.flatnonzero(masses > 0)
        if not masses.sum() > 0 or occupied[-1] - occupied[0] + 1 < sizes[-1]:
            return {variable.name: np.full(len(q), np.nan) for variable in SPECTRUM}
        if masses.min() < -1e-9 * masses.max():
            raise AnalysisError("multifractal_spectrum takes a measure, with no negative bins")
        return spectrum(masses.clip(0), q, sizes)._asdict()

    found = for_each(one, {"masses": pdf}, SPECTRUM, along=[dim], sizes={"order": len(q)})
    return found.assign_coords(order=("order", q, ORDER.attrs))
