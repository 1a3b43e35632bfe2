"""How long a job still has to go, from the methods' estimates and the times that slices took."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from poresweep.sweep.scheduling.messages import Report
from poresweep.sweep.survey import Order

SLICE_OVERHEAD = 0.015  # seconds, to hand a slice out and write it to a local disk
_LONGEST_COMPILING = 30.0  # seconds
_TRUST = 5.0  # seconds of work for which an estimate counts before anything is measured
_MEMORY = 10  # slices of each rank; later ones are smaller, and may go at another pace


@dataclass
class _Ratio:
    """A ratio of two sums, in which old terms fade."""

    above: float
    below: float

    def add(self, above: float, below: float, fading: float) -> None:
        self.above, self.below = fading * self.above + above, fading * self.below + below


@dataclass
class _Running:
    order: Order
    began: float
    fraction: float
    compiles: bool  # it is its rank's first slice of the run
    still_until: float  # the last moment at which it had not moved

    def estimated(self) -> float:
        """The seconds that its progress should have taken."""
        return self.order.cost.seconds * max(self.fraction - self.order.fraction, 0)

    def without_compiling(self, seconds: float) -> float:
        if not self.compiles:
            return seconds
        compiling = min(self.still_until - self.began, _LONGEST_COMPILING)
        return max(seconds - compiling, min(seconds, self.estimated()))


class Forecast:
    """A slice takes its estimate times its run's pace, and an overhead whatever its size."""

    def __init__(self, orders: Iterable[Order], ranks: int) -> None:
        self._ranks, self._fading = ranks, 1 - 1 / (_MEMORY * ranks)
        self._running: dict[int, _Running] = {}
        self._compiled: set[tuple[int, str]] = set()
        # Of the slices that are not running, by run.
        self._seconds: dict[str, float] = {}
        self._slices = Counter[str]()
        for order in orders:
            self._put_back(order.run, order.seconds_left)
        trust = {r: min(self._seconds[r] / n + 1e-6, _TRUST) for r, n in self._slices.items()}
        self._pace = {run: _Ratio(seconds, seconds) for run, seconds in trust.items()}
        self._overhead = {run: _Ratio(SLICE_OVERHEAD, 1) for run in trust}
        self._all_work = self._work_left()

    def _put_back(self, run: str, seconds: float) -> None:
        self._seconds[run] = self._seconds.get(run, 0) + seconds
        self._slices[run] += 1

    def began(self, rank: int, order: Order, now: float) -> None:
        compiles = (rank, order.run) not in self._compiled
        self._compiled.add((rank, order.run))
        self._running[rank] = _Running(order, now, order.fraction, compiles, now)
        self._seconds[order.run] -= order.seconds_left
        self._slices[order.run] -= 1

    def moved(self, rank: int, fraction: float, now: float) -> None:
        if one := self._running.get(rank):
            one.fraction = fraction
            if fraction <= one.order.fraction:
                one.still_until = now

    def ended(self, rank: int, report: Report, now: float) -> None:
        one = self._running.pop(rank)
        run, one.fraction = one.order.run, 1.0 if report.finished else report.fraction
        self._pace[run].add(one.without_compiling(report.seconds), one.estimated(), self._fading)
        if not report.finished:
            self._put_back(run, one.order.cost.seconds * (1 - one.fraction))
        elif not one.compiles:
            self._overhead[run].add(max(now - one.began - report.seconds, 0), 1, self._fading)

    def fraction_of(self, rank: int) -> float:
        return self._running[rank].fraction

    def fraction(self) -> float:
        """Of this job's work, by the estimates."""
        return min(max(1 - self._work_left() / self._all_work, 0), 1) if self._all_work else 1.0

    def _work_left(self) -> float:
        running = (one.order.cost.seconds * (1 - one.fraction) for one in self._running.values())
        slices = self._slices.total() + len(self._running)
        return sum(self._seconds.values()) + sum(running) + SLICE_OVERHEAD * slices

    def seconds_left(self, now: float) -> tuple[float, float]:
        """On the clock, and for one core."""
        paces = {run: _Ratio(pace.above, pace.below) for run, pace in self._pace.items()}
        for one in self._running.values():
            if one.fraction > one.order.fraction or now - one.began > _LONGEST_COMPILING:
                paces[one.order.run].add(one.without_compiling(now - one.began), one.estimated(), 1)

        def expected(run: str, seconds: float, slices: int) -> float:
            pace, overhead = paces[run], self._overhead[run]
            computing = max(seconds, 0) * pace.above / max(pace.below, 1e-9)
            return computing + slices * overhead.above / overhead.below

        busy = [
            expected(one.order.run, one.order.cost.seconds * (1 - one.fraction), 1)
            for one in self._running.values()
        ]
        left = sum(busy) + sum(expected(r, self._seconds[r], self._slices[r]) for r in paces)
        return max([left / self._ranks, *busy]), left
