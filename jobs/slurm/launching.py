"""`poresweep run` under a launcher, and how it is stopped in time.

Not every launcher passes a signal on, and Intel MPI's mpirun dies of one. So the ranks are told
their time limit, and an earlier request to stop goes straight to rank 0.
"""

import contextlib
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from poresweep.jobs.slurm import commands, fates
from poresweep.sweep.request import Request
from poresweep.sweep.scheduling.launch import wheel_launcher

if TYPE_CHECKING:
    from poresweep.sweep.store.lease import Owner


def launcher_words(launcher: str) -> list[str]:
    """Split a launcher's command. No shell sees it, and only Slurm's variables are filled in."""
    words = [
        re.sub(r"\$\{?(SLURM_\w+)\}?", lambda found: os.getenv(found[1], found[0]), word)
        for word in shlex.split(launcher)
    ]
    if words[0] in ("mpiexec", "mpirun") and (own := wheel_launcher()):
        words[0] = str(own)
    return words


def seconds_to_work(job: str, script: Path) -> float:
    """Return the seconds until the job must save, which is when its script asks to be warned."""
    import psutil

    stated = commands.stated_options(script.read_text("utf-8"))
    left = fates.seconds_left(job)
    if left is None:
        # This process is the batch script's, so it is as old as the job.
        age = max(time.time() - psutil.Process().create_time(), 0)
        left = (fates.seconds(stated.get("time")) or math.inf) - age
    warning = re.search(r"@(\d+)", stated.get("signal", ""))
    return float(left - (int(warning[1]) if warning else 60))


def run_command(request: Request, checkpoint_every: float, time_limit: float) -> list[str]:
    """Return the `poresweep run` command that each rank runs."""
    command = [sys.executable, "-P", "-m", "poresweep", "run", str(request.study)]
    command += [f"--store={request.store}", f"--checkpoint-every={checkpoint_every:f}s"]
    if time_limit < math.inf:
        command.append(f"--time-limit={max(time_limit, 1):.0f}s")
    command += [f"--set={override}" for override in request.overrides]
    command += [f"--only={run}" for run in request.only]
    command += [f"--redo={run}" for run in request.redo]
    return command


def launch(command: list[str], job: str, store: Path, must_stop: Callable[[], bool]) -> int:
    """Run the launcher, and return its exit status once its ranks have left the store."""
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, preexec_fn=_ignore_the_warning
    ) as launcher:
        asked = False
        while launcher.poll() is None:
            if must_stop() and not asked and (rank := writer_of(job, store)):
                _ask_to_stop(rank, launcher)
                asked = True
            time.sleep(0.1)
    # Ranks can outlive their launcher.
    while rank := writer_of(job, store):
        _ask_to_stop(rank, launcher)
        must_stop()
        time.sleep(0.5)
    return launcher.returncode


def _ignore_the_warning() -> None:
    """Ignore USR1. A launcher that takes it sets its own handler, and any other survives it."""
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)


def _ask_to_stop(rank: "Owner", launcher: "subprocess.Popen[bytes]") -> None:
    """Signal rank 0 itself if it is on this host, and otherwise its launcher."""
    if rank.is_here():
        with contextlib.suppress(OSError):
            os.kill(rank.pid, signal.SIGUSR1)
    else:
        launcher.send_signal(signal.SIGUSR1)


def writer(store: Path) -> "Owner | None":
    """Return rank 0 of the job that is writing the store, if one is."""
    from poresweep.sweep.store.folder import Store
    from poresweep.sweep.store.lease import running_job

    return running_job(Store(store))


def writer_of(job: str, store: Path) -> "Owner | None":
    """Return the store's writer, if it belongs to this job of Slurm's."""
    owner = writer(store)
    return owner if owner and owner.queue_job == job else None
