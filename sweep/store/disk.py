"""Every operation on a store's files, each tried again while its error may pass.

"Absent" is an answer, and an error is none: `Path.exists`, `Path.glob` and `zipfile` mix the two
up, and a file that could not be read would then count as lost or damaged.
"""

import contextlib
import errno
import io
import os
from collections.abc import Callable
from pathlib import Path
from stat import S_ISDIR
from typing import Any, BinaryIO, TypeVar

from poresweep.retrying import is_transient, retried

T = TypeVar("T")
Content = bytes | Callable[[BinaryIO], None]  # or a function that writes it, as often as asked


def _if_present(operation: Callable[[], T], path: Path) -> T | None:
    try:
        return retried(operation, path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def read(path: Path) -> bytes | None:
    return _if_present(path.read_bytes, path)


def names(folder: Path) -> set[str]:
    # A Path for each of 10⁵ files would be slow.
    return set(_if_present(lambda: os.listdir(folder), folder) or ())  # noqa: PTH208


def stat(path: Path) -> os.stat_result | None:
    return _if_present(path.stat, path)


def exists(path: Path) -> bool:
    return stat(path) is not None


def is_folder(path: Path) -> bool:
    status = stat(path)
    return status is not None and S_ISDIR(status.st_mode)


def write(path: Path, content: Content, *, durable: bool = True) -> None:
    """A sync that fails may drop the data and then succeed, so each attempt writes all of it."""

    def attempt() -> None:
        with path.open("wb") as file:
            if isinstance(content, bytes):
                file.write(content)
            else:
                content(file)
            if durable:
                file.flush()
                _sync(file.fileno())

    retried(attempt, path)


def make_folder(folder: Path, *, parents: bool = False) -> None:
    try:
        retried(lambda: os.mkdir(folder), folder)  # noqa: PTH102 - Path.mkdir hides errors
    except FileExistsError:
        if not exists(folder):  # a link to nothing
            raise
    except FileNotFoundError:
        if not parents:
            raise
        make_folder(folder.parent, parents=True)
        make_folder(folder)


def move(source: Path, target: Path, *, replace: bool = False) -> None:
    """Rename a file or a folder. A server may do so, and still fail to say that it has."""
    unanswered = False

    def attempt() -> None:
        nonlocal unanswered
        try:
            if replace:
                source.replace(target)
            else:
                source.rename(target)
        except OSError as error:
            unanswered = unanswered or is_transient(error)
            # Where the source's folder is gone too, a lease was revoked, and nothing was moved.
            if not (unanswered and not exists(source) and exists(source.parent) and exists(target)):
                raise

    retried(attempt, target)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems can't sync folders
            raise


def sync_folder(folder: Path) -> None:
    def attempt() -> None:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)

    retried(attempt, folder)


class Reader(io.RawIOBase):
    """A file that is read in parts. It keeps its `error`, which a library above it may hide."""

    def __init__(self, path: Path) -> None:
        self.error: OSError | None = None
        self._path, self._position = path, 0
        self._file: io.FileIO | None = None
        self._size = retried(path.stat, path).st_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = (0, self._position, self._size)[whence] + offset
        if position < 0:
            raise OSError(errno.EINVAL, "the position is before the file's start")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        try:
            count = retried(lambda: self._fill(buffer), self._path)
        except OSError as error:
            self.error = error
            raise
        self._position += count
        return count

    def _fill(self, buffer: Any) -> int:
        try:
            self._file = self._file or self._path.open("rb", buffering=0)
            self._file.seek(self._position)
            return self._file.readinto(buffer) or 0
        except OSError:
            self._let_go()  # a stale handle stays stale
            raise

    def _let_go(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()

    def close(self) -> None:
        self._let_go()
        super().close()
