"""A ramp's first instant, at which the cells are as `start` set them and not as μ would."""

import numpy as np
import xarray as xr

# The instant lasts a few sweeps, so that a `from` that was rounded still counts as the first point.
# It is never more than a sliver of its leg, since a fast ramp is run for its lag.
_SWEEPS, _SHARE_OF_LEG = 10, 1e-3
_STATE = ("rho", "rho_q", "rho_integral", "loading", "energy", "cell_rho")


def without_first_instant(ds: xr.Dataset) -> xr.Dataset:
    """`ds`, with NaN for the state that a ramp recorded before it had moved. It stays lazy.

    At T = 0 the start relaxes at once, so it is a result. Other runs come back as they are.
    """
    if not {"time", "end_time", "temperature"} <= ds.variables.keys():
        return ds
    instant = np.minimum(_SWEEPS, _SHARE_OF_LEG * ds["end_time"])
    first = (ds["time"] <= instant) & (ds["temperature"] > 0)
    kept = {name: ds[name].where(~first) for name in _STATE if name in ds}
    if "scan_rho" in ds and "rho" in ds:
        # A scan that leaves at that instant has the same state as its own first point.
        copied = first & (ds["scan_rho"] == ds["rho"]) & (abs(ds["scan_from"] - ds["mu"]) < 1e-9)
        copied = copied.any("leg") if "leg" in copied.dims else copied
        kept |= {n: ds[n].where(~copied) for n in ("scan_rho", "scan_loading") if n in ds}
    return ds.assign(kept)
