"""Taking each size and T at the top of its compressibility along μ."""

import numpy as np
import xarray as xr

from poresweep.analysis.axes import declaration_of, declared, described, whole
from poresweep.analysis.statistics.means import hypot, with_error
from poresweep.variables.analysis import COARSE_PEAK, MIXED, PEAK_MU

# A peak along μ is resolved if the points on both sides have this share of its compressibility.
RESOLVED = 0.5


def at_peak(means: xr.Dataset, mu: str, differ: str) -> xr.Dataset:
    """Return `means` at the top of the compressibility along μ, where the grid resolves that.

    The cumulant falls steeply on both sides, and the more so the larger the size. So the nearest
    point of the grid won't do, and parabolas through it and its neighbours give the top. `differ`
    is the name of `starts_differ`.
    """
    means = whole(means, mu)
    chi = means["compressibility"]
    means = means.assign(declared(PEAK_MU, xr.zeros_like(chi) + means["mu"]))
    place = xr.DataArray(np.arange(means.sizes[mu]), dims=mu)
    largest = (place == chi.fillna(-np.inf).argmax(mu)) & chi.notnull()
    before, top, after = (
        means.astype(float).shift({mu: by}).where(largest).sum(mu, min_count=1, keep_attrs=True)
        for by in (1, 0, -1)
    )
    if means.sizes[mu] > 1:
        lower = np.minimum(before["compressibility"], after["compressibility"])
        top = _vertex(before, top, after).where(lower >= RESOLVED * top["compressibility"])
    if differ in means:
        top[differ] = described((means[differ] & largest).any(mu), **means[differ].attrs)
    unresolved = largest.any(mu) & top["compressibility"].isnull()
    top = top.assign(means[["missing", "unequilibrated"]].sum(mu, keep_attrs=True))
    return top.assign(
        declared(MIXED, (means["mixed"] & largest).any(mu))
        | {"replicas": top["replicas"].fillna(0).astype(int)}
        | declared(COARSE_PEAK, unresolved)
    )


def _vertex(before: xr.Dataset, top: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """Move `top` to the vertex of the compressibility. A quarter of each move joins its error."""
    back, forth = (side["peak_mu"] - top["peak_mu"] for side in (before, after))
    slope, bend = {}, {}
    for name in ("compressibility", "binder"):
        behind, ahead = (before[name] - top[name]) / back, (after[name] - top[name]) / forth
        bend[name] = (ahead - behind) / (forth - back)
        slope[name] = ahead - bend[name] * forth
    offset = -slope["compressibility"] / (2 * bend["compressibility"])
    moved = top.assign(declared(PEAK_MU, top["peak_mu"] + offset))
    for name in slope:
        change = (slope[name] + bend[name] * offset) * offset
        error = hypot(top[f"{name}_err"], change / 4)
        moved.update(with_error(declaration_of(top[name]), top[name] + change, error))
    return moved
