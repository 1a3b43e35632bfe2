"""Means of a run's results over replicas, with counts of what was left out."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import (
    declaration_of,
    declared,
    described,
    require_variables,
    result_name,
    stored_name,
)
from poresweep.analysis.kinds import kind_of, usable
from poresweep.analysis.kinds.base import observed_by, results_of
from poresweep.analysis.statistics.means import (
    finished,
    hypot,
    mean_and_error,
    only,
    throughout,
    with_error,
)
from poresweep.analysis.statistics.replicas import check_replicas
from poresweep.analysis.statistics.starts import has_starts_to_compare, starts_differ
from poresweep.analysis.targets import has_targets, off_target
from poresweep.variables.analysis import (
    MISSING,
    MIXED,
    OFF_TARGET,
    REPLICAS,
    STARTS_DIFFER,
    UNEQUILIBRATED,
)
from poresweep.variables.observables import TRACE

# Replicas are not in one phase if their densities differ by more than this, and by more than so
# many thermal errors.
FAR_APART = 0.05
FAR_APART_IN_ERRORS = 10


def average(
    ds: xr.Dataset, *, variables: Iterable[str] | None = None, unequilibrated: bool = False
) -> xr.Dataset:
    """Average each result of any run over its replicas.

    Points that are not done are left out, and so are those that did not equilibrate or converge.
    The error then covers how far those would move the mean.

    Parameters
    ----------
    ds
        A run.
    variables
        The results to average. By default they are all but those of single cells or avalanches.
    unequilibrated
        Whether to keep the points that did not equilibrate or converge.

    Returns
    -------
    Each result `X` with `X_err`, and `replicas`, `missing`, `unequilibrated` and `mixed`. A run
    with several starts also gets `starts_differ`, and one with `until` gets `off_target`.

    Examples
    --------
    >>> from poresweep import analysis
    >>> mc = analysis.open_run("tour.zarr", "mc").sel(temperature=1.0, mu=-2.0, start="empty")
    >>> mean = analysis.average(mc, variables=["rho"]).compute()
    >>> print(f"{mean.rho:.1f}")
    0.5
    """
    names = [variables] if isinstance(variables, str) else list(variables or ())
    require_variables(ds, "done", *names, by="average")
    check_replicas(ds)
    kind = kind_of(ds)
    ds = kind.results(ds)
    if variables is None:
        names = results_of(ds)
    done = finished(ds)
    keep = done if unequilibrated else kind.usable(ds)
    result = counts(ds, keep)
    if has_starts_to_compare(ds):
        result[result_name(STARTS_DIFFER.name, ds)] = starts_differ(ds)
    if has_targets(ds):
        missed = off_target(ds).sum(roles.REPLICA.dims(ds))
        result[result_name(OFF_TARGET.name, ds)] = described(missed, OFF_TARGET.long_name, "1")
    for name in names:
        values = only(_at_common_times(ds, name), done)
        used = done if name in kind.bounds(ds) else keep
        left_out = throughout(done, values) & ~throughout(used, values)
        mean, error, _ = mean_and_error(values, ds.get(f"{name}_err"), left_out=left_out)
        if (bias := kind.bias(ds, name, keep)) is not None:
            error = hypot(error, bias)
        result.update(with_error(declaration_of(ds[name]), mean, error))
    return result.assign_attrs(ds.attrs)


def _at_common_times(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return a result, with NaN at the records of a trace whose times differ between replicas.

    That is where `until` gave them different lengths.
    """
    time, *records = (stored_name(variable.name, ds) for variable in TRACE)
    is_of_a_trace = name in (time, *records) and "trace" in observed_by(ds)
    if not (is_of_a_trace and time in ds and roles.REPLICA.dim(ds)):
        return ds[name]
    times, over = ds[time], roles.REPLICA.stored
    return ds[name].where(times.fillna(np.inf).min(over) == times.fillna(-np.inf).max(over))


def counts(
    ds: xr.Dataset, used: xr.DataArray, *, settled: xr.DataArray | None = None
) -> xr.Dataset:
    """Count the replicas that are `used` at each point, and say why the others are not.

    `settled` marks the usable points of a dataset that can't tell them itself.
    """
    over = roles.REPLICA.dims(used)
    if settled is None:
        settled = usable(ds)
    replicas = used.sum(over)
    mixed = xr.zeros_like(replicas, dtype=bool)
    if over and "rho" in ds and roles.REPLICA.dim(ds["rho"]):
        rho = ds["rho"].where(used)
        noise = ds["rho_err"].where(used).fillna(0).max(over) if "rho_err" in ds else 0
        spread = rho.fillna(0).max(over) - rho.fillna(1).min(over)
        mixed = spread > np.maximum(FAR_APART, FAR_APART_IN_ERRORS * noise)
    return xr.Dataset(
        declared(REPLICAS, replicas)
        | declared(MISSING, (~finished(ds)).sum(over))
        | declared(UNEQUILIBRATED, (finished(ds) & ~settled).sum(over))
        | declared(MIXED, mixed)
    )
