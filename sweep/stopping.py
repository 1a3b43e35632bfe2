"""Requests to stop: signals and the time limit. This module is quick to import."""

import atexit
import contextlib
import signal
import threading
import time
from collections.abc import Iterator

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP")
SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))


class Stopped(Exception):
    """A request to stop came before the work had begun."""


class Stop:
    """This knows whether the job should save and end. Its time counts from when it was made."""

    def __init__(self, time_limit: float | None = None) -> None:
        self.time_limit = time_limit
        self.flag = bytearray(1)  # 1 after a request; a compiled kernel can read it
        self._began = time.monotonic()
        self._reason: str | None = None

    @property
    def reason(self) -> str | None:
        """Why the job should end, or None while it may go on."""
        if self.time_limit is not None and time.monotonic() - self._began >= self.time_limit:
            self.request("the time limit")
        return self._reason

    def request(self, reason: str) -> None:
        """Ask the job to end. The first reason stands, since Slurm signals twice."""
        self._reason = self._reason or reason
        self.flag[0] = 1

    def listen(self) -> None:
        """Take the signals as requests, for the rest of the process."""
        # Python drops its handlers as it exits, and a late signal would then change the status.
        for number in SIGNALS:
            atexit.register(signal.signal, number, signal.SIG_IGN)
        self._handle_signals()

    def _handle_signals(self) -> None:
        for number in SIGNALS:
            under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                signal.signal(number, lambda caught, _: self.request(signal.Signals(caught).name))

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Take the signals for a while. Only the main thread can."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.getsignal(number) for number in SIGNALS}
        self._handle_signals()
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
