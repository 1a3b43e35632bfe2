"""The critical temperature, from where the Binder cumulants of different sizes cross."""

import json
import re
from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.polynomial import Chebyshev
from scipy.optimize import least_squares

from poresweep.analysis.axes import (
    ENERGY_UNIT,
    Output,
    described,
    for_each,
    mu_dim,
    require,
    result_name,
    rising,
    whole,
)
from poresweep.analysis.statistics.averages import average
from poresweep.analysis.statistics.means import with_error
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Bools, Floats

# The cumulants that count are above this, with an error below that. Each size needs so many.
SMALLEST_BINDER = 0.1
LARGEST_ERROR = 0.05
FEWEST = 4
# A peak along μ is resolved if the points on both sides have this share of its compressibility.
RESOLVED = 0.5
_NOTHING = (np.nan, np.nan)
# Why T_c or its error can be NaN. Each name has a space, so that no axis can have it too.
_OBSTACLES = {
    "not settled": (
        "Chains did not equilibrate, or their starts differ: raise equilibrate and measure."
    ),
    "not done": "Points are not done, or the grid of mu does not resolve their peak.",
    "too low": (
        f"A size has fewer than {FEWEST} temperatures with a cumulant above {SMALLEST_BINDER}: "
        "set mu to coexistence, and add temperatures just above T_c. Random fields keep it low at "
        "any T, since each sample has its own mu of coexistence."
    ),
    "too noisy": (
        f"A size has fewer than {FEWEST} temperatures, from the cumulant's top on, at which its "
        f"error is below {LARGEST_ERROR}: raise measure or replicas."
    ),
    "no crossing": (
        "The cumulants of neighbouring sizes do not cross: choose temperatures around T_c."
    ),
    "one crossing": "Only two of the sizes cross, so the error is unknown.",
}


def finite_size(ds: xr.Dataset, *, size: str | None = None) -> xr.Dataset:
    """The cumulant and compressibility of a `metropolis` run by size and T, and T_c from them.

    `size` names the axis that sets the size; by default it is the one that the medium's `cells`
    or `size` uses. If μ is an axis, each size and T is taken at its compressibility's peak.
    Where T_c or its error is NaN, `critical_T_note` says why.
    """
    require(ds, "done", "temperature", "binder", "compressibility", by="finite_size")
    size = size or _size_axis(ds)
    if ds.sizes.get(size, 0) < 2 or ds.sizes.get("temperature", 0) < 2:
        raise AnalysisError(f"finite_size needs at least two values of {size} and two of T")
    ds = rising(ds, size, "temperature", mu_dim(ds))
    result = average(ds, variables=["binder", "compressibility"])
    differ = result_name("starts_differ", ds)
    if mu := mu_dim(ds):
        result = _at_peak(result, mu, differ)

    scalars = {
        "critical_T": ("critical temperature", ENERGY_UNIT),
        "critical_binder": ("Binder cumulant of the largest size at T_c", "1"),
        "compressibility_exponent": (f"power of {size} with which it grows at T_c", "1"),
    }
    outputs = {name: Output([], *labels) for name, labels in scalars.items()}
    outputs["crossing_T"] = Output([size], "crossing with the next smaller size", ENERGY_UNIT)
    outputs |= {
        f"{n}_err": Output(o.dims, f"error of {o.long_name}", o.units) for n, o in outputs.items()
    }
    inputs = {"sizes": result[size], "T": result["temperature"]}
    for short, name in [("U", "binder"), ("chi", "compressibility")]:
        inputs |= {short: result[name], f"{short}_err": result[f"{name}_err"]}
    # Where the starts differ, each has the moments of its own phase and not those of equilibrium.
    inputs["frozen"] = xr.zeros_like(inputs["U"], bool) | result.get(differ, False)
    inputs["left_out"] = result["unequilibrated"] > 0
    outputs |= dict.fromkeys(_OBSTACLES, Output([]))
    found = for_each(_scale, inputs, outputs, along=[size, "temperature"])
    return result.assign(found.drop_vars(_OBSTACLES)).assign(critical_T_note=_note(found))


