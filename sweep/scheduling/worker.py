"""Computing one slice after another: checkpoints, failures and writing."""

import contextlib
import functools
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from poresweep import roles
from poresweep.errors import FileSystemError, InputError, PoresweepError
from poresweep.kernels import interruption
from poresweep.kernels.arrays import Array
from poresweep.kernels.samples.sample import Sample
from poresweep.store_format import FailureRecord
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Results
from poresweep.sweep.methods.contract import checked_computation
from poresweep.sweep.scheduling.messages import Job, Report, Saved, Warn
from poresweep.sweep.slices import SliceTasks
from poresweep.sweep.stopping import Stop, Stopped
from poresweep.sweep.store import records
from poresweep.sweep.store.checkpoints import Checkpoints
from poresweep.sweep.store.meaning import variant_digest, variant_name
from poresweep.sweep.store.writer import ResultAligner, SliceWriter
from poresweep.sweep.survey import Order


def reason_for(error: BaseException) -> str:
    """Say in one line why a point failed."""
    if isinstance(error, PoresweepError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; use fewer ranks a node (`poresweep plan` gives the memory of one)"
    # The line that called a library says more than one inside it.
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if {"numba", "numpy", "scipy"}.isdisjoint(Path(frame.filename).parts[-4:-1])
    ]
    where = f" ({Path(frames[-1].filename).name}:{frames[-1].lineno})" if frames else ""
    advice = getattr(error, "__notes__", [])
    return "; ".join([f"{type(error).__name__}: {error}{where}", *advice])


@contextlib.contextmanager
def _timed(report: Report) -> Iterator[None]:
    """Add the time inside to a report's seconds."""
    began = time.monotonic()
    try:
        yield
    finally:
        report.seconds += time.monotonic() - began


class Worker:
    """A worker runs on a thread of its own, beside the one that talks to the other ranks."""

    def __init__(self, job: Job, stop: Stop, tell: Callable[[Warn | Saved], None]) -> None:
        self.fraction = 0.0  # of the current slice
        self._job, self._stop, self._tell = job, stop, tell
        self._began_at = 0.0  # the fraction from which the current slice went on
        self._samples: dict[int, Sample] = {}  # only the latest, under its key

    def do(self, order: Order) -> Report:
        """Compute a slice, and report. It never raises, so that no rank is left waiting."""
        interruption.watch(self._stop.flag)
        report = Report()
        self.fraction = self._began_at = order.fraction
        try:
            work = self._work(order)
            for extension in work.run.extensions:
                extension.require_here()
            self._free_other_sample(work)
            self._check_files(work)
            self._attempt(work, report, 1.0)
            report.finished = True
        except (Stopped, interruption.Interrupted):
            pass
        except PoresweepError as error:
            report.error = error
        except BaseException as error:
            report.error = PoresweepError(f"the run {order.run} broke off: {reason_for(error)}")
        report.fraction = self.fraction
        return report

    def _work(self, order: Order) -> SliceTasks:
        run, layout = self._job.runs[order.run], self._job.layouts[order.run]
        checkpoints = Checkpoints(self._job.store, order.run, layout)
        return SliceTasks(
            run,
            layout,
            order.index,
            order.chosen,
            samples=functools.partial(self._sample, run.medium.kind),
            states=lambda points: checkpoints.load(
                order.checkpoints, points, lambda text: self._tell(Warn(text))
            ),
        )

    def _check_files(self, work: SliceTasks) -> None:
        """Refuse a medium whose files have changed. A rank reads them when it first needs them."""
        changed = f"a file of the run {work.run.name} changed under the job"
        try:
            digest = variant_digest(work.run, work.corner)
        except InputError as error:
            raise PoresweepError(f"{changed}: {error}") from None
        if work.layout.variants[variant_name(work.run, work.corner)] != digest:
            raise PoresweepError(f"{changed}; restore it, and repeat the command")

    def _free_other_sample(self, work: SliceTasks) -> None:
        """Free the latest sample unless this slice uses it, as the plan of memory assumes."""
        replica = work.corner.get(roles.REPLICA.name)
        if self._samples and replica is not None:
            wanted = records.sample_name(work.run.medium.kind, work.medium(), work.seed, replica)
            if wanted in self._samples:
                return
        self._samples.clear()

    def _sample(self, kind: str, medium: Medium, seed: int, replica: int) -> Sample:
        """Draw a sample, or reuse the latest, and check it against the store's record."""
        name = records.sample_name(kind, medium, seed, replica)
        if name not in self._samples:
            self._samples.clear()
            sample = medium.sample(seed, replica)
            records.check_sample(self._job.store, self._job.staging, name, sample.digest)
            self._samples[name] = sample
        return self._samples[name]

    def _attempt(self, work: SliceTasks, report: Report, share: float) -> None:
        """Compute and store some tasks. If they raise, halve them to find the one that does."""
        checkpoints = Checkpoints(self._job.store, work.run.name, work.layout)
        try:
            with _timed(report):
                outcomes = self._compute(work, checkpoints)
        except (Stopped, interruption.Interrupted, FileSystemError):
            raise
        except Exception as error:
            shared = isinstance(error, PoresweepError | MemoryError)  # not any one task's doing
            if len(work.tasks) > 1 and not shared:
                for half in work.halves():
                    self._attempt(
                        replace(work, chosen=half), report, share * half.sum() / len(work.tasks)
                    )
                return
            outcomes = [error] * len(work.tasks)
        reasons = self._store(work, outcomes)
        if not reasons:
            checkpoints.drop(self._job.staging, work.points)
        report.failed_share += share * len(reasons) / len(outcomes)
        report.reasons += [r for r in dict.fromkeys(reasons) if r not in report.reasons]

    def _compute(self, work: SliceTasks, checkpoints: Checkpoints) -> Sequence[Results | Exception]:
        """Drive a method from pause to pause, and save its state when that is due."""
        if self._stop.reason:
            raise Stopped
        saved_at = time.monotonic()
        if work.run.method_is_extension:
            computation = checked_computation(work.method, work)
        else:
            computation = work.method.compute(work)
        with contextlib.closing(computation):
            while True:
                try:
                    pause = next(computation)
                except StopIteration as end:
                    return end.value  # type: ignore[no-any-return]
                self.fraction = float(pause.fraction)
                stopping = self._stop.reason is not None
                due = time.monotonic() - saved_at >= self._job.checkpoint_every
                if pause.save and (stopping or due):
                    checkpoints.save(self._job.staging, work.points, pause.save(), self.fraction)
                    saved_at = time.monotonic()
                    if self.fraction > self._began_at:
                        self._tell(Saved())
                if stopping:
                    raise Stopped

    def _store(self, work: SliceTasks, outcomes: Sequence[Results | Exception]) -> list[str]:
        """Write the results and the failures, and return the reasons for those."""
        store, staging, run = self._job.store, self._job.staging, work.run.name
        results: dict[tuple[int, ...], dict[str, Array]] = {}
        failures: dict[tuple[int, ...], FailureRecord] = {}
        aligned = ResultAligner(work.method.dimensions(work.medium()), work.layout)
        for offset, point, outcome in zip(work.offsets, work.points, outcomes, strict=True):
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                results[offset] = aligned(outcome)
            except Exception as error:
                failures[offset] = {"point": point, "reason": reason_for(error)}
        if failures:
            records.record_failures(store, staging, run, list(failures.values()))
        SliceWriter(staging, store.path / run, work.layout, work.index).write(
            results, list(failures)
        )
        return [failure["reason"] for failure in failures.values()]
