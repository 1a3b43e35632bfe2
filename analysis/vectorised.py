"""Applying a function of plain arrays, such as one isotherm's, to all of a run, lazily."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from poresweep.analysis.axes import declared_all, whole
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats
from poresweep.variables import Variable


def temporary(name: str, *dims: str) -> Variable:
    """Declare an array on the way to a result. Its name starts with `_`, as no axis's can."""
    if not name.startswith("_"):
        raise ValueError(f"the name of a temporary must start with _, unlike {name}")
    return Variable(name, "", dims=dims)


def for_each(
    function: Callable[..., Mapping[str, Any]],
    inputs: Mapping[str, xr.DataArray],
    outputs: Sequence[Variable],
    *,
    along: Sequence[str],
    sizes: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Call `function(**inputs)` on arrays with the dimensions `along`, for each point of the rest.

    Each input gets those of `along` that it has. The function returns the `outputs` by name, each
    with its `dims`. `sizes` holds the lengths of those dimensions that are new.
    """
    sizes = dict(sizes or {})
    names = list(inputs)

    def call(*arrays: Floats) -> Any:
        # Absent points are NaN, and arithmetic on them is meant.
        with np.errstate(all="ignore"):
            found = function(**dict(zip(names, arrays, strict=True)))
        results = tuple(np.asarray(found[output.name], dtype=float) for output in outputs)
        return results if len(results) > 1 else results[0]

    arrays = [whole(array.astype(float), *along) for array in inputs.values()]
    results = xr.apply_ufunc(
        call,
        *arrays,
        input_core_dims=[[dim for dim in along if dim in array.dims] for array in arrays],
        output_core_dims=[list(output.dims) for output in outputs],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs="override",
    )
    if len(outputs) == 1:
        results = [results]
    found = declared_all(outputs, {o.name: r for o, r in zip(outputs, results, strict=True)})
    return found.assign_coords({dim: np.arange(size) for dim, size in sizes.items()})


def padded(rows: Sequence[Any] | Floats, length: int, what: str) -> Floats:
    """Return `rows`, with rows of NaN added up to `length`."""
    values = np.asarray(rows, dtype=float)
    if len(values) > length:
        raise AnalysisError(f"there are more than {length} {what}: select a part of the axes")
    return np.concatenate([values, np.full((length - len(values), *values.shape[1:]), np.nan)])
