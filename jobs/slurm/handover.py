"""What a job leaves in the store for the jobs that wait behind it."""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from poresweep.jobs.slurm import fates, names
from poresweep.jobs.slurm.tally import Tally
from poresweep.sweep.store import disk

_SUBMIT_PATIENCE = 120  # seconds, after which a `submit` is taken to have died


@dataclass(frozen=True)
class Handover:
    """It is written early, so a dead job has left one too. Each waiting job has its own copy."""

    job: str | None = None  # that wrote it; None for `submit`
    began_at: Tally | None = None
    losses: int = 0  # jobs in a row that began there
    redone: bool = False  # after which --redo could only discard someone's newer work
    ended: bool = False  # the chain, though Slurm may not have taken the cancel
    status: int = 75  # with which it ended
    lost: bool = False  # the job saw that Slurm was ending it, and no user
    waiting: tuple[str, ...] = ()  # the jobs behind it, in order

    @classmethod
    def read(cls, store: Path, job: str) -> "Handover":
        """The one that was left for a job, or an empty one."""
        try:
            record = json.loads(disk.read(_file(store, job)) or b"")
            began_at = record["began_at"] and Tally(*record["began_at"])
            waiting = tuple(record.get("waiting", ()))
            return cls(**record | {"began_at": began_at, "waiting": waiting})
        except (KeyError, TypeError, ValueError):
            return cls()

    def leave(self, store: Path) -> None:
        for job in self.waiting:
            write_whole(_file(store, job), json.dumps(asdict(self)).encode())

    def ahead_of(self, job: str) -> tuple[str, ...]:
        """The jobs that should have come first. Any that had run would have left its own."""
        return self.waiting[: self.waiting.index(job)] if job in self.waiting else ()

    def behind(self, job: str) -> tuple[str, ...]:
        return self.waiting[self.waiting.index(job) + 1 :] if job in self.waiting else ()

    def tells_of_cancel(self, job: str) -> bool:
        """Whether a job before this one was cancelled, and had no chance to end the chain."""
        if self.job and not self.lost and fates.fate(self.job) is fates.Fate.CANCEL:
            return True
        return any(fates.was_withdrawn(earlier) for earlier in self.ahead_of(job))


def discard(store: Path, *jobs: str) -> None:
    for job in jobs:
        _remove(_file(store, job))


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # litter is no reason to end a chain
        path.unlink()


def _file(store: Path, job: str) -> Path:
    return names.folder(store) / f"for-job-{job}.json"


def write_whole(path: Path, content: bytes) -> None:
    disk.make_folder(path.parent, parents=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    disk.write(draft, content)
    disk.move(draft, path, replace=True)


@contextlib.contextmanager
def submitting(store: Path) -> Iterator[None]:
    """Make the first job wait, if it starts before `submit` has queued those behind it."""
    sign = names.folder(store) / "submitting"
    disk.write(sign, b"")
    try:
        yield
    finally:
        _remove(sign)


def wait_for_submit(store: Path) -> None:
    sign, deadline = names.folder(store) / "submitting", time.monotonic() + _SUBMIT_PATIENCE
    while disk.exists(sign) and time.monotonic() < deadline:
        time.sleep(0.1)
    _remove(sign)
