"""Working with any run's axes: each may be a dimension or a constant, and `mu` a `pressure`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

ENERGY_UNIT = "wff"


def mu_dim(ds: xr.Dataset | xr.DataArray) -> str | None:
    """The dimension along which μ runs, or None where it is a constant."""
    return next((dim for dim in ("mu", "pressure") if dim in ds.dims), None)


def chain_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions that tell apart the histories by which one sample reached a point."""
    return [dim for dim in ("start", "leg") if dim in ds.dims]


def require(ds: xr.Dataset, *names: str, by: str) -> None:
    """Raise unless `ds` has these variables or coordinates, which the function `by` needs."""
    if not isinstance(ds, xr.Dataset):
        raise AnalysisError(
            f"{by} takes one run as a Dataset, not a {type(ds).__name__}: use open_run(store, run)"
        )
    if lacking := [name for name in names if name not in ds.variables]:
        run = f"this {ds.attrs['method']} run" if "method" in ds.attrs else "this dataset"
        raise AnalysisError(f"{by} needs {' and '.join(lacking)}, which {run} doesn't have")


def as_dimension(ds: Labelled, name: str) -> Labelled:
    """Turn a constant into a dimension of length 1."""
    return ds if name in ds.dims else ds.expand_dims(name)


def described(array: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    array = array.copy(deep=False)
    array.attrs = {"long_name": long_name, "units": units}
    return array


def whole(ds: Labelled, *dims: Hashable) -> Labelled:
    """Make each of these dimensions one dask chunk."""
    return ds.chunk(dict.fromkeys(set(dims) & set(ds.dims), -1)) if ds.chunks else ds


def gathered(array: xr.DataArray, *dims: str) -> xr.DataArray:
    """With each of `dims` in one chunk, and the other dimensions cut so that it fits in memory."""
    if array.chunks is None or all(len(array.chunksizes[dim]) == 1 for dim in dims):
        return array
    return array.chunk(dict.fromkeys(array.dims, "32MiB") | dict.fromkeys(dims, -1))


def result_name(name: str, ds: xr.Dataset) -> str:
    """The name of a result that a study may also have given to an axis. The axis keeps it."""
    while name in ds.coords:
        name += "_"
    return name


def rising(ds: xr.Dataset, *dims: str | None) -> xr.Dataset:
    """Sort along those of `dims` that `ds` has."""
    for dim in dims:
        if dim in ds.indexes and not ds.indexes[dim].is_monotonic_increasing:
            ds = ds.sortby(dim)
    return ds


@dataclass(frozen=True)
class Output:
    """One result of a function given to `for_each`."""

    dims: Sequence[str]
    long_name: str = ""
    units: str = "1"


def for_each(
    function: Callable[..., Mapping[str, Any]],
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    *,
    along: Sequence[str],
    sizes: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Call `function(**inputs)` on arrays with the dimensions `along`, lazily for all the others.

    Each input gets those of `along` that it has. `sizes` holds the outputs' new dimensions.
    """
    names, wanted = list(inputs), list(outputs)

    def call(*arrays: Floats) -> Any:
        # Absent points are NaN, and arithmetic on them is meant.
        with np.errstate(all="ignore"):
            found = function(**dict(zip(names, arrays, strict=True)))
        results = tuple(np.asarray(found[name], dtype=float) for name in wanted)
        return results if len(results) > 1 else results[0]

    arrays = [whole(array.astype(float), *along) for array in inputs.values()]
    results = xr.apply_ufunc(
        call,
        *arrays,
        input_core_dims=[[dim for dim in along if dim in array.dims] for array in arrays],
        output_core_dims=[list(output.dims) for output in outputs.values()],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(wanted),
        dask_gufunc_kwargs={"output_sizes": dict(sizes or {})},
        keep_attrs="override",
    )
    results = results if len(wanted) > 1 else [results]
    ds = xr.Dataset(
        {
            name: described(result, output.long_name, output.units)
            for (name, output), result in zip(outputs.items(), results, strict=True)
        }
    )
    return ds.assign_coords({dim: np.arange(size) for dim, size in (sizes or {}).items()})


def padded(rows: Sequence[Any] | Floats, length: int, what: str) -> Floats:
    """`rows`, with rows of NaN added up to `length`."""
    values = np.asarray(rows, dtype=float)
    if len(values) > length:
        raise AnalysisError(f"there are more than {length} {what}: select a part of the axes")
    return np.concatenate([values, np.full((length - len(values), *values.shape[1:]), np.nan)])


def matched(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Two runs at the points that both have. A constant of one selects from the other's axis.

    T and μ must agree. Another constant may differ, as between two media: b's then stays as
    `NAME_reference`.
    """
    if len({mu_dim(a), mu_dim(b)} - {None}) > 1:
        raise AnalysisError("one run is along mu and the other along pressure: no point is common")
    for name in [name for name in a.coords if name in b.coords and name not in ("beta", "kelvin")]:
        ours, theirs = a[name], b[name]
        if not all(axis.ndim == 0 or axis.dims == (name,) for axis in (ours, theirs)):
            continue
        if not np.isin(ours, theirs).any():
            if ours.ndim or theirs.ndim or name in ("temperature", "mu"):
                raise AnalysisError(f"the two runs have no value of {name} in common")
            a = a.assign_coords({f"{name}_reference": theirs.variable})
        elif ours.ndim > theirs.ndim:
            a = a.sel({name: theirs.item()})
        elif ours.ndim < theirs.ndim:
            b = b.sel({name: ours.item()})
    a, b = xr.align(a, b, join="inner")
    # At a given pressure, μ is no axis: it follows T and the fluid.
    if "mu" in a.coords and "mu" in b.coords and (abs(a["mu"] - b["mu"]) > 1e-9).any():
        raise AnalysisError("the two runs are at different mu: give both the same mu or pressure")
    return a, b.drop_vars([name for name in b.coords if name in a.coords and name not in b.indexes])
