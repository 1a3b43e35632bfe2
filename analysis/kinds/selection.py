"""Cutting a run down to a few results before it is loaded."""

from collections.abc import Iterable

import xarray as xr

from poresweep.analysis.kinds import kind_of
from poresweep.analysis.kinds.base import FLAGS, Kind
from poresweep.analysis.kinds.extension import ExtensionKind
from poresweep.variables.analysis import MEDIUM_ID, SAMPLE_ID

# The density tells where replicas are far apart, and a mean's bias may need the sample's size.
_READ_BY_AVERAGE = ("rho", "rho_err", "cell_count", MEDIUM_ID.name, SAMPLE_ID.name)


def to_average(ds: xr.Dataset, name: str, *, also: Iterable[str] = ()) -> xr.Dataset:
    """Return a run with all that `average` needs to give one result its mean and whole error."""
    return reduced(ds, [name, f"{name}_err", *_READ_BY_AVERAGE, *also])


def reduced(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Return a run with those of `names` that it has, and with what tells its usable points."""
    wanted = [*names, "done", *FLAGS]
    kind = kind_of(ds)
    if isinstance(kind, ExtensionKind) and kind.overrides("usable"):
        return ds  # An extension's rule may read any result.
    if type(kind).usable is not Kind.usable:
        # A kind's own rule may read any result that has one value at each point.
        wanted += [str(name) for name in ds if set(ds[name].dims) <= set(ds["done"].dims)]
    return ds[[name for name in dict.fromkeys(wanted) if name in ds]]
