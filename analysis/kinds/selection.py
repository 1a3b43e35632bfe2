"""Cutting a run down to a few results before it is loaded."""

from collections.abc import Iterable

import xarray as xr

from poresweep.analysis.kinds import kind_of
from poresweep.analysis.kinds.base import FLAGS, Kind


def reduced(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Return a run with those of `names` that it has, and with what tells its usable points."""
    wanted = [*names, "done", *FLAGS]
    if type(kind_of(ds)).usable is not Kind.usable:
        # A kind's own rule may read any result that has one value at each point.
        wanted += [str(name) for name in ds if set(ds[name].dims) <= set(ds["done"].dims)]
    return ds[[name for name in dict.fromkeys(wanted) if name in ds]]
