"""The avalanches of a ramp at T = 0."""

import numpy as np
import xarray as xr

from poresweep.analysis.axes import declared
from poresweep.analysis.kinds import require
from poresweep.analysis.loops.measures import mean_measures
from poresweep.analysis.statistics.means import finished, only
from poresweep.errors import AnalysisError
from poresweep.variables import analysis as results


def avalanche_distribution(ds: xr.Dataset) -> xr.Dataset:
    """Find the law of the avalanches' sizes in each leg, averaged over replicas.

    Parameters
    ----------
    ds
        A `ramp` run at T = 0.

    Returns
    -------
    `probability` of one size, as a mean over its bin, to plot against `avalanche_size`; and
    `avalanches` per cell, `largest_share` and `largest_avalanche_mu`. Each has its error.

    Examples
    --------
    >>> from poresweep import analysis
    >>> law = analysis.avalanche_distribution(analysis.open_run("tour.zarr", "athermal").compute())
    >>> law.probability.sel(leg=0).idxmax().item()  # the commonest size
    1.0
    """
    require(ds, "done", "avalanche_count", by="avalanche_distribution")
    if not (ds["temperature"] == 0).any():
        raise AnalysisError("avalanches are recorded only at T = 0: add that to the run's axis")
    count = only(ds["avalanche_count"], finished(ds))
    least = ds["avalanche_bin"]
    # Two bins share the sizes from 2ᵏ to 2ᵏ⁺¹ equally.
    sizes = np.maximum(2 ** np.floor(np.log2(least)) / 2, 1)
    total, cells = count.sum("avalanche_bin", min_count=1), ds["cell_count"]
    each = xr.Dataset(
        declared(results.AVALANCHE_PROBABILITY, count / total.where(total > 0) / sizes)
        | declared(results.AVALANCHES, total / cells)
        | declared(results.LARGEST_SHARE, only(ds["largest_avalanche"], finished(ds)) / cells)
        | {"largest_avalanche_mu": only(ds["largest_avalanche_mu"], finished(ds))}
    )
    centre = declared(results.AVALANCHE_SIZE, (least * (least + sizes - 1)) ** 0.5)
    means = mean_measures(each, counted=results.AVALANCHES.name)
    return means.assign_coords(centre).assign_attrs(ds.attrs)
