"""Dropping a computation that keeps no checkpoint, from inside one long call of a kernel."""

from contextvars import ContextVar

import numpy as np

from poresweep.kernels.arrays import Array

_NEVER = np.zeros(1, np.uint8)
_flag: ContextVar[Array] = ContextVar("flag", default=_NEVER)


class Interrupted(Exception):
    """The flag was raised, and a kernel left its work unfinished."""


def watch(byte: bytearray) -> None:
    """From here on, kernels on this thread give up once another thread has set the byte."""
    _flag.set(np.frombuffer(byte, np.uint8))


def flag() -> Array:
    """Return the flag for a kernel, which ends early once its one entry isn't 0.

    The kernel's caller has to `check` afterwards.
    """
    return _flag.get()


def check() -> None:
    """Raise `Interrupted` if the flag is raised."""
    if _flag.get()[0]:
        raise Interrupted
