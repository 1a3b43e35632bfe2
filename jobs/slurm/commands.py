"""Slurm's commands. This module is quick to import."""

import contextlib
import re
import signal
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from poresweep.errors import PoresweepError
from poresweep.jobs.slurm import environment
from poresweep.sweep.stopping import SIGNALS

_PATIENCE = 120.0  # seconds, for a busy controller
_SHORT_PATIENCE = 15.0  # for answers that one can do without


class SlurmError(PoresweepError):
    """A command is missing, or failed."""


class Queued(NamedTuple):
    """A job that has not ended."""

    id: str
    state: str
    waits_for: list[str]


def _call(
    *command: str, timeout: float = _PATIENCE, env: dict[str, str] | None = None, text: str = ""
) -> str:
    """Run a command and return what it prints, or raise `SlurmError`."""
    try:
        with _signals_held():
            ended = subprocess.run(
                command,
                env=env or environment.for_questions(),
                input=text,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=timeout,
            )
    except OSError as error:
        raise SlurmError(f"{command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {timeout:g} s") from None
    if ended.returncode:
        said = "; ".join(dict.fromkeys(ended.stderr.strip().splitlines()))
        raise SlurmError(said or f"{command[0]} ended with status {ended.returncode}")
    return ended.stdout


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Hold signals back, so that a command finishes even while its job is being cancelled."""
    if not hasattr(signal, "pthread_sigmask"):
        raise SlurmError("Slurm's commands don't run on Windows")
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, set(SIGNALS) - {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def ask(*command: str) -> str:
    """Return what a command prints, or nothing if it fails."""
    try:
        return _call(*command, timeout=_SHORT_PATIENCE)
    except SlurmError:
        return ""


def stated_options(script: str) -> dict[str, str]:
    """Return the values of a script's long options, by name."""
    head = re.split(r"^[^#\n]", script, maxsplit=1, flags=re.MULTILINE)[0]  # where sbatch stops
    return dict(re.findall(r"^#SBATCH +--([\w-]+)[= ]?(\S*)", head, re.MULTILINE))


def submit(script: Path, after: Sequence[str] = ()) -> str:
    """Queue a script to start when the jobs `after` have ended in any way. Return its id."""
    env = environment.for_new_job(stated_options(script.read_text("utf-8")))
    waiting = [f"--dependency=afterany:{':'.join(after)}"] if after else []
    answer = _call("sbatch", "--parsable", *waiting, str(script), env=env)
    # Some sites print a banner first.
    if ids := re.findall(r"^(?:Submitted batch job )?(\d+)(?:;.*)?$", answer, re.MULTILINE):
        return str(ids[-1])
    raise SlurmError(f"sbatch named no job: {answer.strip()}")


def would_accept(script: str) -> bool:
    """Ask whether sbatch would take a script of this text. Nothing is queued."""
    env = environment.for_new_job(stated_options(script))
    try:
        _call("sbatch", "--test-only", timeout=_SHORT_PATIENCE, env=env, text=script)
    except SlurmError:
        return False
    return True


def cancel(jobs: Sequence[str]) -> None:
    _call("scancel", *jobs)


def jobs_named(name: str, timeout: float = _PATIENCE) -> list[Queued]:
    """List anyone's jobs of this name that have not ended, oldest first."""
    answer = _call(
        "squeue", "--all", "--noheader", f"--name={name}", "--format=%i %T %E", timeout=timeout
    )
    jobs = [
        Queued(job, state, re.findall(r":(\d+)", dependency))
        for job, state, dependency in re.findall(r"^(\d+) (\w+) ?(.*)", answer, re.MULTILINE)
    ]
    return sorted(jobs, key=lambda job: int(job.id))


def described(job: str) -> dict[str, str]:
    """Return what Slurm knows of a job, which is nothing from a few minutes after its end."""
    answer = ask("scontrol", "--oneliner", "show", "job", job)
    # Of two with one name the first is Slurm's own, and the second is in a user's text.
    return dict(reversed(re.findall(r"(?<!\S)(\w+)=(\S*)", answer)))
