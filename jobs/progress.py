"""What a job shows while it runs: a bar on a terminal, and plain lines anywhere else."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

from poresweep.sweep.durations import spoken
from poresweep.sweep.outcome import WORK_LEFT, Outcome
from poresweep.sweep.scheduling.coordinator import Progress
from poresweep.sweep.scheduling.launch import launch

_FIRST_GAP, _LONGEST_GAP = 5.0, 600.0  # seconds between plain lines


def summary(outcome: Outcome) -> str:
    """Write the line with which a job ends."""
    line = f"{outcome.store}: {outcome.done:,} points done"
    if outcome.failed:
        line += f", {outcome.failed:,} failed (`poresweep status` gives the reasons)"
    if outcome.exit_status == WORK_LEFT:
        return f"{line}, {outcome.left:,} left. Repeat the command to go on."
    return f"{line}." if outcome.failed else f"{line}. Complete."


def _described(progress: Progress) -> str:
    """Say how many points are done, and how long the rest will take."""
    failed = f", {progress.failed:,} failed" if progress.failed else ""
    left = spoken(progress.seconds_left)
    # A slice stores its points at its end, which may be half of the job away.
    points = progress.done + int(sum(one.points * one.fraction for one in progress.running))
    stored = f" ({progress.done:,} stored)" if points > progress.done else ""
    return f"{points:,} of {progress.total:,} points{stored}{failed}, about {left} left"


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        with contextlib.suppress(OSError):  # the log may be on the disk that is full
            print(f"{prefix}{record.getMessage()}", flush=True)


@contextlib.contextmanager
def logging_to_screen() -> Iterator[None]:
    """Print the package's log while inside."""
    logger, handler = logging.getLogger("poresweep"), _Log()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def display() -> Iterator[Callable[[Progress], None]]:
    """Give a function that shows progress, and print the log meanwhile."""
    # Open MPI and `srun --unbuffered` give a rank a terminal, wherever their own output goes.
    on_terminal = sys.stdout.isatty() and not launch().launcher
    with logging_to_screen(), _bar() if on_terminal else _lines() as show:
        yield show


@contextlib.contextmanager
def _lines() -> Iterator[Callable[[Progress], None]]:
    """Show progress in lines, which come ever more seldom as the job gets older."""
    began = last = time.monotonic()

    def show(progress: Progress) -> None:
        nonlocal last
        now = time.monotonic()
        gap = min(_FIRST_GAP + (now - began) / 20, _LONGEST_GAP)
        if progress.running and now - last >= gap:
            last = now
            clock = time.strftime("%H:%M:%S")
            logging.getLogger(__name__).info(
                f"{clock} {progress.fraction:4.0%}  {_described(progress)}"
            )

    yield show


@contextlib.contextmanager
def _bar() -> Iterator[Callable[[Progress], None]]:
    """Show progress in a bar."""
    from rich import progress as rich

    columns = rich.BarColumn(), rich.TaskProgressColumn(), rich.TextColumn("{task.description}")
    bar = rich.Progress(*columns, auto_refresh=False, transient=True)
    task = bar.add_task("", total=1)

    def show(progress: Progress) -> None:
        bar.start()  # not before, since only rank 0 comes here
        bar.update(
            task, completed=progress.fraction, description=_described(progress), refresh=True
        )

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
