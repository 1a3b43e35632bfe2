"""A user's file, known by its content."""

import functools
import hashlib
import io
import stat
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from poresweep.errors import InputError
from poresweep.kernels.arrays import Array
from poresweep.tabular import TableError, decode

_CLOCK_TICK = 2_000_000_000  # ns; the coarsest of any file system


@dataclass(frozen=True)
class InputFile:
    """A user's file, equal to another if its name and its content are.

    Readers cache their results by it, so that all points of a study share one reading.
    """

    name: str
    sha256: str
    path: Path = field(compare=False)

    @classmethod
    def at(cls, path: Path) -> "InputFile":
        """Return the file at a path, or raise `InputError` if it is absent, empty or unreadable."""
        return cls(path.name, _digest(path), path)

    def content(self) -> bytes:
        """Return its bytes, which must still be those that were hashed."""
        with _readable(self.path):
            data = self.path.read_bytes()
        if hashlib.sha256(data).hexdigest() != self.sha256:
            raise InputError(f"{self.name} changed while it was being read; try again")
        return data

    def text(self) -> str:
        with self.named_in_errors():
            return decode(self.content())

    def arrays(self) -> dict[str, Array | None]:
        """Return the arrays of a .npz or .npy file, with None for one that is pickled."""
        return numpy_arrays(self.name, self.content())

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Put the file's name in front of a fault in its text."""
        try:
            yield
        except TableError as error:
            raise InputError(f"{self.name}: {error}") from None


def numpy_arrays(name: str, data: bytes) -> dict[str, Array | None]:
    """Return the arrays in the content of a .npz file, or that of a .npy file under "".

    An array that would have to be unpickled is None.
    """
    if not data.startswith((b"PK", np.lib.format.MAGIC_PREFIX)):
        raise InputError(f"{name} is not a NumPy file; write it with numpy.savez")
    try:
        if not data.startswith(b"PK"):
            return {"": _unless_pickled(io.BytesIO(data))}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = (member for member in archive.namelist() if member.endswith(".npy"))
            return {
                member.removesuffix(".npy"): _unless_pickled(io.BytesIO(archive.read(member)))
                for member in members
            }
    except MemoryError:
        raise InputError(f"{name} holds an array that doesn't fit in memory") from None
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"{name} is cut off or damaged: {error}") from None


def _unless_pickled(stream: io.BytesIO) -> Array | None:
    try:
        return np.asarray(np.load(stream, allow_pickle=False))
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise


def _digest(path: Path) -> str:
    """Return the SHA-256 of a file, which is hashed again only if it may have changed."""
    with _readable(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file")
        if not status.st_size:
            raise InputError(f"{path.name} is empty")
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        # A file that was just written can change again and keep its stamp.
        if abs(time.time_ns() - status.st_ctime_ns) < _CLOCK_TICK:
            return _sha256.__wrapped__(path.absolute(), stamp)  # past the cache
        return _sha256(path.absolute(), stamp)


@functools.lru_cache(maxsize=4096)
def _sha256(path: Path, stamp: tuple[int, ...]) -> str:
    """Hash a file. `stamp` only tells the cache which version of it this is."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    """Turn a failure to read the path into an `InputError`."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} doesn't exist; a name is relative to the study file") from None
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from None


@dataclass(frozen=True)
class InMemoryFile(InputFile):
    """A NumPy file that is on no disk. It holds the arrays that a study gives itself."""

    data: bytes = field(compare=False, repr=False)

    def content(self) -> bytes:
        return self.data
