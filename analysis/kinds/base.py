"""What the analysis asks of a kind of run. This is the part that an extension may override."""

import xarray as xr

from poresweep.analysis.statistics.means import finished

FLAGS = ("equilibrated", "converged")


class Kind:
    """How the runs of a method are analysed."""

    def usable(self, ds: xr.Dataset) -> xr.DataArray:
        """Return which points may enter a mean."""
        keep = finished(ds)
        for flag in FLAGS:
            if flag in ds:
                keep = keep & (ds[flag] == 1)
        return keep
