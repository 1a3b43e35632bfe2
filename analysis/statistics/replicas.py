"""Whether the replicas of a dataset are different samples of one medium.

Joining runs keeps the attributes of the first alone. So `open_run` gives each replica two numbers
that say where it came from, and those stay with it.
"""

import json
import logging

import numpy as np
import xarray as xr

from poresweep.analysis.axes import described, result_name
from poresweep.analysis.media import axes_of_medium, medium_form
from poresweep.errors import AnalysisError
from poresweep.kernels.samples import streams

log = logging.getLogger(__name__)
_IDS = ("medium_id", "sample_id")


def with_ids(ds: xr.Dataset) -> xr.Dataset:
    """A run as it was opened, with `medium_id` and `sample_id` along its replicas."""
    if "replica" not in ds.dims or "medium" not in ds.attrs:
        return ds
    medium, labels = medium_form(ds), ds["replica"].values.tolist()
    # They are floats, as every result is, and so keep only 52 bits.
    media = [streams.key(medium) >> 12] * len(labels)
    samples = [streams.key(medium, ds.attrs["seed"], label) >> 12 for label in labels]
    meanings = ("is equal for replicas of one medium", "is equal for replicas of one sample")
    return ds.assign(
        {
            result_name(name, ds): described(xr.DataArray(np.array(ids, float), dims="replica"), of)
            for name, ids, of in zip(_IDS, (media, samples), meanings, strict=True)
        }
    )


def without_ids(ds: xr.Dataset) -> xr.Dataset:
    return ds.drop_vars([result_name(name, ds) for name in _IDS], errors="ignore")


def check_replicas(ds: xr.Dataset) -> None:
    """Raise if joining runs has made a mean over `replica` meaningless."""
    if ds.sizes.get("replica", 0) < 2:
        return
    media, samples = (result_name(name, ds) for name in _IDS)
    own_dimension = "join the runs along a dimension of their own, not along replica"
    if media in ds and _varies(ds[media]):
        raise AnalysisError(
            f"the replicas are of different media: {own_dimension}, "
            f'or drop_vars("{media}") if their mean is meant'
        )
    for name in ("temperature", "mu", *axes_of_medium(ds)):
        if name == "replica" or name not in ds.coords or _is_picked(ds, name):
            continue
        if _varies(ds[name]):
            raise AnalysisError(f"the replicas are at different values of {name}: {own_dimension}")
    repeats = _repeats(ds[samples]) if samples in ds else _repeats_by_value(ds)
    if repeats and not _is_resampled(ds):
        raise AnalysisError(
            f"{repeats} of the {ds.sizes['replica']} replicas would count twice, since runs with "
            "one seed have the same samples: keep one of each, or give the studies different "
            f'seeds; for a bootstrap, drop_vars(["replica", "{samples}"], errors="ignore")'
        )


def _by_replica(array: xr.DataArray) -> np.ndarray:
    """One column for each replica."""
    if "replica" not in array.dims:
        return np.asarray(array.values).reshape(-1, 1)
    return array.transpose(..., "replica").values.reshape(-1, array.sizes["replica"])


def _varies(array: xr.DataArray) -> bool:
    """Whether the replicas differ anywhere. NaN is what an outer join fills in."""
    if "replica" not in array.dims:
        return False
    return any(len({x for x in row if x == x}) > 1 for row in _by_replica(array).tolist())


def _repeats(ids: xr.DataArray) -> int:
    known = (row[~np.isnan(row)] for row in np.unique(_by_replica(ids), axis=0))
    return max(len(row) - len(np.unique(row)) for row in known)


def _repeats_by_value(ds: xr.Dataset) -> int:
    """Without ids, a replica repeats another if it has its label and its densities."""
    if "replica" not in ds.indexes or ds.indexes["replica"].is_unique or "rho" not in ds:
        return 0
    log.warning(
        "Some replicas share a label. Open the runs with open_run, which can tell whether they are "
        "different samples of one medium."
    )
    rho, labels = _by_replica(ds["rho"]).T, ds["replica"].values.tolist()
    done = [(label, row.tobytes()) for label, row in zip(labels, rho, strict=True)]
    done = [entry for entry, row in zip(done, rho, strict=True) if np.isfinite(row).any()]
    return len(done) - len(set(done))


def _is_resampled(ds: xr.Dataset) -> bool:
    """A bootstrap draws as many replicas as the run has, and means its repeats."""
    return ds.sizes["replica"] == len(_study_values(ds, "replica"))


def _is_picked(ds: xr.Dataset, name: str) -> bool:
    """Whether each replica of one run was taken at its own place on an axis, such as its peak."""
    axes = ["mu", "pressure"] if name == "mu" else [name]
    is_swept = any(len(_study_values(ds, axis)) > 1 for axis in axes)
    return is_swept and ds.sizes["replica"] <= len(_study_values(ds, "replica"))


def _study_values(ds: xr.Dataset, axis: str) -> list[object]:
    """Of the run itself, or of the first of several that were joined."""
    return list(json.loads(ds.attrs.get("study_axes", "{}")).get(axis, ()))
