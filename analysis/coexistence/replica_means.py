"""From the transitions of each replica's isotherm to their means."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import declared
from poresweep.analysis.statistics.means import finished, mean_with_systematic, with_error
from poresweep.analysis.vectorised import for_each, padded, temporary
from poresweep.kernels.arrays import Floats
from poresweep.variables import analysis as results

MOST_TRANSITIONS = 8  # on one isotherm


class Estimate(NamedTuple):
    """A value with its two errors. More replicas lessen only the thermal one."""

    value: float
    thermal: float
    systematic: float


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


class SampleTransition(NamedTuple):
    """One transition of one replica. The estimates are in the order of `_ESTIMATED`."""

    mu: Estimate
    rho_low: Estimate
    rho_high: Estimate
    limit_mu_low: Estimate = UNKNOWN
    limit_rho_low: Estimate = UNKNOWN
    limit_mu_high: Estimate = UNKNOWN
    limit_rho_high: Estimate = UNKNOWN
    doubtful: bool = False


_ESTIMATED = (*results.COEXISTENCE, *results.LIMITS)
_COLUMNS = (*(f"_{v.name}_{part}" for v in _ESTIMATED for part in Estimate._fields), "_doubtful")


def mean_transitions(
    find: Callable[..., list[SampleTransition]],
    inputs: Mapping[str, xr.DataArray],
    ds: xr.Dataset,
    usable: xr.DataArray,
    *,
    along: Sequence[str],
    most: int = MOST_TRANSITIONS,
    noisy: bool = True,
) -> xr.Dataset:
    """Call `find(**inputs)` on each isotherm of the run `ds`, and average over its replicas.

    An isotherm has the dimensions `along`. Unless the run is `noisy`, replicas that find different
    numbers of transitions really differ, and what some of them find is `doubtful`.
    """
    outputs = [temporary(name, "transition") for name in _COLUMNS]
    function = partial(_as_columns, find, most)
    found = for_each(function, inputs, outputs, along=along, sizes={"transition": most})

    # The k-th transitions of two replicas are the same one only if they found equally many.
    over = roles.REPLICA.dims(found)
    number = found["_transition_mu_value"].notnull().sum("transition")
    found = found.where(number == number.max(over))
    done = finished(ds)
    complete = done.all([dim for dim in along if dim in done.dims])
    result = xr.Dataset(attrs=ds.attrs)
    for variable in _ESTIMATED:
        values, thermal, systematic = (found[f"_{variable.name}_{p}"] for p in Estimate._fields)
        lost = complete & values.isnull()
        mean, error, _ = mean_with_systematic(values, thermal, systematic, lost)
        result.update(with_error(variable, mean, error))
    is_found = found["_transition_mu_value"].notnull()
    doubtful = (found["_doubtful"] == 1).any(over)
    if not noisy:
        doubtful = doubtful | (is_found.any(over) & (complete & ~is_found).any(over))
    points = [dim for dim in (*along, *over) if dim in done.dims]
    return result.assign(
        declared(results.REPLICAS, is_found.sum(over))
        | declared(results.DOUBTFUL, doubtful)
        | declared(results.POINTS_MISSING, (~done).sum(points))
        | declared(results.POINTS_LEFT_OUT, (done & ~usable).sum(points))
    )


def _as_columns(
    find: Callable[..., list[SampleTransition]], most: int, **arrays: Floats
) -> dict[str, Floats]:
    rows = [np.append(transition[:-1], transition.doubtful) for transition in find(**arrays)]
    table = padded(np.reshape(rows, (-1, len(_COLUMNS))), most, "transitions on one isotherm")
    return dict(zip(_COLUMNS, table.T, strict=True))
