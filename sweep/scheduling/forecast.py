"""How long a job still has to go, from the methods' estimates and the times that slices took."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from poresweep.sweep.scheduling.messages import Report
from poresweep.sweep.survey import Order

SLICE_OVERHEAD = 0.015  # seconds, to hand a slice out and write it to a local disk
_LONGEST_COMPILING = 30.0  # seconds
_TRUST = 5.0  # seconds of work for which an estimate counts before anything is measured
_REMEMBERED = 10  # slices of each rank; later ones are smaller, and may go at another pace


@dataclass
class _Ratio:
    """A ratio of two sums, in which old terms fade."""

    numerator: float
    denominator: float

    def add(self, numerator: float, denominator: float, fading: float) -> None:
        self.numerator = fading * self.numerator + numerator
        self.denominator = fading * self.denominator + denominator


@dataclass
class _Running:
    """This is what the forecast knows of a slice that is running."""

    order: Order
    began: float
    fraction: float
    compiles: bool  # it is its rank's first slice of the run
    still_until: float  # the last moment at which it had not moved

    def estimated(self) -> float:
        """Return the seconds that its progress should have taken."""
        return self.order.cost.seconds * max(self.fraction - self.order.fraction, 0)

    def estimated_left(self) -> float:
        """Return the seconds that the rest should take."""
        return self.order.cost.seconds * (1 - self.fraction)

    def without_compiling(self, seconds: float) -> float:
        """Take the time of compiling out of a slice's seconds, as far as it can be told."""
        if not self.compiles:
            return seconds
        compiling = min(self.still_until - self.began, _LONGEST_COMPILING)
        return max(seconds - compiling, min(seconds, self.estimated()))


class Forecast:
    """The forecast of a slice is its estimate times its run's pace, plus an overhead.

    The pace is the ratio of measured to estimated seconds, and the overhead is the same for any
    size of slice. Both are learnt as slices end.
    """

    def __init__(self, orders: Iterable[Order], ranks: int) -> None:
        self._ranks, self._fading = ranks, 1 - 1 / (_REMEMBERED * ranks)
        self._running: dict[int, _Running] = {}
        self._compiled: set[tuple[int, str]] = set()
        # The estimated seconds and the number of the slices that wait, by run.
        self._seconds: dict[str, float] = {}
        self._slices = Counter[str]()
        for order in orders:
            self._put_back(order.run, order.seconds_left)
        self._pace: dict[str, _Ratio] = {}
        for run, count in self._slices.items():
            trusted = min(self._seconds[run] / count + 1e-6, _TRUST)
            self._pace[run] = _Ratio(trusted, trusted)
        self._overhead = {run: _Ratio(SLICE_OVERHEAD, 1) for run in self._slices}
        self._all_work = self._work_left()

    def _put_back(self, run: str, seconds: float) -> None:
        """Count a slice among those that wait."""
        self._seconds[run] = self._seconds.get(run, 0) + seconds
        self._slices[run] += 1

    def began(self, rank: int, order: Order, now: float) -> None:
        compiles = (rank, order.run) not in self._compiled
        self._compiled.add((rank, order.run))
        self._running[rank] = _Running(order, now, order.fraction, compiles, now)
        self._seconds[order.run] -= order.seconds_left
        self._slices[order.run] -= 1

    def moved(self, rank: int, fraction: float, now: float) -> None:
        if running := self._running.get(rank):
            running.fraction = fraction
            if fraction <= running.order.fraction:
                running.still_until = now

    def ended(self, rank: int, report: Report, now: float) -> None:
        running = self._running.pop(rank)
        run = running.order.run
        running.fraction = 1.0 if report.finished else report.fraction
        measured = running.without_compiling(report.seconds)
        self._pace[run].add(measured, running.estimated(), self._fading)
        if not report.finished:
            self._put_back(run, running.estimated_left())
        elif not running.compiles:
            self._overhead[run].add(max(now - running.began - report.seconds, 0), 1, self._fading)

    def fraction_of(self, rank: int) -> float:
        return self._running[rank].fraction

    def fraction(self) -> float:
        """Return the fraction of this job's work that is done, by the estimates."""
        return min(max(1 - self._work_left() / self._all_work, 0), 1) if self._all_work else 1.0

    def _work_left(self) -> float:
        busy = sum(running.estimated_left() for running in self._running.values())
        slices = self._slices.total() + len(self._running)
        return sum(self._seconds.values()) + busy + SLICE_OVERHEAD * slices

    def seconds_left(self, now: float) -> tuple[float, float]:
        """Return the seconds that are left on the clock, and those for one core."""
        paces = {run: _Ratio(pace.numerator, pace.denominator) for run, pace in self._pace.items()}
        for running in self._running.values():
            has_moved, seconds = running.fraction > running.order.fraction, now - running.began
            if has_moved or seconds > _LONGEST_COMPILING:
                measured = running.without_compiling(seconds)
                paces[running.order.run].add(measured, running.estimated(), fading=1)

        def expected(run: str, seconds: float, slices: int) -> float:
            pace, overhead = paces[run], self._overhead[run]
            computing = max(seconds, 0) * pace.numerator / max(pace.denominator, 1e-9)
            return computing + slices * overhead.numerator / overhead.denominator

        busy = [
            expected(running.order.run, running.estimated_left(), 1)
            for running in self._running.values()
        ]
        left = sum(busy) + sum(expected(r, self._seconds[r], self._slices[r]) for r in paces)
        return max([left / self._ranks, *busy]), left
