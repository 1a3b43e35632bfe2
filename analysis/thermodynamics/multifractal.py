"""How the law R of the cells' densities scales with the resolution at which it is seen."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from poresweep.analysis.axes import Output, for_each
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats
from poresweep.kernels.multifractal import box_sizes, spectrum

_OUTPUTS = {
    "tau": Output(["order"], "mass exponent"),
    "tau_error": Output(["order"], "standard error of the mass exponent's fit"),
    "dimension": Output(["order"], "generalised dimension"),
    "singularity": Output(["order"], "singularity strength α"),
    "singularity_dimension": Output(["order"], "dimension f(α) of the set with that strength"),
}


def multifractal_spectrum(
    pdf: xr.DataArray,
    *,
    orders: ArrayLike = (-4, -3, -2, -1, 0, 1, 2, 3, 4),
    boxes: tuple[float, float] | None = None,
    dim: str = "rho_cell",
) -> xr.Dataset:
    """The gliding-box spectrum of `pdf`, or of any measure on equal bins along `dim`, by `order`.

    `boxes` is the least and the greatest box in bins: by default 3, and an eighth of all bins. A
    `dimension` of 1 at order 0 means that the support has no gaps at those scales. A measure that
    is narrower than the greatest box has no scaling there, and gives NaN.
    """
    if not isinstance(pdf, xr.DataArray) or dim not in pdf.dims:
        raise AnalysisError(
            f"multifractal_spectrum takes one variable along {dim}, such as the pdf of a run with "
            "distribution = true"
        )
    bins = pdf.sizes[dim]
    smallest, largest = boxes or (3, bins / 8)
    sizes = box_sizes(smallest, min(largest, bins))
    if len(sizes) < 3:
        raise AnalysisError(
            f"boxes of {smallest:g} to {min(largest, bins):g} bins hold fewer than three of the "
            "sizes 3, 6, 12 and so on: raise the run's bins to 96 or more, or widen boxes"
        )
    q = np.atleast_1d(np.asarray(orders, dtype=float))

    def one(masses: Floats) -> dict[str, Floats]:
        occupied = np.flatnonzero(masses > 0)
        if not masses.sum() > 0 or occupied[-1] - occupied[0] + 1 < sizes[-1]:
            return dict.fromkeys(_OUTPUTS, np.full(len(q), np.nan))
        if masses.min() < -1e-9 * masses.max():
            raise AnalysisError("multifractal_spectrum takes a measure, with no negative bins")
        return spectrum(masses.clip(0), q, sizes)._asdict()

    found = for_each(one, {"masses": pdf}, _OUTPUTS, along=[dim], sizes={"order": len(q)})
    return found.assign_coords(
        order=("order", q, {"long_name": "order of the moment", "units": "1"})
    )
