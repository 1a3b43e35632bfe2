"""One job of a chain: it does its share, and then lets the chain go on or ends it.

A job sees to a successor first of all, since it can't once its node has died. As it hands over it
sees to a second one, since the first may never start: Slurm drops a job whose prolog fails, or, if
that may be requeued, holds it until someone notices. Slow imports wait until the signal handlers
are in place.
"""

import contextlib
import os
import signal
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click

from poresweep.errors import InputError, PoresweepError
from poresweep.jobs.slurm import fates, handover, launching
from poresweep.jobs.slurm.commands import SlurmError
from poresweep.jobs.slurm.fates import Fate
from poresweep.jobs.slurm.handover import Handover
from poresweep.jobs.slurm.successors import Successors
from poresweep.jobs.slurm.tally import Tally, tally
from poresweep.sweep.outcome import BAD_INPUT, COMPLETE, FAILED, WORK_LEFT
from poresweep.sweep.request import Request

MOST_LOSSES = 3  # jobs in a row that may die before they have saved anything
# `run` puts a slice last once it has got a rank killed, and needs a few deaths to single it out.
MOST_DEATHS = 5  # in a row, of the same slices, with nothing saved
_MOST_LAUNCHES = 20  # in a row with nothing saved, though each died of other slices


class Ending(NamedTuple):
    """An ending says why a chain ends, and with which exit status."""

    why: str
    status: int


_FINISHED = Ending("the study is complete", COMPLETE)
_CANCELLED = Ending("it was cancelled; `poresweep submit` goes on from here", WORK_LEFT)


