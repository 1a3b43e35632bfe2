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
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import psutil

from poresweep.errors import FileSystemError, InputError
from poresweep.sweep.stopping import Stop, Stopped
from poresweep.sweep.store import disk
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.staging import Staging

BEAT = 1.0
PATIENCE = 30.0  # seconds without a heartbeat, after which a lease is free
# Another claimant came first, and may have swept this one's claim away.
_OUTRUN = (errno.ENOTEMPTY, errno.EEXIST, errno.ENOENT)
_SWEEPS = 3  # of a revoked folder; what errors leave even then, the next job removes

log = logging.getLogger(__name__)


def _process_table() -> str:
    """A name for the set of processes that this one can see. Containers share host names."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


@dataclass(frozen=True)
class Owner:
    token: str
    host: str
    processes: str
    pid: int
    queue_job: str | None
    beat: float  # by the owner's clock

    def __str__(self) -> str:
        job = f"Slurm job {self.queue_job}, " if self.queue_job else ""
        return f"{job}process {self.pid} on {self.host}"

    def is_here(self) -> bool:
        """Whether its `pid` names it for this process too."""
        return self.processes == _process_table()

    def is_dead(self) -> bool:
        """True only when that is certain."""
        if not self.is_here():
            return False
        try:
            return bool(psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE)
        except psutil.Error as error:
            return isinstance(error, psutil.NoSuchProcess)

    def encoded(self) -> bytes:
        return json.dumps(asdict(replace(self, beat=time.time()))).encode()


def _owner(folder: Path) -> Owner | None:
    try:
        record = json.loads(disk.read(folder / "owner.json") or b"")
        # A later release may record more, and its heartbeat must still be heard.
        return Owner(**{name: record[name] for name in Owner.__annotations__})
    except (PermissionError, KeyError, TypeError, ValueError):
        return None


def _holders(store: Store) -> list[Path]:
    folder = store.private / "lease"
    return [folder / name for name in disk.names(folder)]


def running_job(store: Store) -> Owner | None:
    """The job that seems to be writing the store now, for a reader who won't wait."""
    for owner in map(_owner, _holders(store)):
        if owner and not owner.is_dead() and time.time() - owner.beat < PATIENCE:
            return owner
    return None


@contextlib.contextmanager
def lease(store: Store, stop: Stop) -> Iterator[Staging]:
    """Hold the store. `InputError` if another job is writing it."""
    token, host = uuid.uuid4().hex, socket.gethostname()
    me = Owner(token, host, _process_table(), os.getpid(), os.getenv("SLURM_JOB_ID"), beat=0)
    staging = Staging(store.path, store.private / "lease" / token)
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
    while not released.wait(BEAT):
        with contextlib.suppress(FileSystemError):  # the job's own next write reports it
            staging.write([(staging.folder / "owner.json", me.encoded())], durable=False)


def _acquire(store: Store, folder: Path, me: Owner, stop: Stop) -> None:
    while True:
        for holder in _holders(store):
            _wait_for_death(store, holder, stop)
            _revoke(store, holder)
        disk.make_folder(store.private, parents=True)
        claim = store.private / f"claim-{folder.name}"
        try:
            disk.make_folder(claim)
            disk.make_folder(claim / folder.name)
            disk.write(claim / folder.name / "owner.json", me.encoded(), durable=False)
            # A folder can be renamed over an empty one only, so one claimant wins.
            disk.move(claim, folder.parent)
            break
        except OSError as error:
            shutil.rmtree(claim, ignore_errors=True)
            if error.errno not in _OUTRUN and not _holders(store):
                raise
    for name in disk.names(store.private):
        if name.startswith(("revoked-", "claim-")):
            shutil.rmtree(store.private / name, ignore_errors=True)


def _wait_for_death(store: Store, holder: Path, stop: Stop) -> None:
    first = _owner(holder)
    for tick in range(round(PATIENCE / 0.1)):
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
        if tick == round(3 * BEAT / 0.1):
            log.info(
                f"{owner or 'A job'} holds the store but is silent; watching for {PATIENCE:g} s"
            )
        first = first or owner
        time.sleep(0.1)


def _revoke(store: Store, holder: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        try:
            revoked = store.private / f"revoked-{holder.name}"
            disk.move(holder, revoked)
            holder = revoked
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # where even a rename needs room
                raise
        for _ in range(_SWEEPS):
            shutil.rmtree(holder, ignore_errors=True)
            if not disk.exists(holder):
                break
