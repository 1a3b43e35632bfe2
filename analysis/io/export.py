"""A store's results as CSV tables or as one NetCDF file, with every digit."""

import io
import itertools
import json
import math
import os
from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from poresweep.analysis.axes import described, result_name
from poresweep.analysis.io.opening import open_store
from poresweep.analysis.io.outputs import output_path, replacing
from poresweep.analysis.loops.first_instant import without_first_instant
from poresweep.analysis.statistics.starts import starts_differ

_ROWS_AT_ONCE = 500_000


def export_netcdf(
    store: str | os.PathLike[str] | xr.DataTree, path: str | os.PathLike[str]
) -> Path:
    """One file with a group for each run, which `xarray.open_datatree` reads."""
    target = output_path(path, store)
    tree = _results(store)
    with (
        replacing(target) as draft,
        _FailingAtClose(draft, "w+") as file,
        dask.config.set(scheduler="synchronous"),  # an open file can't go to a worker
    ):
        tree.to_netcdf(file, engine="h5netcdf")
    return target


def _results(store: str | os.PathLike[str] | xr.DataTree) -> xr.DataTree:
    tree = store if isinstance(store, xr.DataTree) else open_store(store)
    return tree.map_over_datasets(without_first_instant)


class _FailingAtClose(io.FileIO):
    """A file that keeps a full disk from HDF5, which a failed write makes crash the process."""

    _fault: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self._fault = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._fault = error
            return self.tell()

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._fault:
            raise self._fault


def export_csv(
    store: str | os.PathLike[str] | xr.DataTree, path: str | os.PathLike[str]
) -> list[Path]:
    """A folder with a table for each run and set of dimensions, and return the files.

    `RUN.csv` has a row for every point, done or not. The others, such as `RUN.branch.csv`, have
    the rows that hold a result. `_columns.csv` explains the columns, and `_study.json` the runs.
    """
    folder = output_path(path, store, folder=True)
    tree = _results(store)
    folder.mkdir(exist_ok=True)
    files, columns = [], []
    for run, node in tree.children.items():
        for name, table in _tables(run, _flagged(node.to_dataset())).items():
            files.append(_write(folder / name, _frames(table)))
            columns += [
                (name, column, values.attrs.get("long_name", ""), values.attrs.get("units", ""))
                for column, values in (dict(table.coords) | dict(table.data_vars)).items()
            ]
    legend = pd.DataFrame(columns, columns=["file", "column", "meaning", "units"])
    files.append(_write(folder / "_columns.csv", iter([legend])))

    about = {**tree.attrs, "runs": {run: node.attrs for run, node in tree.children.items()}}
    with replacing(folder / "_study.json") as draft:
        draft.write_text(json.dumps(about, indent=2, default=str), encoding="utf-8")
    return [*files, folder / "_study.json"]


def _flagged(ds: xr.Dataset) -> xr.Dataset:
    """With `starts_differ` beside each density, if there are several starts."""
    if ds.sizes.get("start", 1) == 1 or "rho" not in ds:
        return ds
    differ = starts_differ(ds)
    beside = differ.where(ds["rho"].notnull()).transpose(*ds["rho"].dims)
    return ds.assign({result_name("starts_differ", ds): described(beside, **differ.attrs)})


def _tables(run: str, ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """By file name. A name tells the dimensions beyond the run's axes."""
    groups: dict[tuple[Hashable, ...], list[Hashable]] = defaultdict(list)
    for name, values in ds.data_vars.items():
        groups[values.dims].append(name)
    axes = ds["done"].dims
    tables = {}
    # The table with most axes gets the plain name, and of two equals the one without T.
    for dims in sorted(groups, key=lambda dims: (-len(dims), "temperature" in dims)):
        words = [run, *(str(dim) for dim in dims if dim not in axes)]
        if ".".join([*words, "csv"]) in tables:
            words += [f"without-{dim}" for dim in axes if dim not in dims]
        table = ds[groups[dims]]
        unlabelled = {dim: np.arange(ds.sizes[dim]) for dim in dims if dim not in table.coords}
        tables[".".join([*words, "csv"])] = table.assign_coords(unlabelled)
    return tables


def _frames(table: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A few rows at a time, since the results of single cells may not fit in memory."""
    results = list(table.data_vars)
    dims = table[results[0]].dims
    labels = [*dims, *(name for name in table.coords if name not in dims)]
    sizes = [table.sizes[dim] for dim in dims]
    steps = [max(1, _ROWS_AT_ONCE // max(1, math.prod(sizes[k + 1 :]))) for k in range(len(dims))]
    for corner in itertools.product(*map(range, [0] * len(dims), sizes, steps)):
        block = table.isel(
            {dim: slice(k, k + step) for dim, k, step in zip(dims, corner, steps, strict=True)}
        ).compute()
        like = block[results[0]]
        frame = pd.DataFrame(
            {name: block[name].broadcast_like(like).values.ravel() for name in labels + results}
        )
        yield frame if "done" in results else frame.dropna(how="all", subset=results)


def _write(path: Path, frames: Iterator[pd.DataFrame]) -> Path:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(frames):
            for name, values in frame.items():
                if values.dtype == bool:
                    frame[name] = values.astype(int)
                elif not pd.api.types.is_numeric_dtype(values):
                    frame[name] = values.map(_as_text)
            header = number == 0 and [_as_text(name) for name in frame.columns]
            frame.to_csv(file, header=header, index=False, lineterminator="\n")
    return path


def _as_text(text: object) -> str:
    """A spreadsheet would run text that starts as a formula does."""
    return f"'{text}" if str(text).lstrip().startswith(("=", "+", "-", "@")) else str(text)
