"""Putting the first jobs of a chain into the queue."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

from poresweep.errors import InputError
from poresweep.jobs.slurm import commands, handover, names
from poresweep.jobs.slurm.commands import Queued, SlurmError
from poresweep.jobs.slurm.handover import Handover
from poresweep.jobs.slurm.successors import Successors

# Why a job that Slurm accepted will never start: its partition or its QOS allows less memory.
_OVER_A_LIMIT = re.compile("PartitionConfig|Max.*Mem")


@dataclass(frozen=True)
class Scripts:
    """A chain has two scripts, since some sites refuse any request for memory."""

    plain: str
    with_memory: str | None  # None if the user has chosen an amount

    def acceptable(self) -> str:
        """Return the script to give to sbatch by hand. Slurm is asked, if there is one here."""
        if self.with_memory is None:
            return self.plain
        refused = commands.ask("scontrol", "ping") and not commands.would_accept(self.with_memory)
        return self.plain if refused and commands.would_accept(self.plain) else self.with_memory


@dataclass
class Submission:
    """A submission lists the jobs that were queued, and what Slurm refused."""

    jobs: list[str]
    memory_refused: str | None = None  # Slurm's reason
    more_refused: str | None = None  # the same, for the jobs that are missing


def refuse_queued(store: Path) -> None:
    """Refuse a store that has a chain. What is left of one that has ended is cancelled."""
    jobs = commands.jobs_named(names.job_name(store))
    if not jobs:
        return
    note = Handover.read(store, jobs[0].id)
    waiting = all(job.state == "PENDING" for job in jobs)
    if not (waiting and (note.ended or note.tells_of_cancel(jobs[0].id))):
        raise _already_queued(store, jobs)
    commands.cancel([job.id for job in jobs])
    handover.discard(store, *note.waiting)


def _already_queued(store: Path, jobs: list[Queued]) -> InputError:
    listed = ", ".join(f"job {job.id} is {job.state.lower()}" for job in jobs[:3])
    more = f", and {len(jobs) - 3} more" if len(jobs) > 3 else ""
    return InputError(
        f"{store}: is already in the queue ({listed}{more}); "
        f"wait, or stop that chain with `scancel -n {names.job_name(store)}`"
    )


def queue(scripts: Scripts, store: Path, count: int) -> Submission:
    """Queue so many jobs. If Slurm refuses the first, a store that is new is taken away again."""
    path = names.folder(store) / "job.sbatch"
    new = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with handover.submitting(store):
            submission = _queue_first(scripts, path, store)
            _give_way(submission.jobs[0], store)
            _queue_others(submission, path, store, count)
    except SlurmError as error:
        path.unlink()
        with contextlib.suppress(OSError):
            for folder in new:
                folder.rmdir()
        raise InputError(f"{error}; check [slurm] and the flags against --dry-run") from None
    return submission


def _queue_first(scripts: Scripts, path: Path, store: Path) -> Submission:
    """Queue the first job with its memory, or without it if Slurm would never grant that."""
    refusal = None
    if scripts.with_memory:
        try:
            job = _submit(scripts.with_memory, path, store)
        except SlurmError as error:
            refusal = str(error)
        else:
            refusal = commands.described(job).get("Reason", "")
            if not _OVER_A_LIMIT.search(refusal):
                return Submission([job])
            commands.cancel([job])
    return Submission([_submit(scripts.plain, path, store)], memory_refused=refusal)


def _submit(script: str, path: Path, store: Path) -> str:
    """Write a script and queue it, and return the job's id."""
    handover.write_whole(path, script.encode())
    try:
        return commands.submit(path)
    except SlurmError:
        with contextlib.suppress(SlurmError):  # sbatch can time out, and yet have queued it
            if queued := commands.jobs_named(names.job_name(store)):
                return queued[-1].id
        raise


def _give_way(job: str, store: Path) -> None:
    """Cancel this job if another submission, at the same moment, came first."""
    with contextlib.suppress(SlurmError):
        queued = commands.jobs_named(names.job_name(store))
        if earlier := [other for other in queued if int(other.id) < int(job)]:
            commands.cancel([job])
            raise _already_queued(store, earlier)


def _queue_others(submission: Submission, path: Path, store: Path, count: int) -> None:
    """Queue the jobs behind the first, as many of them as Slurm takes."""
    successors = Successors(submission.jobs[0], path, store)
    try:
        successors.queue_up_to(count - 1)
    except SlurmError as error:
        submission.more_refused = str(error)
    submission.jobs += successors.ids
    Handover(waiting=tuple(submission.jobs)).leave(store)
