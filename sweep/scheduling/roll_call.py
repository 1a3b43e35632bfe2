"""Before a job begins, every rank says whether it can take part. This module is quick to import.

A rank that just left with its error would keep the others waiting for ever, since MPI starts only
when all ranks do.
"""

import contextlib
import os
import sys
import time
from dataclasses import dataclass

from poresweep.errors import PoresweepError
from poresweep.sweep.scheduling.launch import launch
from poresweep.sweep.scheduling.ranks import Ranks

_POLL = 0.002


@dataclass(frozen=True)
class _Answer:
    error: PoresweepError | None


def call(ranks: Ranks, error: PoresweepError | None = None) -> PoresweepError | None:
    """Give this rank's error, if it has one. Every rank gets back the same one, or None."""
    if ranks.rank > 0:
        ranks.send(0, _Answer(error))
        return _answers(ranks, 1)[0]
    errors = {0: error} | _answers(ranks, ranks.size - 1)
    failing = {rank: found for rank, found in errors.items() if found}
    if failing:
        first = min(failing)
        error = failing[first]
        if len(failing) < ranks.size:
            error = type(error)(f"on rank {first}: {error}")
    for rank in range(1, ranks.size):
        ranks.send(rank, _Answer(error))
    ranks.flush()
    return error


def _answers(ranks: Ranks, count: int) -> dict[int, PoresweepError | None]:
    """Wait for so many answers. Other messages are left over from an earlier job."""
    answers: dict[int, PoresweepError | None] = {}
    while len(answers) < count:
        rank, message = ranks.receive(1.0, _POLL) or (0, None)
        if isinstance(message, _Answer):
            answers[rank] = message.error
    return answers


def withdraw(error: PoresweepError) -> PoresweepError:
    """Tell the other ranks of an error that came before MPI started, and return the job's."""
    if launch().size != 1 and "mpi4py.MPI" not in sys.modules:
        with contextlib.suppress(PoresweepError):  # there is no MPI to tell them through
            return call(Ranks(), error) or error
    return error


def is_cut_off() -> bool:
    """Tell whether this rank has no MPI, under a launcher through which it can end the job."""
    can_end = "OMPI_COMM_WORLD_RANK" in os.environ or _hydra_socket() is not None
    return can_end and launch().size != 1 and "mpi4py.MPI" not in sys.modules


def end_job(status: int) -> None:
    """Ask MPICH's or Intel's launcher to end all ranks. Open MPI's does so when one fails."""
    if (socket := _hydra_socket()) is not None:
        time.sleep(0.5)  # for the launcher to pass on what this rank has printed
        with contextlib.suppress(OSError):
            os.write(socket, f"cmd=abort exitcode={status}\n".encode())


def _hydra_socket() -> int | None:
    """Return this rank's connection to Hydra, the launcher of MPICH and Intel MPI."""
    descriptor = os.getenv("PMI_FD", "")
    return int(descriptor) if descriptor.isdigit() and "MPI_LOCALRANKID" in os.environ else None
