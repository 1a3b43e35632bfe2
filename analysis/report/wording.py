"""How a report puts sets of points into words."""

import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import is_text
from poresweep.legible import counted

_MOST_TEXTS = 3  # values of one axis that a sentence names


def flagged_points(flag: xr.DataArray, noun: str = "point") -> str:
    """Return how many points are flagged and within what ranges, or "" if none is."""
    flag = flag.compute()
    if not flag.any():
        return ""
    ranges = []
    for dim in map(str, flag.dims):
        values = flag[dim].values[flag.any([other for other in flag.dims if other != dim]).values]
        if values.dtype.kind == "f":
            low, high = values.min(), values.max()
            ranges.append(f"{dim} = {low:g} to {high:g}" if high > low else f"{dim} = {low:g}")
        elif is_text(flag[dim]) and roles.is_users_own(dim):
            named = values.tolist()[:_MOST_TEXTS]
            if len(values) > _MOST_TEXTS:
                named.append(f"{len(values) - _MOST_TEXTS} more")
            ranges.append(f"{dim} = {' and '.join(named)}")
    points = counted(int(flag.sum()), noun)
    return f"{points} ({', '.join(ranges)})" if ranges else points
