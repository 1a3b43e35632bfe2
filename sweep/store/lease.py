"""One job writes a store at a time.

The lease is a folder, `.poresweep/lease/TOKEN`, which is also its job's staging folder. It needs no
`flock`, which many cluster file systems lack, and no agreement between the clocks of two hosts.
"""

import contextlib
import errno
import json
import logging
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from poresweep.errors import FileSystemError, InputError
from poresweep.store_format import LEASE, OWNER, OwnerRecord
from poresweep.sweep.stopping import Stop, Stopped
from poresweep.sweep.store import disk
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.staging import Staging

BEAT = 1.0  # seconds between two heartbeats
PATIENCE = 30.0  # seconds without a heartbeat, after which a lease is free
_POLL = 0.1  # seconds between two readings of a holder's heartbeat
_SILENT_BEATS = 3  # after so many missed heartbeats, the user is told why the job waits
# The prefixes of a lease's folder before it is granted, and after it is taken away.
_CLAIM, _REVOKED = "claim-", "revoked-"
# Another claimant came first, and may have removed this one's claim.
_OUTRUN = (errno.ENOTEMPTY, errno.EEXIST, errno.ENOENT)
_REMOVALS = 3  # attempts at a revoked folder; what errors leave even then, the next job removes

log = logging.getLogger(__name__)


def _process_table() -> str:
    """Return a name for the set of processes that this one can see. Containers share host names."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


@dataclass(frozen=True)
class Owner:
    """The job that holds a lease."""

    token: str
    host: str
    processes: str  # the process table in which `pid` counts
    pid: int
    queue_job: str | None
    beat: float  # by the owner's clock

    def __str__(self) -> str:
        job = f"Slurm job {self.queue_job}, " if self.queue_job else ""
        return f"{job}process {self.pid} on {self.host}"

    def is_here(self) -> bool:
        """Return whether this process knows the owner by the same `pid`."""
        return self.processes == _process_table()

    def is_dead(self) -> bool:
        """Return true only if it is certain that the owner has ended."""
        if not self.is_here():
            return False
        try:
            return bool(psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE)
        except psutil.Error as error:
            return isinstance(error, psutil.NoSuchProcess)

    def encoded(self) -> bytes:
        """Return the owner's record, with a heartbeat of this moment."""
        record = OwnerRecord(
            token=self.token,
            host=self.host,
            processes=self.processes,
            pid=self.pid,
            queue_job=self.queue_job,
            beat=time.time(),
        )
        return json.dumps(record).encode()


def _owner(folder: Path) -> Owner | None:
    """Return the owner of a lease's folder, or None if its record is absent or unreadable."""
    try:
        record: OwnerRecord = json.loads(disk.read(folder / OWNER) or b"")
        return Owner(
            token=record["token"],
            host=record["host"],
            processes=record["processes"],
            pid=record["pid"],
            queue_job=record["queue_job"],
            beat=record["beat"],
        )
    except (PermissionError, KeyError, TypeError, ValueError):
        return None


def _holders(store: Store) -> list[Path]:
    """Return the folders of the store's leases: one or none."""
    folder = store.private / LEASE
    return [folder / name for name in disk.names(folder)]


def running_job(store: Store) -> Owner | None:
    """Return the job that seems to be writing the store now, for a reader who won't wait."""
    for owner in map(_owner, _holders(store)):
        if owner and not owner.is_dead() and time.time() - owner.beat < PATIENCE:
            return owner
    return None


@contextlib.contextmanager
def lease(store: Store, stop: Stop) -> Iterator[Staging]:
    """Hold the store, and yield the way to write it. Raise `InputError` if another job holds it."""
    token, host = uuid.uuid4().hex, socket.gethostname()
    me = Owner(token, host, _process_table(), os.getpid(), os.getenv("SLURM_JOB_ID"), beat=0)
    staging = Staging(store.path, store.private / LEASE / token)
    _acquire(store, staging.folder, me, stop)
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(staging, me, released), daemon=True)
    heart.start()
    try:
        yield staging
    finally:
        released.set()
        heart.join()
        _revoke(store, staging.folder)
        with contextlib.suppress(OSError):
            staging.folder.parent.rmdir()


def _beat(staging: Staging, me: Owner, released: threading.Event) -> None:
    """Renew the owner's record until the lease is released."""
    while not released.wait(BEAT):
        with contextlib.suppress(FileSystemError):  # the job's own next write reports it
            staging.write([(staging.folder / OWNER, me.encoded())], durable=False)


def _acquire(store: Store, folder: Path, me: Owner, stop: Stop) -> None:
    """Take the lease from any dead holder, and make `folder` the store's only lease."""
    while True:
        for holder in _holders(store):
            _wait_for_death(store, holder, stop)
            _revoke(store, holder)
        disk.make_folder(store.private, parents=True)
        claim = store.private / f"{_CLAIM}{folder.name}"
        try:
            disk.make_folder(claim)
            disk.make_folder(claim / folder.name)
            disk.write(claim / folder.name / OWNER, me.encoded(), durable=False)
            # A folder can be renamed over an empty one only, so one claimant wins.
            disk.move(claim, folder.parent)
            break
        except OSError as error:
            shutil.rmtree(claim, ignore_errors=True)
            if error.errno not in _OUTRUN and not _holders(store):
                raise
    for name in disk.names(store.private):
        if name.startswith((_REVOKED, _CLAIM)):
            shutil.rmtree(store.private / name, ignore_errors=True)


def _wait_for_death(store: Store, holder: Path, stop: Stop) -> None:
    """Return once the holder is gone, dead or silent for too long. Raise if its heart beats."""
    first = _owner(holder)
    for poll in range(round(PATIENCE / _POLL)):
        owner = _owner(holder)
        if not disk.exists(holder) or (owner and owner.is_dead()):
            return
        if owner and first and owner.beat != first.beat:
            raise InputError(
                f"{store.path}: another job is writing this store ({owner}); "
                "wait for it, stop it, or give another --store"
            )
        if stop.reason:
            raise Stopped(stop.reason)
        if poll == round(_SILENT_BEATS * BEAT / _POLL):
            log.info(
                f"{owner or 'A job'} holds the store but is silent; watching for {PATIENCE:g} s"
            )
        first = first or owner
        time.sleep(_POLL)


def _revoke(store: Store, holder: Path) -> None:
    """Rename a lease's folder away, so that its job can write no more, and then delete it."""
    with contextlib.suppress(FileNotFoundError):
        try:
            revoked = store.private / f"{_REVOKED}{holder.name}"
            disk.move(holder, revoked)
            holder = revoked
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # even a rename can need space
                raise
        for _ in range(_REMOVALS):
            shutil.rmtree(holder, ignore_errors=True)
            if not disk.exists(holder):
                break