def _note(found: xr.Dataset) -> xr.DataArray:
    """The obstacles that were met, in words."""

    def words(*met: float) -> str:
        return " ".join(
            text for text, is_met in zip(_OBSTACLES.values(), met, strict=True) if is_met
        )

    note = xr.apply_ufunc(
        np.vectorize(words, otypes=[object]),
        *(found[name] for name in _OBSTACLES),
        dask="parallelized",
        output_dtypes=[object],
    )
    return described(note.astype(f"U{len(words(*[1] * len(_OBSTACLES)))}"), "why T_c is NaN")


def _size_axis(ds: xr.Dataset) -> str:
    medium = json.loads(ds.attrs.get("medium", "{}"))
    words = set(re.findall(r"\w+", str([medium.get("cells"), medium.get("size")])))
    axes = [str(dim) for dim in ds.dims if dim in words]
    if len(axes) != 1:
        raise AnalysisError("finite_size can't tell which axis sets the size: give size='NAME'")
    return axes[0]


def _at_peak(means: xr.Dataset, mu: str, differ: str) -> xr.Dataset:
    """The results at the top of the compressibility along μ, where the grid resolves that.

    The cumulant falls steeply on both sides, and the more so the larger the size. So the nearest
    point of the grid won't do, and parabolas through it and its neighbours give the top.
    """
    means = whole(means, mu)
    chi = means["compressibility"]
    means["peak_mu"] = described(xr.zeros_like(chi) + means["mu"], "mu of the peak", ENERGY_UNIT)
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
    return top.assign(means[["missing", "unequilibrated"]].sum(mu, keep_attrs=True)).assign(
        mixed=described((means["mixed"] & largest).any(mu), **means["mixed"].attrs),
        replicas=top["replicas"].fillna(0).astype(int),
        coarse=described(unresolved, "the grid of mu does not resolve the peak"),
    )


