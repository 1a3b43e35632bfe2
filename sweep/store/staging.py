"""The only way into a store: write in a private folder, sync, and rename.

The folder belongs to the job's lease. A job that takes the lease over renames the folder away, so
every later write or removal by the old job fails. Each rank drafts in a folder of its own inside
it, since a parallel file system lets only one process at a time change a folder.
"""

import contextlib
import errno
import os
import shutil
import socket
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from poresweep.errors import FileSystemError
from poresweep.retrying import LastingError
from poresweep.sweep.store import disk


def explained(error: OSError, store: Path) -> FileSystemError:
    """Return the error that tells the user what failed, and what to do about it."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return FileSystemError(
            f"{store}: the disk or the quota is full; what is stored is safe, "
            "so free some space and repeat the command"
        )
    advice = "" if isinstance(error, LastingError) else "; mend that and repeat the command"
    return FileSystemError(f"{error.filename or store}: {error.strerror}{advice}")


@dataclass(frozen=True)
class Staging:
    """A job's way of writing into a store, for as long as it holds the lease."""

    store: Path
    folder: Path  # of the lease
    _made: set[Path] = field(default_factory=set, compare=False)  # the ranks' folders

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn a failed operation on files into a message for the user."""
        try:
            yield
        except OSError as error:
            if not self._is_revoked():
                raise explained(error, self.store) from error
            raise FileSystemError(
                f"{self.store}: another job took the store over, or it was moved or removed, "
                "or not every host sees it; this job stops and writes nothing more"
            ) from None

    def _is_revoked(self) -> bool:
        try:
            self.folder.stat()
        except OSError as error:
            return isinstance(error, FileNotFoundError | NotADirectoryError)
        return False

    def draft(self) -> Path:
        """Return a new name in this rank's folder."""
        own = self.folder / f"{socket.gethostname()}-{os.getpid()}"
        if own not in self._made:
            with self.guarded():
                disk.make_folder(own)
            self._made.add(own)
        return own / uuid.uuid4().hex

    def write(self, files: Iterable[tuple[Path, disk.Content]], *, durable: bool = True) -> None:
        """Replace each file whole. When this returns, durable ones survive a power cut."""
        drafts = {}
        with self.guarded():
            for path, content in files:
                drafts[path] = self.draft()
                disk.write(drafts[path], content, durable=durable)
            self.publish(drafts, durable=durable)

    def publish(self, drafts: Mapping[Path, Path], *, durable: bool = True) -> None:
        """Move finished and synced drafts to their places."""
        with self.guarded():
            for path, draft in drafts.items():
                try:
                    disk.move(draft, path, replace=True)
                except FileNotFoundError:
                    if not disk.exists(draft):
                        raise
                    disk.make_folder(path.parent, parents=True)
                    disk.move(draft, path, replace=True)
            if durable:
                for folder in {path.parent for path in drafts}:
                    disk.sync_folder(folder)

    def remove(self, path: Path) -> None:
        """Remove a file or a folder, if it is there, in one step."""
        with self.guarded():
            if not disk.exists(path):
                return
            gone = self.draft()
            disk.move(path, gone)
        # It has left the store. What can't be deleted now goes with the lease.
        try:
            gone.unlink()
        except OSError:
            shutil.rmtree(gone, ignore_errors=True)
