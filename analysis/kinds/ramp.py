"""The kind of `ramp` runs."""

import xarray as xr

from poresweep.analysis.kinds.general import General
from poresweep.analysis.loops.first_instant import without_first_instant


class RampKind(General):
    methods = ("ramp",)
    marks = ("rho_integral", "leg", "end_time")
    has_legs = True

    def results(self, ds: xr.Dataset) -> xr.Dataset:
        return without_first_instant(ds)

    def chain_dims(self, ds: xr.Dataset) -> list[str]:
        return [dim for dim in ("start", "leg") if dim in ds.dims]
