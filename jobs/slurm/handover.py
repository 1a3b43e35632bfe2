"""What a job leaves in the store for the jobs that wait behind it."""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poresweep.jobs.slurm import fates, names
from poresweep.jobs.slurm.tally import Tally
from poresweep.sweep.outcome import WORK_LEFT
from poresweep.sweep.store import disk

_SUBMIT_PATIENCE = 120  # seconds, after which a `submit` is taken to have died


@dataclass(frozen=True)
class Handover:
    """A handover is a job's note to those that wait behind it. Each of them has its own copy.

    It is written early, so a job that dies has left one too.
    """

    job: str | None = None  # the job that wrote it, or None for `submit`
    began_at: Tally | None = None  # how far the store had come when that job began
    losses: int = 0  # the number of jobs in a row that began there
    redone: bool = False  # --redo was carried out, and another would discard newer work
    ended: bool = False  # the chain has ended, though Slurm may not have taken the cancel
    status: int = WORK_LEFT  # with which it ended
    lost: bool = False  # the job saw that Slurm was ending it, and no user
    waiting: tuple[str, ...] = ()  # the jobs behind it, in order

    @classmethod
    def read(cls, store: Path, job: str) -> "Handover":
        """Return the handover that was left for a job, or an empty one."""
        try:
            record = cls()._record() | json.loads(disk.read(_file(store, job)) or b"")
            return cls(
                job=record["job"],
                began_at=Tally(*record["began_at"]) if record["began_at"] else None,
                losses=record["losses"],
                redone=record["redone"],
                ended=record["ended"],
                status=record["status"],
                lost=record["lost"],
                waiting=tuple(record["waiting"]),
            )
        except (TypeError, ValueError):
            return cls()

    def _record(self) -> dict[str, Any]:
        """Return the JSON of the file. A job of a later release may read it, so its keys stay."""
        return {
            "job": self.job,
            "began_at": self.began_at,
            "losses": self.losses,
            "redone": self.redone,
            "ended": self.ended,
            "status": self.status,
            "lost": self.lost,
            "waiting": self.waiting,
        }

    def leave(self, store: Path) -> None:
        """Write a copy for each waiting job."""
        for job in self.waiting:
            write_whole(_file(store, job), json.dumps(self._record()).encode())

    def ahead_of(self, job: str) -> tuple[str, ...]:
        """Return the jobs that should have come first. None ran, or it would have left its own."""
        return self.waiting[: self.waiting.index(job)] if job in self.waiting else ()

    def behind(self, job: str) -> tuple[str, ...]:
        """Return the jobs that wait behind this one."""
        return self.waiting[self.waiting.index(job) + 1 :] if job in self.waiting else ()

    def tells_of_cancel(self, job: str) -> bool:
        """Tell whether an earlier job was cancelled, and had no chance to end the chain."""
        if self.job and not self.lost and fates.fate(self.job) is fates.Fate.CANCEL:
            return True
        return any(fates.was_withdrawn(earlier) for earlier in self.ahead_of(job))


def discard(store: Path, *jobs: str) -> None:
    """Remove the handovers that were left for these jobs."""
    for job in jobs:
        _remove(_file(store, job))


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # litter is no reason to end a chain
        path.unlink()


def _file(store: Path, job: str) -> Path:
    return names.folder(store) / f"for-job-{job}.json"


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that a reader finds all of it or none."""
    disk.make_folder(path.parent, parents=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    disk.write(draft, content)
    disk.move(draft, path, replace=True)


@contextlib.contextmanager
def submitting(store: Path) -> Iterator[None]:
    """Make the first job wait, if it starts before `submit` has queued those behind it."""
    marker = names.folder(store) / "submitting"
    disk.write(marker, b"")
    try:
        yield
    finally:
        _remove(marker)


def wait_for_submit(store: Path) -> None:
    """Wait until `submit` has queued all of its jobs, or is taken to have died."""
    marker, deadline = names.folder(store) / "submitting", time.monotonic() + _SUBMIT_PATIENCE
    while disk.exists(marker) and time.monotonic() < deadline:
        time.sleep(0.1)
    _remove(marker)
