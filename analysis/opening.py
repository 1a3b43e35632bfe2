"""Open a store's runs lazily, so that they give right numbers or none.

Plain xarray opens a store too. What this adds is that every read is checked: the group is still
the one whose labels were read, no chunk is lost or damaged, and only finished points have values.
"""

import itertools
import json
import os
import uuid
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.array.core import normalize_chunks
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import LocalStore, ZipStore

from poresweep.analysis.errors import StoreError
from poresweep.analysis.media import meaning_attribute
from poresweep.kernels.arrays import Array, Bools

NEWEST_FORMAT = 1
# A slice's chunks are tiny, and dask spends more on a task than on reading one. So they are joined.
BLOCK_BYTES = 16 * 2**20


def open_run(store: str | os.PathLike[str], run: str) -> xr.Dataset:
    """One run of a store, a folder or a packed file, on dask.

    It holds the points that were done when it was opened, and NaN at the others.
    """
    source = _Source.at(store)
    if run not in (runs := source.runs()):
        raise StoreError(f"{store} has no run {run!r}; it has {', '.join(runs) or 'none yet'}")
    return _open(source, run)


def open_store(store: str | os.PathLike[str]) -> xr.DataTree:
    """Every run, as `open_run` gives it, under a root whose attributes hold the study."""
    source = _Source.at(store)
    runs = {run: _open(source, run) for run in source.runs()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=source.attributes("")), **runs})


@dataclass(frozen=True)
class _Source:
    path: Path
    store: Store

    @classmethod
    def at(cls, given: str | os.PathLike[str]) -> "_Source":
        path = Path(given).expanduser().absolute()
        if path.is_dir():
            source = cls(path, LocalStore(path, read_only=True))
        elif not path.exists():
            raise StoreError(f"there is no store at {given}")
        elif zipfile.is_zipfile(path):
            source = cls(path, sync(ZipStore.open(path, mode="r")))
        else:
            raise StoreError(f"{given} is neither a store's folder nor a complete packed store")
        version = (source.attributes("") or {}).get("format_version")
        if version is None:
            raise StoreError(f"{given} is not a poresweep store")
        if not isinstance(version, int) or version > NEWEST_FORMAT:
            raise StoreError(
                f"{given} has format {version}, and this poresweep reads formats up to "
                f"{NEWEST_FORMAT}: upgrade poresweep"
            )
        return source

    def attributes(self, group: str) -> dict[str, Any] | None:
        """As they are on disk now. None if there is no such group."""
        key = f"{group}/zarr.json".lstrip("/")
        text = self._read(key)
        try:
            return None if text is None else dict(json.loads(text).get("attributes", {}))
        except ValueError as error:
            raise self.damage(f"{key} can't be read") from error

    def runs(self) -> list[str]:
        names = sorted(collect_aiterator(self.store.list_dir("")))
        return [name for name in names if "method" in (self.attributes(name) or {})]

    def identity(self, run: str) -> list[object]:
        """What changes when a run's chunks no longer belong under its labels.

        `generation` alone would miss a store that was deleted and made anew, which counts from 1.
        """
        attributes = self.attributes(run) or {}
        axes = [
            self._read(f"{run}/{axis}/{key}")
            for axis in attributes.get("axes", ())
            for key in ("c", "c.0")
        ]
        return [*(attributes.get(key) for key in ("generation", "method", "seed", "medium")), *axes]

    def _read(self, key: str) -> bytes | None:
        try:
            content = sync(self.store.get(key, default_buffer_prototype()))
        except zipfile.BadZipFile as error:
            raise self.damage(f"{key} can't be read") from error
        return None if content is None else content.to_bytes()

    def check_unchanged(self, run: str, identity: object) -> None:
        if self.identity(run) != identity:
            raise StoreError(
                f"run {run!r} of {self.path} was extended, redone or removed after it was opened: "
                "open it again"
            )

    def first_absent(self, keys: list[str]) -> str | None:
        async def search() -> str | None:
            for key in keys:
                if not await self.store.exists(key):
                    return key
            return None

        return sync(search())

    def damage(self, what: str) -> StoreError:
        if self.path.is_dir():
            cure = f"run `poresweep verify {self.path} --repair`, and then the study again"
        else:
            cure = "run `poresweep verify --repair` on the store it came from, and pack that again"
        return StoreError(f"{self.path} is damaged ({what}): {cure}")


def _open(source: _Source, run: str) -> xr.Dataset:
    identity = source.identity(run)
    try:
        ds = xr.open_zarr(source.store, group=run, consolidated=False, chunks=None)
        for name in ("done", "failed", *ds.coords):
            ds.variables[name].load()
        group = zarr.open_group(source.store, path=run, mode="r")
        arrays = dict(group.arrays())
    except (ValueError, KeyError, RuntimeError, FileNotFoundError, zipfile.BadZipFile) as error:
        source.check_unchanged(run, identity)
        raise source.damage(f"the labels or flags of run {run!r} can't be read") from error
    labels = [_key(arrays[str(name)], (0,) * ds[name].ndim) for name in ds.coords]
    lost = source.first_absent([*labels, *(f"{run}/{name}/zarr.json" for name in arrays)])
    source.check_unchanged(run, identity)
    if lost:
        raise source.damage(f"{lost} is missing")

    results = {}
    for name in sorted(map(str, ds.data_vars.keys() - {"done", "failed"})):
        variable, array = ds.variables[name], arrays[name]
        done = ds.variables["done"]
        done = done.all([dim for dim in done.dims if dim not in variable.dims])
        reader = _Reader(source, run, identity, array, done.set_dims(variable.dims).values)
        results[name] = xr.Variable(variable.dims, reader.lazy(), variable.attrs)
    ds.attrs |= meaning_attribute(ds.attrs.pop("layout", None))
    flags = {name: ds.variables[name] for name in ("done", "failed")}
    return xr.Dataset(results | flags, ds.coords, ds.attrs).drop_encoding()


def _key(array: "zarr.Array[Any]", chunk: tuple[int, ...]) -> str:
    return f"{array.path}/{array.metadata.encode_chunk_key(chunk)}"


@dataclass(frozen=True, eq=False)
class _Reader:
    """One result variable, as an array that checks itself at every read."""

    source: _Source
    run: str
    identity: object  # of the group, when it was opened
    array: "zarr.Array[Any]"
    done: Bools  # broadcasts to the array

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
            values = np.where(done, self.array[region], np.nan)
        except (ValueError, RuntimeError, zipfile.BadZipFile) as error:
            raise self.source.damage(f"a chunk of {self.array.path} is corrupt") from error
        else:
            # Zarr reads a lost chunk as NaN, which is also a result, such as an absent branch.
            if (np.isnan(values) & done).any() and (lost := self._lost_chunk(region)):
                raise self.source.damage(f"{lost} is missing, although its points are done")
        finally:
            # After the read, so that a swap during it counts. A swap also explains any other fault.
            self.source.check_unchanged(self.run, self.identity)
        return values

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
