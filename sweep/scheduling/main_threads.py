"""During a job, each rank's main thread handles messages while another thread computes."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from poresweep.errors import PoresweepError
from poresweep.sweep.outcome import FAILED, Outcome
from poresweep.sweep.scheduling.coordinator import Coordinator, Progress
from poresweep.sweep.scheduling.messages import (
    Alive,
    End,
    Halt,
    Job,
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
SILENCE = 600  # ticks after which a rank is taken for lost
_TICKS_BETWEEN_HEARTBEATS = 20
_TIMEOUT = 0.05  # seconds to wait for a message, before signals and the clock are checked
_QUICK_POLL, _SLOW_POLL = 0.002, 0.025  # seconds between two questions to MPI

log = logging.getLogger(__name__)


class _Ticker:
    """A ticker ticks at most once a second, however long the process was suspended."""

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
    """Return the seconds between rank 0's questions to MPI.

    Waking up takes time from rank 0's own slice, so it asks seldom while slices are long.
    """
    return min(max((time.monotonic() - last_report) / 100, _QUICK_POLL), _SLOW_POLL)


def _start(worker: Worker, order: Order, ranks: Ranks) -> threading.Thread:
    """Compute a slice on a new thread, which posts its report to this rank."""
    thread = threading.Thread(target=lambda: ranks.post(worker.do(order)), daemon=True)
    thread.start()
    return thread


class Leader:
    """Rank 0 leads: it passes messages to the coordinator, and computes slices like any rank."""

    def __init__(
        self,
        ranks: Ranks,
        job: Job,
        coordinator: Coordinator,
        stop: Stop,
        show: Callable[[Progress], None],
    ) -> None:
        self._ranks, self._job, self._coordinator = ranks, job, coordinator
        self._stop, self._show = stop, show
        self._worker = Worker(job, stop, ranks.post)
        self._silent = Counter[int]()  # the ticks since each rank was last heard
        self._lost_a_rank = False

    def lead(self) -> bool:
        """Handle messages until no slice is running. Return False if a rank was lost."""
        coordinator, ticker = self._coordinator, _Ticker()
        self._tell_all(self._job)
        last_report = time.monotonic()
        coordinator.hand_out()
        self._show(coordinator.progress())
        while not coordinator.finished:
            rank, message = self._ranks.receive(_TIMEOUT, _poll_after(last_report)) or (0, None)
            if isinstance(message, Report):
                last_report = time.monotonic()
            self._handle(rank, message)
            if ticker.ticked():
                self._tick(ticker.count)
        self._show(coordinator.progress())
        return not self._lost_a_rank

    def _handle(self, rank: int, message: Any) -> None:
        """Act on a message, if one came, and pass on a request to stop in either direction."""
        coordinator = self._coordinator
        if self._stop.reason:
            coordinator.halt(self._stop.reason)
        self._silent[rank] = 0
        if isinstance(message, Order):
            _start(self._worker, message, self._ranks)
        elif message is not None:
            coordinator.handle(rank, message)
        if coordinator.stopped_by:
            self._stop.request(coordinator.stopped_by)

    def _tick(self, count: int) -> None:
        """Show the progress, give up ranks that have gone silent, and send a heartbeat."""
        coordinator = self._coordinator
        coordinator.handle(0, Working(self._worker.fraction))
        self._show(coordinator.progress())
        for rank in sorted(coordinator.running.keys() - {0}):
            self._silent[rank] += 1
            if self._silent[rank] > SILENCE:
                coordinator.lose(rank)
                self._lost_a_rank = True
        if count % _TICKS_BETWEEN_HEARTBEATS == 0:
            self._tell_all(Alive())

    def _tell_all(self, message: Job | Alive) -> None:
        for rank in range(1, self._ranks.size):
            self._ranks.send(rank, message)


class Follower:
    """Every rank but 0 follows: it computes what rank 0 sends, and reports back."""

    def __init__(self, ranks: Ranks, stop: Stop) -> None:
        self._ranks, self._stop = ranks, stop
        self._worker: Worker | None = None
        self._busy: threading.Thread | None = None
        self._halt_is_known = False  # to rank 0
        self._silent = 0

    def follow(self) -> Outcome | PoresweepError:
        """Handle messages until the job ends, and return how it ended."""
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
        """Report this rank's progress, and save and end the job if rank 0 has gone silent."""
        if self._busy:
            self._ranks.send(0, Working(worker.fraction))
        self._silent += 1
        if self._silent > SILENCE:
            self._stop.request("the loss of rank 0")
            if self._busy:
                self._busy.join()
            log.error("Rank 0 stopped answering; repeat the command to go on")
            self._ranks.abort(FAILED)
