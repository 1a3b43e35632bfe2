"""Finding the points whose results a purge has taken, from listings alone."""

import itertools
import math
import os

import numpy as np
import xarray as xr

from poresweep.analysis.io.opened_store import OpenedStore
from poresweep.store_format import chunk_name, table_in


def purged(store: str | os.PathLike[str], run: str, done: xr.DataArray) -> xr.DataArray:
    """Return a mask of the points that are flagged as done, and lack a chunk of their results.

    `done` is all of that flag, as `open_run` gave it. These are the points that `poresweep status`
    counts as left, and at which reading the lost result raises a `StoreError`.
    """
    opened = OpenedStore.at(store)
    lost = xr.zeros_like(done)
    layout = opened.layout(run)
    if layout is None:  # a user saved this group, and Zarr writes no chunk that is all NaN
        return lost
    for name in layout["variables"]:
        lost = lost | _lacks_a_chunk(opened, f"{run}/{name}", done)
    return done & lost


def _lacks_a_chunk(store: OpenedStore, array: str, done: xr.DataArray) -> xr.Variable:
    """Return whether each point lacks a chunk of one result, along the axes that it has."""
    document = store.array_metadata(array)
    dims = document.get("dimension_names") or []
    chunk_shape = table_in(document, "chunk_grid", "configuration")["chunk_shape"]
    lengths = dict(zip(dims, document["shape"], strict=True))
    chunks = dict(zip(dims, chunk_shape, strict=True))
    counts = [math.ceil(lengths[dim] / chunks[dim]) for dim in dims]

    present = set(store.names(array))
    absent = [chunk_name(index) not in present for index in itertools.product(*map(range, counts))]
    by_chunk = xr.Variable(dims, np.reshape(absent, counts))
    by_slice = by_chunk.any([dim for dim in dims if dim not in done.dims])

    slice_of_point = {}
    for dim in by_slice.dims:
        if lengths[dim] != done.sizes[dim]:
            raise store.replaced(array.partition("/")[0])
        slice_of_point[dim] = np.arange(lengths[dim]) // chunks[dim]
    return by_slice.isel(slice_of_point)
