"""What each rank's main thread does during a job: it talks, while another thread computes."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from poresweep.errors import PoresweepError
from poresweep.sweep.scheduling.coordinator import Coordinator, Progress
from poresweep.sweep.scheduling.messages import (
    Alive,
    End,
    Halt,
    Job,
    Outcome,
    Report,
    Saved,
    Warn,
    Working,
)
from poresweep.sweep.scheduling.ranks import Ranks
from poresweep.sweep.scheduling.worker import Worker
from poresweep.sweep.stopping import Stop
from poresweep.sweep.survey import Order

# Silence is counted in a rank's own ticks, about one a second, so a suspended job wakes unharmed.
SILENCE = 600
_TICKS_BETWEEN_SIGNS = 20
_TIMEOUT = 0.05
_QUICK_POLL, _SLOW_POLL = 0.002, 0.025

log = logging.getLogger(__name__)


class _Ticker:
    def __init__(self) -> None:
        self.count = 0
        self._last = time.monotonic()

    def ticked(self) -> bool:
        if time.monotonic() - self._last < 1:
            return False
        self._last = time.monotonic()
        self.count += 1
        return True


def _poll_after(last_report: float) -> float:
    """Waking up takes time from rank 0's own slice, so it polls slowly while slices are long."""
    return min(max((time.monotonic() - last_report) / 100, _QUICK_POLL), _SLOW_POLL)


def _start(worker: Worker, order: Order, ranks: Ranks) -> threading.Thread:
    thread = threading.Thread(target=lambda: ranks.post(worker.do(order)), daemon=True)
    thread.start()
    return thread


def lead(
    ranks: Ranks, job: Job, books: Coordinator, stop: Stop, show: Callable[[Progress], None]
) -> bool:
    """Rank 0's loop, until no slice is running. False if a rank was lost."""
    for rank in range(1, ranks.size):
        ranks.send(rank, job)
    worker = Worker(job, stop, ranks.post)
    ticker, silent, lost = _Ticker(), Counter[int](), False
    last_report = time.monotonic()
    books.hand_out()
    show(books.progress())
    while not books.finished:
        rank, message = ranks.receive(_TIMEOUT, _poll_after(last_report)) or (0, None)
        if isinstance(message, Report):
            last_report = time.monotonic()
        if stop.reason:
            books.halt(stop.reason)
        silent[rank] = 0
        if isinstance(message, Order):
            _start(worker, message, ranks)
        elif message is not None:
            books.handle(rank, message)
        if books.stopped_by:
            stop.request(books.stopped_by)
        if ticker.ticked():
            books.handle(0, Working(worker.fraction))
            show(books.progress())
            silent.update(books.running.keys() - {0})
            for rank in [rank for rank in books.running if silent[rank] > SILENCE]:
                books.lose(rank)
                lost = True
            for rank in range(1, ranks.size) if ticker.count % _TICKS_BETWEEN_SIGNS == 0 else ():
                ranks.send(rank, Alive())
    show(books.progress())
    return not lost


class Follower:
    """The loop of every other rank."""

    def __init__(self, ranks: Ranks, stop: Stop) -> None:
        self._ranks, self._stop = ranks, stop
        self._worker: Worker | None = None
        self._busy: threading.Thread | None = None
        self._halt_is_known = False  # to rank 0
        self._silent = 0

    def follow(self) -> Outcome | PoresweepError:
        ticker = _Ticker()
        while True:
            poll = _QUICK_POLL if self._worker and not self._busy else _SLOW_POLL
            sender, message = self._ranks.receive(_TIMEOUT, poll) or (None, None)
            if isinstance(message, End):
                self._ranks.flush()
                return message.result
            if sender == 0:
                self._silent = 0
            if self._worker and self._stop.reason and not self._halt_is_known:
                self._halt_is_known = True
                self._ranks.send(0, Halt(self._stop.reason))
            self._handle(message)
            if ticker.ticked() and self._worker:
                self._tick(self._worker)

    def _handle(self, message: Any) -> None:
        match message:
            case Job():
                self._worker = Worker(message, self._stop, self._ranks.post)
            case Order() if self._worker:
                self._busy = _start(self._worker, message, self._ranks)
            case Halt(reason):
                self._halt_is_known = True
                self._stop.request(reason)
            case Warn() | Saved():
                self._ranks.send(0, message)
            case Report():
                self._busy = None
                self._ranks.send(0, message)

    def _tick(self, worker: Worker) -> None:
        if self._busy:
            self._ranks.send(0, Working(worker.fraction))
        self._silent += 1
        if self._silent > SILENCE:
            self._stop.request("the loss of rank 0")
            if self._busy:
                self._busy.join()
            log.error("Rank 0 stopped answering; repeat the command to go on")
            self._ranks.abort(1)
