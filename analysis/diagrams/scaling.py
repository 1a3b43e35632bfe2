"""Finite-size scaling of a run: the critical point, from where the curves of its sizes meet."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import (
    as_dimension,
    declared,
    is_text,
    require_numbers,
    result_name,
    rising,
    whole,
)
from poresweep.analysis.diagrams.cumulants import OBSTACLES, critical_point
from poresweep.analysis.diagrams.disorder import REMARKS, from_moments, from_spanning
from poresweep.analysis.diagrams.peaks import at_peak
from poresweep.analysis.kinds import kind_of, require
from poresweep.analysis.media import axes_of_medium
from poresweep.analysis.statistics.averages import average
from poresweep.analysis.statistics.replicas import check_replicas
from poresweep.analysis.vectorised import for_each, temporary
from poresweep.errors import AnalysisError
from poresweep.variables import analysis as results

_T, _REPLICA = roles.T.stored, roles.REPLICA.stored
OF_EACH_CHAIN = ("binder", "compressibility")


def finite_size(ds: xr.Dataset, *, size: str | None = None, along: str | None = None) -> xr.Dataset:
    """Find a critical point, and the exponent ν, from samples of several sizes.

    It averages the moments of m = 2ρ − 1 over the samples, at the μ of symmetry between full and
    empty, or counts a ramp's spanning avalanches. Errors come from resampling the samples, and
    include the drift with size. Chains in time also give a T_c from each sample's own cumulant,
    which needs no symmetry but fails with random fields.

    Parameters
    ----------
    ds
        A run over sizes and another axis: a simulation in equilibrium, `ground-state`, a `ramp` at
        T = 0, or any with `binder` and `compressibility`.
    size
        The axis that sets the size. By default it is the one in the medium's `cells` or `size`.
    along
        The axis on which the critical point lies. By default it is T if that has many values, and
        else the run's only other axis.

    Returns
    -------
    `critical_point` and `nu`, and by size `crossing`. The curves behind them are `cumulant`, with
    `connected_susceptibility` and `disconnected_susceptibility`, or `partly_spanning`. From each
    sample's own moments come `binder`, `compressibility`, `crossing_T`, `critical_T`,
    `critical_binder` and `compressibility_exponent`. All have errors. `critical_point_note` and
    `critical_T_note` say why a result is NaN.

    Examples
    --------
    >>> from poresweep import analysis
    >>> found = analysis.finite_size(analysis.open_run("tour.zarr", "sizes").compute())
    >>> print(found.cumulant.sel(N=200, temperature=0.94).item() < 0.3)  # well above T_c
    True
    """
    size, along = scaling_axes(ds, size, along)
    found = xr.Dataset(attrs=ds.attrs)
    if {_T, *OF_EACH_CHAIN} <= ds.variables.keys():
        found = of_each_chain(ds, size)
    return found.assign(over_samples(ds, size, along))


def scaling_axes(ds: xr.Dataset, size: str | None, along: str | None) -> tuple[str, str]:
    """Return the dimensions of the size and of the critical point, or raise if a run lacks them."""
    require(ds, "done", by="finite_size")
    kind = kind_of(ds)
    if kind.scaling_values(ds) is None:
        if not kind.is_thermal:
            raise AnalysisError(f"finite_size can't use this run: {kind.advice['finite_size']}")
        require(ds, _T, *OF_EACH_CHAIN, by="finite_size")
    size = size or size_axis(ds)
    if size is None:
        raise AnalysisError("finite_size can't tell which axis sets the size: give size='NAME'")
    axes = axes_to_scale_along(ds, size)
    if ds.sizes.get(size, 0) < 2 or not axes:
        other = "T" if kind.is_thermal else "another axis, such as the disorder's width"
        raise AnalysisError(f"finite_size needs at least two values of {size} and two of {other}")
    require_numbers(ds, size, by="finite_size")
    if along is None and (axes[0] == _T or len(axes) == 1):
        along = axes[0]
    along = roles.stored_name(roles.seen_name(along)) if along else None
    if along not in axes:
        choices = " or ".join(f"along={axis!r}" for axis in axes)
        raise AnalysisError(f"finite_size needs the axis of the critical point: give {choices}")
    return size, along


def size_axis(ds: xr.Dataset) -> str | None:
    """Return the dimension that sets the size of a run's medium, if just one does."""
    # A dimension along which the user joined runs is not among the first run's own axes.
    axes = axes_of_medium(ds.assign_attrs(axes=list(ds.dims)), ["cells", "size"])
    return axes.pop() if len(axes) == 1 else None


def axes_to_scale_along(ds: xr.Dataset, size: str) -> list[str]:
    """Return the dimensions on which a run may have a critical point, with T first."""
    kind = kind_of(ds)
    axes = [_T] if kind.is_thermal and roles.T.size(ds) > 1 else []
    if kind.scaling_values(ds) is not None:
        own = [str(dim) for dim in ds["done"].dims if roles.is_users_own(str(dim))]
        axes += [dim for dim in own if dim != size and ds.sizes[dim] > 1 and not is_text(ds[dim])]
    return axes


