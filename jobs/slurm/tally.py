"""How far a store has come. A chain judges its jobs by this, since launchers garble the status."""

import multiprocessing
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import NamedTuple

from poresweep.errors import PoresweepError
from poresweep.sweep.request import Request


class Tally(NamedTuple):
    """A tally counts the chosen runs' points, and the slices during which ranks were killed.

    A handover keeps it as a list, so the order of the fields stays.
    """

    done: int
    failed: int
    saved: float  # the points in checkpoints, each weighted by how far it has come
    untried: int
    suspects: int = 0  # the slices during which ranks were killed
    deaths: int = 0  # summed over them
    cause: str = ""  # sentences that name them, and the fix

    @property
    def complete(self) -> bool:
        return not (self.failed or self.untried)

    def is_past(self, earlier: "Tally") -> bool:
        """Tell whether anything more has been stored or saved."""
        return (
            self.done > earlier.done or self.failed > earlier.failed or self.saved > earlier.saved
        )

    def was_killed_since(self, earlier: "Tally") -> bool:
        """Tell whether ranks have died in mid-slice since an earlier tally."""
        # Progress clears the earlier suspects, so then any death that is counted is a new one.
        known = 0 if self.is_past(earlier) else earlier.deaths
        return self.deaths > known and self.untried > 0


def tally(request: Request) -> Tally:
    """Count in a process of its own, so that the study's media take no memory from the ranks."""
    import poresweep.sweep.survey  # noqa: F401 - once for all counts

    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as counter:
        try:
            return counter.submit(_count, request).result()
        except BrokenExecutor:
            raise PoresweepError(
                "reading the study got its process killed; ask for more memory, "
                "as with --option=--mem-per-cpu=8G"
            ) from None


def _count(request: Request) -> Tally:
    from poresweep.sweep.scheduling import kills
    from poresweep.sweep.survey import opened, survey

    study, store, chosen = opened(request)
    surveys = survey(study, store, request.redo)
    runs = [surveys[name] for name in chosen]
    left = sum(int(run.left.sum()) for run in runs)
    failed = sum(int((run.left & run.flags.failed).sum()) for run in runs)
    saved = sum(order.points * order.fraction for run in runs for order in run.orders())
    suspects = [suspect for suspect in kills.suspects(store) if suspect.run in chosen]
    return Tally(
        done=sum(run.run.points for run in runs) - left,
        failed=failed,
        saved=saved,
        untried=left - failed,
        suspects=len(suspects),
        deaths=sum(suspect.deaths for suspect in suspects),
        cause=" ".join(kills.notes(suspects)),
    )
