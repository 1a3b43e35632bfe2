"""Rank 0 keeps track of which slice goes to whom, and of how far the job has come."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from poresweep.errors import PoresweepError
from poresweep.store_format import ProgressRecord
from poresweep.sweep.scheduling.forecast import Forecast
from poresweep.sweep.scheduling.kills import Event, Journal, SliceName
from poresweep.sweep.scheduling.messages import Halt, Job, Report, Saved, Warn, Working
from poresweep.sweep.scheduling.slice_queue import SliceQueue
from poresweep.sweep.survey import Order

_REASONS_LOGGED = 10  # different reasons for failed points; the store keeps them all

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunningSlice:
    """A slice that a rank is computing, with the fraction of it that is done."""

    rank: int
    run: str
    points: int
    fraction: float


@dataclass(frozen=True)
class Progress:
    """How far a job has come at one moment. Its counts are of points."""

    total: int
    done: int
    failed: int
    fraction: float  # of this job's work, by estimated cost
    seconds_left: float
    core_seconds_left: float
    ranks: int
    running: list[RunningSlice]

    def record(self) -> ProgressRecord:
        """Return what the store keeps of this, for `status`."""
        return {
            "total": self.total,
            "done": self.done,
            "failed": self.failed,
            "fraction": self.fraction,
            "seconds_left": self.seconds_left,
            "core_seconds_left": self.core_seconds_left,
            "ranks": self.ranks,
            "running": [
                {"rank": one.rank, "run": one.run, "points": one.points, "fraction": one.fraction}
                for one in self.running
            ],
        }


class Coordinator:
    """The coordinator gives each idle rank the next slice, and acts on what the ranks report."""

    def __init__(
        self,
        job: Job,
        orders: Sequence[Order],
        journal: Journal,
        ranks: int,
        send: Callable[[int, Any], None],
    ) -> None:
        self.stopped_by: str | None = None
        self.error: PoresweepError | None = None
        self.running: dict[int, Order] = {}
        self._job, self._journal, self._ranks, self._send = job, journal, ranks, send
        self._queue = SliceQueue(orders, ranks, journal.deaths, self._name)
        self._forecast = Forecast(orders, ranks)
        self._idle = deque(range(ranks))
        self._unsaved: dict[int, Order] = {}  # those that are running and have not advanced
        self._total = sum(run.points for run in job.runs.values())
        self._done = self._total - sum(order.points for order in orders)
        self._failed = 0
        self._reasons: set[str] = set()

    @property
    def finished(self) -> bool:
        return not self.running

    @property
    def work_is_left(self) -> bool:
        return self._done + self._failed < self._total

    def hand_out(self) -> None:
        """Give the idle ranks what may begin. The journal has each slice before its rank does."""
        given = {}
        while self._idle and self.stopped_by is None:
            order = self._queue.take(self.running.values(), self._unsaved.values())
            if order is None:
                break
            rank = self._idle.popleft()
            given[rank] = self.running[rank] = self._unsaved[rank] = order
            self._note("began", order)
            self._forecast.began(rank, order, time.monotonic())
        self._journal.flush()
        for rank, order in given.items():
            self._send(rank, order)

    def halt(self, reason: str) -> None:
        """Ask every busy rank to save and report."""
        if self.stopped_by is None:
            self.stopped_by = reason
            log.info(f"Stopping on {reason}: saving")
            for rank in self.running:
                self._send(rank, Halt(reason))

    def lose(self, rank: int) -> None:
        """Give up a rank that has stopped answering, which ends the job."""
        del self.running[rank]
        self.fail(PoresweepError(f"rank {rank} stopped answering; repeat the command to go on"))

    def handle(self, rank: int, message: Any) -> None:
        """Act on a message from a rank."""
        match message:
            case Halt(reason):
                self.halt(reason)
            case Warn(text):
                log.warning(text)
            case Working(fraction):
                self._forecast.moved(rank, fraction, time.monotonic())
            case Saved() if rank in self._unsaved:
                self._note("advanced", self._unsaved.pop(rank))
                self.hand_out()
            case Report() if rank in self.running:
                self._account(rank, message)
                self._idle.append(rank)
                self.hand_out()

    def fail(self, error: PoresweepError) -> None:
        """End the job in order, with this error."""
        self.error = self.error or error
        self.halt("an error")

    def _name(self, order: Order) -> SliceName:
        return SliceName(order.run, self._job.layouts[order.run].generation, order.index)

    def _note(self, event: Event, order: Order) -> None:
        """Enter an event of a slice in the journal."""
        self._journal.note(event, self._name(order), order.cost.memory)

    def _account(self, rank: int, report: Report) -> None:
        """Count the points of a slice that has ended, and log why any of them failed."""
        order = self.running.pop(rank)
        self._forecast.ended(rank, report, time.monotonic())
        if self._unsaved.pop(rank, None):
            self._note("advanced" if report.finished else "ended", order)
        if report.finished:
            failed = round(order.points * report.failed_share)
            self._failed += failed
            self._done += order.points - failed
        for reason in report.reasons:
            if reason not in self._reasons and len(self._reasons) < _REASONS_LOGGED:
                self._reasons.add(reason)
                log.warning(f"{order.run}: a point failed: {reason}")
        if report.error:
            self.fail(report.error)

    def progress(self) -> Progress:
        """Return how far the job has come by now."""
        seconds_left, core_seconds_left = self._forecast.seconds_left(time.monotonic())
        return Progress(
            total=self._total,
            done=self._done,
            failed=self._failed,
            fraction=self._forecast.fraction(),
            seconds_left=seconds_left,
            core_seconds_left=core_seconds_left,
            ranks=self._ranks,
            running=[
                RunningSlice(rank, order.run, order.points, self._forecast.fraction_of(rank))
                for rank, order in sorted(self.running.items())
            ],
        )
