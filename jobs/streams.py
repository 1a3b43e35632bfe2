"""Standard streams whose failure never ends a command half way.

A log can be closed, lie on a full disk, or be a pipe whose reader has left, and none of that is a
reason to lose work. What can't be written is dropped, and the failure is kept for the end.
"""

import errno
import io
import os
import sys
import time
from typing import Any

# The reader has left or was never there. Windows reports a broken pipe as EINVAL.
_UNHEARD = (errno.EPIPE, errno.ECONNRESET, errno.EBADF, errno.EINVAL)


class _Forgiving(io.RawIOBase):
    """This stream drops what it can't write, and remembers why."""

    def __init__(self, raw: Any) -> None:
        self.failure: OSError | None = None
        self._raw = raw

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def write(self, content: Any) -> int:
        try:
            while (written := self._raw.write(content)) is None:  # a full pipe that doesn't block
                time.sleep(0.01)
        except OSError as error:
            self.failure = error
            return len(content)
        return int(written)


def protect() -> None:
    """Replace the process's own stdout and stderr with streams that forgive."""
    # A closed stream's number would go to the next file opened, and a library would print into it.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, _text(io.FileIO(descriptor, "w", closefd=False), "utf-8"))
        elif stream is getattr(sys, f"__{name}__"):
            stream.flush()
            setattr(sys, name, _text(getattr(stream.buffer, "raw", stream.buffer), stream.encoding))
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _text(raw: Any, encoding: str) -> io.TextIOWrapper:
    buffer = io.BufferedWriter(_Forgiving(raw))
    return io.TextIOWrapper(buffer, encoding, errors="backslashreplace", line_buffering=True)


def output_failure() -> OSError | None:
    """Return the latest reason why something could not be written to stdout."""
    sys.stdout.flush()
    raw = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return raw.failure if isinstance(raw, _Forgiving) else None


def lost_output() -> OSError | None:
    """Return such a reason, unless nobody wanted the rest, as after `| head`."""
    failure = output_failure()
    return failure if failure and failure.errno not in _UNHEARD else None