def of_each_chain(ds: xr.Dataset, size: str) -> xr.Dataset:
    """Return the means of each chain's own cumulant and compressibility, and their T_c."""
    ds = rising(ds, size, roles.T.dim(ds), roles.MU.dim(ds))
    means = average(ds, variables=OF_EACH_CHAIN)
    differ = result_name(results.STARTS_DIFFER.name, ds)
    if mu := roles.MU.dim(ds):
        means = at_peak(means, mu, differ)
    if roles.T.size(ds) < 2:
        return means

    inputs = {
        "sizes": means[size],
        "T": means["temperature"],
        "U": means["binder"],
        "U_err": means["binder_err"],
        "chi": means["compressibility"],
        "chi_err": means["compressibility_err"],
        # Where the starts differ, each has the moments of its own phase and not of equilibrium.
        "frozen": xr.zeros_like(means["binder"], bool) | means.get(differ, False),
        "left_out": means["unequilibrated"] > 0,
    }
    exponent, crossing = results.compressibility_exponent(size), results.CROSSING_T.by(size)
    wanted = [results.CRITICAL_T, results.CRITICAL_BINDER, exponent, crossing]
    outputs = [*wanted, *map(results.error_of, wanted), *map(temporary, OBSTACLES)]
    found = for_each(critical_point, inputs, outputs, along=[size, _T])
    note = declared(results.CRITICAL_T_NOTE, _note(found, OBSTACLES))
    return means.assign(found.drop_vars(OBSTACLES)).assign(note)


def over_samples(ds: xr.Dataset, size: str, along: str) -> xr.Dataset:
    """Return the averages over samples and their critical point, or nothing if a run has none."""
    check_replicas(ds)
    values = kind_of(ds).scaling_values(ds)
    if values is None:
        return xr.Dataset()
    (values,) = xr.broadcast(as_dimension(rising(values, size, along), _REPLICA))
    chosen_mu = {}
    if roles.MU.dim(values):
        values, mu = _at_symmetric_mu(values, size, along)
        chosen_mu = declared(results.SYMMETRIC_MU, mu)

    units = roles.coordinate(along).units
    place = replace(results.CRITICAL_POINT, long_name=f"critical value of {along}", units=units)
    crossings = replace(results.CROSSING, units=units).by(size), results.CROSSING_NU.by(size)
    wanted, counts = [place, results.NU, *crossings], [results.SAMPLES]
    if "_spanning" in values:
        curves = [results.PARTLY_SPANNING]
        wanted.append(results.SPANNING_EXPONENT)
    else:
        curves = [results.CUMULANT, results.DISCONNECTED]
    if "_beta" in values:
        curves.append(results.CONNECTED)
        counts.append(results.UNSETTLED)
    outputs = [
        *results.with_errors(*wanted, *(curve.by(size, along) for curve in curves)),
        *(count.by(size, along) for count in counts),
    ]
    # Until the end all go by the names of temporaries, since an axis may have one of theirs.
    hidden = [replace(output, name=f"_{output.name}") for output in outputs]
    function = from_spanning if "_spanning" in values else from_moments
    found = for_each(
        lambda **arrays: {f"_{name}": array for name, array in function(**arrays).items()},
        {"sizes": values[size], "x": values[along]} | {str(n)[1:]: values[n] for n in values},
        [*hidden, *(temporary(f"_{name}") for name in REMARKS)],
        along=[size, along, _REPLICA],
    )
    note = _note(found, {f"_{name}": text for name, text in REMARKS.items()})
    arrays = {output.name: found[f"_{output.name}"] for output in outputs}
    arrays |= chosen_mu | declared(results.CRITICAL_POINT_NOTE, note)
    return xr.Dataset({result_name(name, ds): array for name, array in arrays.items()})


def _at_symmetric_mu(values: xr.Dataset, size: str, along: str) -> tuple[xr.Dataset, xr.DataArray]:
    """Return the values at the μ of the grid where the mean of m is nearest to 0, and that μ."""
    (mu,) = roles.MU.dims(values)
    offset = whole((values["_m1"].mean(_REPLICA) ** 2).mean([size, along]), mu)
    place = xr.DataArray(np.arange(values.sizes[mu]), dims=mu)
    is_nearest = place == offset.fillna(np.inf).argmin(mu)
    nearest = values[roles.MU.stored].reset_coords(drop=True).where(is_nearest).sum(mu)
    return values.where(is_nearest).sum(mu, min_count=1), nearest


def _note(found: xr.Dataset, texts: Mapping[str, str]) -> xr.DataArray:
    """Return in words the obstacles that were met, of which `found` has a flag for each."""

    def words(*met: float) -> str:
        return " ".join(text for text, is_met in zip(texts.values(), met, strict=True) if is_met)

    note: xr.DataArray = xr.apply_ufunc(
        np.vectorize(words, otypes=[object]),
        *(found[name] for name in texts),
        dask="parallelized",
        output_dtypes=[object],
    )
    longest = len(" ".join(texts.values()))
    return note.astype(f"U{longest}")
