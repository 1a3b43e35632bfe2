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
    """For a kernel, which returns early once the one entry isn't 0. Its caller then `check`s."""
    return _flag.get()


def check() -> None:
    if _flag.get()[0]:
        raise Interrupted
