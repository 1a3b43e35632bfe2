"""Trying an operation on files again. A shared file system fails now and then, and recovers."""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 6.0)  # seconds, between the attempts
# What a disk, NFS or Lustre reports of a passing fault. Not every system has every name.
_TRANSIENT_NAMES = """EAGAIN EBUSY ECOMM ECONNABORTED ECONNRESET EHOSTDOWN EHOSTUNREACH EINTR EIO
    ENETDOWN ENETRESET ENETUNREACH ENFILE ENOLCK ENOTCONN EREMOTEIO ESHUTDOWN ESTALE ETIMEDOUT"""
_TRANSIENT = {getattr(errno, name) for name in _TRANSIENT_NAMES.split() if hasattr(errno, name)}


class LastingError(OSError):
    """An error that might have passed has lasted. It says nothing about the file's content."""


def is_transient(error: OSError) -> bool:
    """Return whether another attempt may succeed."""
    return error.errno in _TRANSIENT and not isinstance(error, LastingError)


def retried(operation: Callable[[], T], path: Path) -> T:
    """Return the result of an operation on `path`, trying again while its error may pass.

    The operation must be safe to repeat.
    """
    pauses = iter(PAUSES)
    while True:
        try:
            return operation()
        except OSError as error:
            if not is_transient(error):
                raise
            if (pause := next(pauses, None)) is None:
                problem = (
                    f"{error.strerror}, at every attempt for {sum(PAUSES):.0f} s; nothing is lost, "
                    "so repeat the command when the file system works again"
                )
                raise LastingError(error.errno, problem, error.filename or str(path)) from error
        time.sleep(pause)


def if_present(operation: Callable[[], T], path: Path) -> T | None:
    """Return the result of `retried`, or None if `path` is absent. Any other error is raised."""
    try:
        return retried(operation, path)
    except (FileNotFoundError, NotADirectoryError):
        return None
