"""Before a job begins, every rank says whether it can take part. This module is quick to import.

A rank that just left with its error would keep the others waiting for ever, since MPI starts only
when all ranks do.
"""

import contextlib
import sys
from dataclasses import dataclass

from poresweep.sweep.errors import PoresweepError
from poresweep.sweep.launch import launch
from poresweep.sweep.ranks import Ranks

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
    failing = sorted(rank for rank, found in errors.items() if found)
    if failing and (error := errors[failing[0]]) and len(failing) < ranks.size:
        error = type(error)(f"on rank {failing[0]}: {error}")
    for rank in range(1, ranks.size):
        ranks.send(rank, _Answer(error))
    ranks.flush()
    return error


def _answers(ranks: Ranks, count: int) -> dict[int, PoresweepError | None]:
    """Any other message is left over from an earlier job of the same processes."""
    answers: dict[int, PoresweepError | None] = {}
    while len(answers) < count:
        rank, message = ranks.receive(1.0, _POLL) or (0, None)
        if isinstance(message, _Answer):
            answers[rank] = message.error
    return answers


def withdraw(error: PoresweepError) -> PoresweepError:
    """Tell the other ranks of an error that came before MPI was started. Returns the job's own."""
    if launch().size != 1 and "mpi4py.MPI" not in sys.modules:
        with contextlib.suppress(PoresweepError):  # there is no MPI to tell them through
            return call(Ranks(), error) or error
    return error
