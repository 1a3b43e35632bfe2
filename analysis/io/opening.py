"""Open a store's runs lazily, so that they give right numbers or none.

Plain xarray opens a store too. What this adds is that every read is checked: the group is still
the one whose labels were read, no chunk is lost or damaged, and only finished points have values.
"""

import itertools
import os
import uuid
import zipfile
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.array.core import normalize_chunks

from poresweep.analysis.io.store_files import Source
from poresweep.analysis.media import meaning_attribute
from poresweep.analysis.statistics.replicas import with_ids
from poresweep.errors import StoreError
from poresweep.holes import holes
from poresweep.kernels.arrays import Array, Bools

# A slice's chunks are tiny, and dask spends more on a task than on reading one. So they are joined.
BLOCK_BYTES = 16 * 2**20


def open_run(store: str | os.PathLike[str], run: str) -> xr.Dataset:
    """One run of a store, a folder or a packed file, on dask.

    It holds the points that were done when it was opened, and NaN at the others.
    """
    source = Source.at(store)
    if run not in (runs := source.runs()):
        raise StoreError(f"{store} has no run {run!r}; it has {', '.join(runs) or 'none yet'}")
    return _open(source, run)


def open_store(store: str | os.PathLike[str]) -> xr.DataTree:
    """Every run, as `open_run` gives it, under a root whose attributes hold the study."""
    source = Source.at(store)
    runs = {run: _open(source, run) for run in source.runs()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=source.attributes("")), **runs})


def _open(source: Source, run: str) -> xr.Dataset:
    identity = source.identity(run)
    try:
        own = source.promised_arrays(run)
        ds, arrays = _labels_and_arrays(source, run, own)
    finally:
        source.check_unchanged(run, identity)  # a swap explains any other fault

    results, has_layout = {}, bool(source.layout(run))
    for name in sorted(map(str, ds.data_vars.keys() - {"done", "failed"})):
        variable, array = ds.variables[name], arrays[name]
        if has_layout and name not in own:  # a user added it
            results[name] = variable.chunk()
            continue
        done = ds.variables["done"]
        done = done.all([dim for dim in done.dims if dim not in variable.dims])
        reader = _Reader(
            source,
            run,
            identity,
            array,
            done.set_dims(variable.dims).values,  # type: ignore[no-untyped-call]
            ds.attrs["method"],
            own_dims=variable.ndim - done.ndim,
        )
        results[name] = xr.Variable(variable.dims, reader.lazy(), variable.attrs)
    ds.attrs |= meaning_attribute(ds.attrs.pop("layout", None))
    flags = {name: ds.variables[name] for name in ("done", "failed")}
    return with_ids(xr.Dataset(results | flags, ds.coords, ds.attrs).drop_encoding())


def _labels_and_arrays(
    source: Source, run: str, own: set[str]
) -> tuple[xr.Dataset, "dict[str, zarr.Array[Any]]"]:
    """The group with its labels and flags read, if none of its `own` arrays is lost."""

    def read() -> tuple[xr.Dataset, "dict[str, zarr.Array[Any]]"]:
        ds = xr.open_zarr(source.store, group=run, consolidated=False, chunks=None)
        for name in ("done", "failed", *ds.coords):
            ds.variables[name].load()
        return ds, dict(zarr.open_group(source.store, path=run, mode="r").arrays())

    if lost := source.first_absent([f"{run}/{name}/zarr.json" for name in sorted(own)]):
        raise source.damage(f"{lost} is missing")
    try:
        ds, arrays = source.patiently(read)
    except StoreError:
        raise
    except (ValueError, KeyError, RuntimeError, FileNotFoundError, zipfile.BadZipFile) as error:
        raise source.damage(f"the labels or flags of run {run!r} can't be read") from error
    labels = [_key(arrays[name], (0,) * ds[name].ndim) for name in sorted(own) if name in ds.coords]
    if lost := source.first_absent(labels):
        raise source.damage(f"{lost} is missing")
    return ds, arrays


def _key(array: "zarr.Array[Any]", chunk: tuple[int, ...]) -> str:
    return f"{array.path}/{array.metadata.encode_chunk_key(chunk)}"


@dataclass(frozen=True, eq=False)
class _Reader:
    """One result variable, as an array that checks itself at every read."""

    source: Source
    run: str
    identity: object  # of the group, when it was opened
    array: "zarr.Array[Any]"
    done: Bools  # broadcasts to the array
    method: str
    own_dims: int  # how many of the last dimensions lie within a point

    def lazy(self) -> Any:
        shape, stored = self.array.shape, self.array.chunks
        # Whole stored chunks, joined from the last dimension on.
        block = list(stored)
        for dim in reversed(range(len(shape))):
            room = max(1, BLOCK_BYTES // (8 * int(np.prod(block))))
            block[dim] = min(block[dim] * room, max(shape[dim], 1))
        return dask.array.from_array(
            self,
            chunks=normalize_chunks(tuple(block), shape),
            name=f"{self.array.basename}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * len(shape)),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def ndim(self) -> int:
        return self.array.ndim

    @property
    def dtype(self) -> np.dtype[np.float64]:
        return np.dtype(np.float64)

    def __getitem__(self, region: tuple[slice | int, ...]) -> Array:
        done = np.broadcast_to(self.done, self.shape)[region]
        if not done.any():
            return np.full(done.shape, np.nan)
        try:
            values = np.asarray(self.source.patiently(lambda: self.array[region]))
        except StoreError:
            raise
        except (ValueError, RuntimeError, zipfile.BadZipFile) as error:
            raise self.source.damage(f"a chunk of {self.array.path} is corrupt") from error
        else:
            # Zarr reads a lost chunk as NaN, which is also a result, such as an absent branch.
            if (np.isnan(values) & done).any() and (lost := self._lost_chunk(region)):
                raise self.source.damage(f"{lost} is missing, although its points are done")
            if (self._holes(values, region) & done).any():
                raise self.source.damage(
                    f"{self.array.path} has no results at points that are done, "
                    "as in a copy made during a job"
                )
        finally:
            # After the read, so that a swap during it counts. A swap also explains any other fault.
            self.source.check_unchanged(self.run, self.identity)
        return np.where(done, values, np.nan)

    def _holes(self, values: Array, region: tuple[slice | int, ...]) -> Bools:
        first = self.ndim - self.own_dims
        is_whole = all(
            isinstance(part, slice) and len(range(length)[part]) == length
            for part, length in zip(region[first:], self.shape[first:], strict=True)
        )
        return holes(values, self.method, self.array.basename, self.own_dims if is_whole else None)

    def _lost_chunk(self, region: tuple[slice | int, ...]) -> str | None:
        spans = [
            np.unique(np.arange(length)[part] // size).tolist()
            for part, length, size in zip(region, self.shape, self.array.chunks, strict=True)
        ]
        chunks = filter(self._has_done, itertools.product(*spans))
        return self.source.first_absent([_key(self.array, chunk) for chunk in chunks])

    def _has_done(self, chunk: tuple[int, ...]) -> bool:
        part = tuple(
            slice(k * size, (k + 1) * size) if length > 1 else slice(None)
            for k, size, length in zip(chunk, self.array.chunks, self.done.shape, strict=True)
        )
        return bool(self.done[part].any())
