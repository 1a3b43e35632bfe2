"""The names by which a store's chain is known: of its jobs, its folder and its log."""

import functools
import hashlib
import os
import re
import time
from pathlib import Path

from poresweep import store_format
from poresweep.jobs.slurm import commands

_QUEUE_REFRESH = 20  # seconds, so that a watched status doesn't load the controller
_QUEUE_PATIENCE = 2.0


def folder(store: Path) -> Path:
    return store / store_format.PRIVATE / store_format.SLURM


def log_file(store: Path) -> Path:
    return store.with_name(f"{store.name.removesuffix('.zarr')}.slurm.log")


def job_name(store: Path) -> str:
    """Return a name that all jobs on a store share, and those on any other store lack."""
    store = store.resolve()
    stem = re.sub(r"[^\w.-]+", "_", store.stem, flags=re.ASCII).strip("_-")[:24] or "poresweep"
    return f"{stem}-{hashlib.sha256(os.fsencode(store)).hexdigest()[:8]}"


def queued_jobs(store: Path) -> list[dict[str, str]]:
    """List the `id` and `state` of each job in the queue that `submit` made for this store."""
    if not folder(store).is_dir():
        return []
    jobs = _recently_queued(job_name(store), time.monotonic() // _QUEUE_REFRESH)
    return [{"id": job.id, "state": job.state} for job in jobs]


@functools.lru_cache(maxsize=1)
def _recently_queued(name: str, _period: float) -> list[commands.Queued]:
    """Ask Slurm once in each period."""
    try:
        return commands.jobs_named(name, _QUEUE_PATIENCE)
    except commands.SlurmError:
        return []