class ChainJob:
    """This is the process that a job's batch script becomes.

    Its steps return an `Ending` if the chain ends with this job, and None if it goes on.
    """

    def __init__(
        self, job: str, script: Path, request: Request, launcher: list[str], checkpoint_every: float
    ) -> None:
        self._job, self._script, self._request = job, script, request
        self._launcher, self._checkpoint_every = launcher, checkpoint_every
        self._store = request.store_path
        self._successors = Successors(job, script, self._store)
        self._deadline = float("inf")  # for the ranks to begin saving, by the monotonic clock
        self._fate: Fate | None = None
        self._warned = self._terminated = False
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "_warned", True))
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))

    def serve(self, study: bytes) -> int:
        """Do this job's share of the study, and return its exit status."""
        self._say(f"started on {os.uname().nodename}")
        try:
            ending = self._work(study)
        except (PoresweepError, OSError) as error:
            ending = Ending(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
        except BaseException:
            self._cancel_successors(FAILED)
            raise
        if ending is None:
            self._say(f"job {self._successors.ids[0]} goes on from here")
            return 0
        self._cancel_successors(ending.status)
        self._say(f"the chain ends: {ending.why}")
        return ending.status

    def _work(self, study: bytes) -> Ending | None:
        """See whether the chain is to go on, queue a successor, and compute."""
        past = self._take_over()
        if past.ended:
            return Ending(f"job {past.job} ended it, but could not cancel this one", past.status)
        if past.tells_of_cancel(self._job):
            return _CANCELLED
        for skipped in past.ahead_of(self._job):
            self._say(f"job {skipped} never began its work, so this one takes its place")
        handover.write_whole(Path(str(self._request.study)), study)
        past = replace(past, lost=False)
        if past.losses >= MOST_LOSSES and (ending := self._after_losses(past)):
            return ending
        try:
            self._successors.queue_up_to(1)
        except SlurmError as error:
            self._say(f"can't queue the next job yet: {error}")
        self._successors.leave(replace(past, losses=past.losses + 1))
        self._deadline = time.monotonic() + launching.seconds_to_work(self._job, self._script)
        self._wait_for_writer(past.job)
        before = self._tally(past)
        if before.complete:
            return _FINISHED
        if past.began_at and before.is_past(past.began_at):
            past = Handover(redone=True)
        return self._compute(replace(past, began_at=before, losses=past.losses + 1), before)

    def _take_over(self) -> Handover:
        """Read the note of the job before, and learn which jobs wait behind this one."""
        handover.wait_for_submit(self._store)
        past = Handover.read(self._store, self._job)
        self._successors.ids += past.behind(self._job)
        self._successors.read_queue()
        handover.discard(self._store, *past.ahead_of(self._job), self._job)
        return past

    def _compute(self, note: Handover, before: Tally) -> Ending | None:
        """Launch the ranks. `note` is what the next job must know if nothing comes of that."""
        in_vain = 0  # launches in a row that saved nothing
        repeats = 0  # those of them that died of no new slice
        last = before
        while True:
            self._successors.leave(note)
            status = self._launch(note)
            if self._fate is Fate.CANCEL:
                return _CANCELLED
            after = self._tally(note)
            killed = status not in (COMPLETE, BAD_INPUT, WORK_LEFT) and after.was_killed_since(last)
            if after.is_past(last):
                note = Handover(began_at=after, losses=1, redone=True)
                in_vain = repeats = 0
            else:
                in_vain += 1
                if after.suspects <= last.suspects:
                    repeats += 1
            if not killed or self._time_is_up():
                return self._judge(note, status, after.is_past(before), killed, after)
            if repeats >= MOST_DEATHS or in_vain >= _MOST_LAUNCHES:
                return Ending(
                    f"ranks keep being killed, and nothing more is saved. {after.cause}", FAILED
                )
            self._say("a rank was killed; starting again, with its slice last")
            last = after

    def _judge(
        self, note: Handover, status: int, advanced: bool, killed: bool, after: Tally
    ) -> Ending | None:
        """Decide, after the last launch, whether the chain ends or the next job takes over."""
        if after.complete:
            return _FINISHED
        if status == BAD_INPUT or (not self._fate and launching.writer(self._store)):
            return Ending("the run was refused, as the lines above say", BAD_INPUT)
        interrupted = self._time_is_up() or status == WORK_LEFT
        # An interrupted job may have been trying the failed points again.
        if not (after.untried or interrupted):
            return Ending(f"{after.failed:,} points failed; `poresweep status` says why", FAILED)
        if advanced:
            return self._hand_over(Handover(began_at=after, redone=True))
        if self._fate is Fate.LOSS or (killed and self._fate is None):
            return self._hand_over(replace(note, began_at=after))
        fix = "give it more time" if interrupted else f"the launcher's status was {status}"
        return Ending(f"this job made no progress; {fix}", FAILED)

    def _wait_for_writer(self, job: str | None) -> None:
        """Wait for the last job's ranks, which may still be saving after a node has failed."""
        if job and launching.writer_of(job, self._store):
            self._say(f"waiting until job {job} has left the store")
            while launching.writer_of(job, self._store) and not self._time_is_up():
                time.sleep(0.5)

    def _launch(self, note: Handover) -> int:
        """Run the ranks once, and return the launcher's exit status."""
        status = WORK_LEFT
        if not self._time_is_up():
            left = self._deadline - time.monotonic()
            run = launching.run_command(self._request_after(note), self._checkpoint_every, left)
            status = launching.launch(
                [*self._launcher, *run], self._job, self._store, self._must_stop
            )
        self._must_stop()
        self._fate = self._fate or fates.fate(self._job)
        return status

    def _must_stop(self) -> bool:
        """Act on Slurm's signals, and say whether the ranks must stop."""
        if self._terminated and not self._fate:
            # At once: Slurm kills this process too if the ranks are slow to save.
            self._fate = fates.fate(self._job) or Fate.LOSS
            if self._fate is Fate.CANCEL:
                self._cancel_successors(_CANCELLED.status)
        return self._warned or self._terminated

    def _time_is_up(self) -> bool:
        signalled = self._warned or self._terminated
        return signalled or self._fate is not None or time.monotonic() >= self._deadline

    def _hand_over(self, note: Handover) -> Ending | None:
        """See that two jobs wait behind this one, and leave them the note."""
        lost = self._fate is Fate.LOSS
        if not lost and fates.fate(self._job) is Fate.CANCEL:
            return _CANCELLED
        successors, states = self._successors, self._successors.read_queue()
        if successors.ids and states.get(successors.ids[0]) != "PENDING":
            # After a node's failure the next job may have started, and even ended.
            return None if lost or successors.ids[0] in states else _CANCELLED
        successors.forget(set(successors.ids) - states.keys())
        try:
            successors.queue_up_to(2)
        except SlurmError as error:
            if not successors.ids:
                fix = "submit again; --jobs queues several jobs from the login node"
                return Ending(f"no job is waiting, and none can be queued ({error}); {fix}", FAILED)
        successors.leave(replace(note, lost=lost))
        return None

    def _request_after(self, note: Handover) -> Request:
        """Return the request, without --redo once a job has carried that out."""
        return replace(self._request, redo=()) if note.redone else self._request

    def _tally(self, note: Handover) -> Tally:
        return tally(self._request_after(note))

    def _after_losses(self, past: Handover) -> Ending | None:
        """End a chain whose jobs keep dying, unless the last of them saved something."""
        why = f"{past.losses} jobs in a row died with nothing saved"
        if past.began_at is None:
            return Ending(why, FAILED)
        now = self._tally(past)
        # Some sites kill a whole job when one of its ranks outgrows its memory.
        hopeful = now.was_killed_since(past.began_at) and past.losses < MOST_DEATHS
        if now.is_past(past.began_at) or hopeful:
            return None
        return Ending(f"{why}. {now.cause}".strip(), FAILED)

    def _cancel_successors(self, status: int) -> None:
        try:
            self._successors.cancel(status)
        except (SlurmError, OSError) as error:
            self._say(f"can't cancel job {', '.join(self._successors.ids)}: {error}")

    def _say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # the log may be on the disk that is full
            click.echo(f"{time.strftime('%Y-%m-%d %H:%M:%S')} Job {self._job}: {text.rstrip('.')}.")
