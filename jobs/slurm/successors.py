"""The jobs that wait behind one job of a chain."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from poresweep.jobs.slurm import commands, handover, names
from poresweep.jobs.slurm.commands import SlurmError
from poresweep.jobs.slurm.handover import Handover


class Successors:
    """Each successor waits for all before it, so no two run at once, whichever is cancelled."""

    def __init__(self, job: str, script: Path, store: Path, known: Iterable[str] = ()) -> None:
        self.ids = list(known)
        self._job, self._script, self._store = job, script, store

    def queue_up_to(self, count: int) -> None:
        """Queue more until so many wait. After `SlurmError`, `ids` has those that do."""
        while (had := len(self.ids)) < count:
            try:
                self.ids.append(commands.submit(self._script, after=[self._job, *self.ids]))
            except SlurmError:
                self.read_queue()  # sbatch can time out, and yet have queued the job
                if len(self.ids) == had:
                    raise

    def read_queue(self) -> dict[str, str]:
        """Return the state of each successor in the queue, and add any unknown one to `ids`."""
        try:
            queue = commands.jobs_named(names.job_name(self._store))
        except SlurmError:
            return dict.fromkeys(self.ids, "PENDING")
        self.ids += [
            job.id for job in queue if self._job in job.waits_for and job.id not in self.ids
        ]
        return {job.id: job.state for job in queue if job.id in self.ids}

    def forget(self, jobs: Iterable[str]) -> None:
        for job in list(jobs):
            self.ids.remove(job)
            handover.discard(self._store, job)

    def leave(self, note: Handover) -> None:
        """Leave a handover for each successor."""
        replace(note, job=self._job, waiting=tuple(self.ids)).leave(self._store)

    def cancel(self, status: int) -> None:
        """Cancel them all. If that fails, each will end as soon as it starts, with this status."""
        self.read_queue()
        if self.ids:
            with contextlib.suppress(OSError):
                self.leave(Handover(ended=True, status=status))
            commands.cancel(self.ids)
            self.forget(self.ids)
