"""The contract of a method's `Kind`, which `check_method` tries on the results of its trial."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.kinds.base import Kind
from poresweep.analysis.kinds.extension import ExtensionKind
from poresweep.errors import AnalysisError
from poresweep.extend.checking import require
from poresweep.kernels.arrays import Array
from poresweep.store_format import GroupAttribute
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Method, Results, Task
from poresweep.variables import Labelled


def check_kind(named: type, run: xr.Dataset) -> None:
    """Ask a kind all that the analysis would, of a run that is loaded and of one that is lazy."""
    if not issubclass(named, Kind):
        raise AssertionError(f"make {named.__name__} a subclass of poresweep.extend.Kind")
    kind, case = ExtensionKind(named()), ""
    try:
        _ask_all(kind, run)
        case = ", when the run is lazy"
        _ask_all(kind, run.chunk())
        # A figure asks curve by curve, and a study may make any axis a constant.
        for axis in run["done"].dims:
            case = f", when {axis} is a constant and no dimension"
            kind.usable(run.isel({axis: 0}))
    except AnalysisError as error:
        raise AssertionError(f"{error}{case}") from error.__cause__


def _ask_all(kind: ExtensionKind, run: xr.Dataset) -> None:
    kind.usable(run).compute()
    for member in ("states", "transitions", "isosteric_heat"):
        if kind.overrides(member):
            getattr(kind, member)(run).compute()
    list(kind.warnings(run))
    misspelt = kind.misspelt(run)
    require(not misspelt, " ".join(misspelt))


def as_run(
    method: Method,
    medium: Medium,
    axes: Mapping[str, Array],
    outcomes: Iterable[tuple[Task, Results]],
) -> xr.Dataset:
    """Return the results of all tasks as `open_run` would give them from a store."""
    order = [axis for axis in Method.needs if axis in axes]
    order += [axis for axis in axes if axis not in order]
    run = xr.Dataset(coords={axis: axes[axis] for axis in order})
    for dimension in method.dimensions(medium):
        if isinstance(dimension, Labelled):
            run.coords[dimension.name] = list(dimension.labels)
    shape = [len(axes[axis]) for axis in order]
    run["done"], run["failed"] = (order, np.ones(shape, bool)), (order, np.zeros(shape, bool))

    variables = {variable.name: variable for variable in method.variables(medium)}
    for name, variable in variables.items():
        dims = [*(axis for axis in order if axis not in variable.without), *variable.dims]
        run[name] = (dims, np.full([run.sizes[dim] for dim in dims], np.nan), variable.attrs)
    for task, results in outcomes:
        for name, values in results.items():
            whole = [axis for axis in method.whole_axes() if axis not in variables[name].without]
            run[name].loc[dict(task)] = xr.DataArray(values, dims=[*whole, *variables[name].dims])

    if roles.T.name in axes:
        run.coords[roles.BETA.name] = 1 / run[roles.T.name]
        run = run.rename({roles.T.name: roles.T.stored})
    attributes = {
        GroupAttribute.METHOD: type(method).__name__,
        GroupAttribute.AXES: list(run["done"].dims),
        GroupAttribute.SEED: 0,
        GroupAttribute.SETTINGS: json.dumps(method.meaning()),
        GroupAttribute.MEDIUM: json.dumps(medium.meaning()),
    }
    return run.assign_attrs(attributes)
