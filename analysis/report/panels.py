"""Choosing the few values of a run's axes that a report's figures show."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import as_dimension
from poresweep.analysis.statistics.means import finished
from poresweep.store_format import GroupAttribute

MOST_CURVES = 5
MOST_PANELS = 3  # of one figure, for different values of the user's axes


def panels(
    ds: xr.Dataset, dims: Sequence[str], *, curves: bool = False, most: int = MOST_PANELS
) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield a run at a few points of `dims` that have results, with words that say which.

    With `curves`, the first of `dims` keeps a few values instead, one for each curve.
    """
    by_curve = dims[0] if curves and dims else None
    fixed, done = [dim for dim in dims if dim in ds.dims and dim != by_curve], finished(ds)
    places = np.argwhere(done.any(set(done.dims) - set(fixed)).transpose(*fixed).values)
    for place in places[_spread(len(places), most)]:
        part = ds.isel(dict(zip(fixed, place, strict=True)))
        note = ""
        if fixed:
            note += ", at " + ", ".join(f"{dim} = {_plain(part[dim].item())}" for dim in fixed)
        if len(places) > most:
            note += f" (one of {len(places):,} with results)"
        if by_curve:
            found = np.flatnonzero(finished(part).any(set(part["done"].dims) - {by_curve}))
            if len(found) > MOST_CURVES:
                note += f"; {MOST_CURVES} of {len(found):,} values of {by_curve}"
            part = part.isel({by_curve: found[_spread(len(found), MOST_CURVES)]})
        yield note, part


def _plain(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _spread(count: int, most: int) -> list[int]:
    """Return at most `most` indices below `count`, evenly spaced from the first to the last."""
    return [round(k) for k in np.linspace(0, count - 1, min(count, most))]


def alongside(theory: xr.Dataset | None, ds: xr.Dataset, skip: str = "") -> xr.Dataset | None:
    """Return `theory` at the values of `ds`, but for μ and `skip`, or None if it lacks them."""
    if theory is None:
        return None
    if roles.MU.is_in(theory):
        # A constant pressure is another μ at each T, so the two must be given in the same way.
        by_pressure = {
            roles.PRESSURE.name in run.attrs[GroupAttribute.AXES] for run in (theory, ds)
        }
        if len(by_pressure) > 1 or roles.MU.dim(ds) not in (None, roles.MU.dim(theory)):
            return None
    for name in theory.attrs[GroupAttribute.AXES]:
        if name in (skip, *roles.MU.stored_names, roles.REPLICA.stored):
            continue
        common = common_values(theory, ds, name)
        if not common:
            return None
        theory = as_dimension(theory, name).sel({name: common if name in ds.dims else common[0]})
    return theory


def common_values(a: xr.Dataset, b: xr.Dataset, axis: str) -> list[float | str]:
    """Return the values of an axis of run `a` that run `b` has too, in order."""
    if axis not in b.coords:
        return []
    return sorted(set(a[axis].values.ravel().tolist()) & set(b[axis].values.ravel().tolist()))