def _vertex(before: xr.Dataset, top: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """`top`, moved to the vertex of the compressibility. A quarter of each move joins its error."""
    back, forth = (side["peak_mu"] - top["peak_mu"] for side in (before, after))
    slope, bend = {}, {}
    for name in ("compressibility", "binder"):
        behind, ahead = (before[name] - top[name]) / back, (after[name] - top[name]) / forth
        bend[name] = (ahead - behind) / (forth - back)
        slope[name] = ahead - bend[name] * forth
    offset = -slope["compressibility"] / (2 * bend["compressibility"])
    moved = top.assign(peak_mu=described(top["peak_mu"] + offset, **top["peak_mu"].attrs))
    for name in slope:
        change = (slope[name] + bend[name] * offset) * offset
        error = (top[f"{name}_err"] ** 2 + (change / 4) ** 2) ** 0.5
        moved.update(with_error(name, top[name] + change, error, like=top[name]))
    return moved


def _scale(
    sizes: Floats,
    T: Floats,
    U: Floats,
    U_err: Floats,
    chi: Floats,
    chi_err: Floats,
    frozen: Floats,
    left_out: Floats,
) -> dict[str, Floats]:
    U, chi = (np.where(frozen, np.nan, values) for values in (U, chi))
    crossing = np.full((len(sizes), 2), np.nan)
    pairs = list(pairwise(np.flatnonzero(np.isfinite(U + U_err).any(axis=1))))
    for small, large in pairs:
        crossing[large] = _crossing(*(_falling(T, U[k], U_err[k]) for k in (small, large)))
    pairs = [pair for pair in pairs if np.isfinite(crossing[pair[1], 0])]

    found = dict.fromkeys(["critical_T", "critical_binder", "compressibility_exponent"], _NOTHING)
    if pairs:
        small, large = pairs[-1]
        Tc, error = crossing[large]
        if len(pairs) > 1:
            # What is left of a shift that falls as 1/size, and never less than the last one.
            earlier = pairs[-2][1]
            ratio = sizes[large] / sizes[earlier]
            error = np.hypot(error, (Tc - crossing[earlier, 0]) * max(1, 1 / (ratio - 1)))
        elif len(sizes) > 2:
            error = np.nan  # It would pass for one that includes the shift.
        growth = np.log(chi[large] / chi[small]), np.hypot(*(chi_err / chi)[[small, large]])
        factor = np.log(sizes[large] / sizes[small])
        found = {
            "critical_T": (Tc, error),
            "critical_binder": _at(Tc, error, T, U[large], U_err[large]),
            "compressibility_exponent": _at(Tc, error, T, growth[0] / factor, growth[1] / factor),
        }
    met = set()
    if np.isnan(found["critical_T"][1]):
        met = _obstacles(T, U, U_err, (frozen + left_out) > 0, crossings=len(pairs))
    return {name: np.asarray(name in met, float) for name in _OBSTACLES} | {
        name + suffix: np.asarray(part)
        for name, parts in (found | {"crossing_T": crossing.T}).items()
        for suffix, part in zip(("", "_err"), parts, strict=True)
    }


def _obstacles(T: Floats, U: Floats, U_err: Floats, unsettled: Bools, crossings: int) -> set[str]:
    """Which of `_OBSTACLES` kept the sizes from crossing."""
    met = {"one crossing"} if crossings else set()
    for k in range(len(U)):
        if _falling(T, U[k], U_err[k]).shape[1] >= FEWEST:
            continue
        absent = np.isnan(U[k]) & ~unsettled[k]
        if unsettled[k].any():
            met.add("not settled")
        if absent.any():
            met.add("not done")
        if np.sum(U[k] > SMALLEST_BINDER) >= FEWEST:
            met.add("too noisy")
        elif len(T) < FEWEST or np.any(U[k] <= SMALLEST_BINDER):
            met.add("too low")
    return met or {"no crossing"}


def _falling(T: Floats, U: Floats, error: Floats) -> Floats:
    """Rows of T, U and its error, from the cumulant's top down.

    At lower T a chain seldom passes between the phases, and its central moments are one phase's.
    """
    good = (U > SMALLEST_BINDER) & (error > 0) & (error < LARGEST_ERROR)
    good &= np.arange(len(T)) >= np.argmax(np.where(good, U - 2 * error, -np.inf))
    return np.array([T, U, error])[:, good]


def _crossing(small: Floats, large: Floats) -> tuple[float, float]:
    """Where two sizes' cumulants cross, and its error.

    By scaling, the larger's is the smaller's with T − T_c stretched. So the points above T_c, which
    are by far the more precise, place the crossing as well as those beside it.
    """
    if small.shape[1] < FEWEST:
        return _NOTHING
    T, U, error = small
    large = large[:, (large[1] >= U.min()) & (large[1] <= U.max() + 2 * large[2])]
    if large.shape[1] < FEWEST:
        return _NOTHING
    alike = np.interp(-large[1], -np.minimum.accumulate(U), T)
    stretch, offset = np.polyfit(large[0], alike, 1, w=1 / large[2])
    if stretch <= 1:
        return _NOTHING
    shape = Chebyshev.fit(T, U, min(len(T) - 2, 5), w=1 / error)

    def fit(points: Floats) -> tuple[float, float]:
        def residuals(x: Floats) -> Floats:
            curve, moved = Chebyshev(x[2:], shape.domain), x[0] + x[1] * (points[0] - x[0])
            return np.append((curve(T) - U) / error, (curve(moved) - points[1]) / points[2])

        guess = [offset / (1 - stretch), stretch, *shape.coef]
        best = least_squares(residuals, guess, x_scale="jac")
        misfit = max(1, 2 * best.cost / (len(best.fun) - len(best.x)))
        return best.x[0], np.linalg.norm(np.linalg.pinv(best.jac)[0]) * np.sqrt(misfit)

    Tc, noise = fit(large)
    if not T[0] - (T[-1] - T[0]) / 4 <= Tc <= T[-1]:
        return _NOTHING
    # The stretch is linear only near T_c. Dropping the furthest third removes about half the bias.
    nearer = np.argsort(abs(large[0] - Tc))[: large.shape[1] - large.shape[1] // 3]
    other, more_noise = fit(large[:, nearer])
    bias = 2 * np.sqrt(max(0, (other - Tc) ** 2 - abs(more_noise**2 - noise**2)))
    return Tc, np.hypot(noise, bias)


def _at(Tc: float, Tc_err: float, T: Floats, y: Floats, y_err: Floats) -> tuple[float, float]:
    known = np.isfinite(y + y_err)
    if not (known.any() and T[known][0] <= Tc <= T[known][-1]):
        return _NOTHING
    low, middle, high = np.interp([Tc - Tc_err, Tc, Tc + Tc_err], T[known], y[known])
    return middle, np.hypot(np.interp(Tc, T[known], y_err[known]), (high - low) / 2)
