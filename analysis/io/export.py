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

from poresweep import roles
from poresweep.analysis.axes import result_name
from poresweep.analysis.io.opening import open_store
from poresweep.analysis.io.outputs import output_path, replacing
from poresweep.analysis.kinds import kind_of
from poresweep.analysis.statistics.starts import starts_differ
from poresweep.variables.analysis import STARTS_DIFFER

_ROWS_AT_ONCE = 500_000


def export_netcdf(
    store: str | os.PathLike[str] | xr.DataTree, path: str | os.PathLike[str]
) -> Path:
    """Write a store's results as one NetCDF file, with a group for each run.

    Every digit and every attribute is kept, and replicas are not averaged. Results that are not
    done are NaN. A file of the same name is replaced only when the new one is complete.

    Parameters
    ----------
    store
        A store's folder or packed file, or the tree that `open_store` gives.
    path
        The file to write.

    Returns
    -------
    The file's path.

    Examples
    --------
    >>> import xarray as xr
    >>> from poresweep import analysis
    >>> runs = xr.DataTree.from_dict({"points": analysis.open_run("tour.zarr", "points")})
    >>> file = analysis.export_netcdf(runs, "points.nc")
    >>> with xr.open_datatree(file) as tree:
    ...     print(f"{tree['points'].critical_T[0, 0]:.4f}")
    0.7213
    """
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
    """Return the runs of a store, with NaN for whatever they recorded that is no result."""
    tree = store if isinstance(store, xr.DataTree) else open_store(store)
    return tree.map_over_datasets(lambda ds: kind_of(ds).results(ds))


class _FailingAtClose(io.FileIO):
    """A file that raises a failed write only when it is closed.

    HDF5 crashes the whole process if one of its writes fails, as on a full disk.
    """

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
    """Write a store's results as CSV tables, one for each run and set of dimensions.

    `RUN.csv` has a row for every point, done or not. The others, such as `RUN.branch.csv`, have
    the rows that hold a result. `_columns.csv` explains the columns, and `_study.json` the runs.
    Every digit is kept, and replicas are not averaged. Text that a spreadsheet would take for a
    formula gets an apostrophe in front.

    Parameters
    ----------
    store
        A store's folder or packed file, or the tree that `open_store` gives.
    path
        The folder to write into. It is made if it doesn't exist.

    Returns
    -------
    The paths of the files.

    Examples
    --------
    >>> import xarray as xr
    >>> from poresweep import analysis
    >>> runs = xr.DataTree.from_dict({"points": analysis.open_run("tour.zarr", "points")})
    >>> sorted(file.name for file in analysis.export_csv(runs, "tables"))
    ['_columns.csv', '_study.json', 'points.critical.csv', 'points.csv', ...]
    """
    folder = output_path(path, store, folder=True)
    tree = _results(store)
    folder.mkdir(exist_ok=True)
    files, columns = [], []
    for run, node in tree.children.items():
        for name, table in _tables(run, _with_starts_differ(node.to_dataset())).items():
            files.append(_write(folder / name, _frames(table)))
            for column in _columns(table):
                meaning = table[column].attrs.get("long_name", "")
                columns.append((name, column, meaning, table[column].attrs.get("units", "")))
    legend = pd.DataFrame(columns, columns=["file", "column", "meaning", "units"])
    files.append(_write(folder / "_columns.csv", iter([legend])))

    about = {**tree.attrs, "runs": {run: node.attrs for run, node in tree.children.items()}}
    with replacing(folder / "_study.json") as draft:
        draft.write_text(json.dumps(about, indent=2, default=str), encoding="utf-8")
    return [*files, folder / "_study.json"]


def _with_starts_differ(ds: xr.Dataset) -> xr.Dataset:
    """Add `starts_differ` beside each density, if the run has several starts."""
    if roles.START.size(ds) == 1 or "rho" not in ds:
        return ds
    differ = starts_differ(ds)
    beside = differ.where(ds["rho"].notnull()).transpose(*ds["rho"].dims)
    beside.attrs = differ.attrs
    return ds.assign({result_name(STARTS_DIFFER.name, ds): beside})


def _tables(run: str, ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return a run's tables by file name. A name tells the dimensions beyond the run's axes."""
    groups: dict[tuple[Hashable, ...], list[Hashable]] = defaultdict(list)
    for name, values in ds.data_vars.items():
        groups[values.dims].append(name)
    axes = ds["done"].dims
    tables = {}
    # The table with most axes gets the plain name, and of two equals the one without T.
    for dims in sorted(groups, key=lambda dims: (-len(dims), roles.T.stored in dims)):
        words = [run, *(str(dim) for dim in dims if dim not in axes)]
        if ".".join([*words, "csv"]) in tables:
            words += [f"without-{dim}" for dim in axes if dim not in dims]
        table = ds[groups[dims]]
        unlabelled = {dim: np.arange(ds.sizes[dim]) for dim in dims if dim not in table.coords}
        tables[".".join([*words, "csv"])] = table.assign_coords(unlabelled)
    return tables


def _columns(table: xr.Dataset) -> list[Hashable]:
    """Return a table's columns: its dimensions, its other coordinates, and then its results."""
    results = list(table.data_vars)
    dims = table[results[0]].dims
    # A store lists its coordinates in the order in which they happen to be read.
    return [*dims, *sorted(table.coords.keys() - set(dims), key=str), *results]


def _frames(table: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield a table in blocks of rows, since the results of single cells may not fit in memory."""
    results = list(table.data_vars)
    dims = table[results[0]].dims
    sizes = [table.sizes[dim] for dim in dims]
    steps = [max(1, _ROWS_AT_ONCE // max(1, math.prod(sizes[k + 1 :]))) for k in range(len(dims))]
    starts = [range(0, size, step) for size, step in zip(sizes, steps, strict=True)]
    for corner in itertools.product(*starts):
        block = table.isel(
            {dim: slice(k, k + step) for dim, k, step in zip(dims, corner, steps, strict=True)}
        ).compute()
        like = block[results[0]]
        frame = pd.DataFrame(
            {name: block[name].broadcast_like(like).values.ravel() for name in _columns(table)}
        )
        yield frame if "done" in results else frame.dropna(how="all", subset=results)


def _write(path: Path, frames: Iterator[pd.DataFrame]) -> Path:
    """Write blocks of rows as one CSV file, with flags as 0 and 1."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(frames):
            for name, values in frame.items():
                if values.dtype == bool:
                    frame[name] = values.astype(int)
                elif not pd.api.types.is_numeric_dtype(values):
                    frame[name] = values.map(_as_text)
            header = [_as_text(name) for name in frame.columns] if number == 0 else False
            frame.to_csv(file, header=header, index=False, lineterminator="\n")
    return path


def _as_text(text: object) -> str:
    """Return text with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{text}" if str(text).lstrip().startswith(("=", "+", "-", "@")) else str(text)
