"""The messages that rank 0 and the workers send each other. Rank 0 is a worker too."""

from dataclasses import dataclass, field

from poresweep.errors import PoresweepError
from poresweep.sweep.outcome import Outcome
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging
from poresweep.sweep.study.runs import Run

# From rank 0, which also sends each `Order`.


@dataclass(frozen=True)
class Job:
    """This is all that a worker has to know before its first slice."""

    store: Store
    staging: Staging
    runs: dict[str, Run]
    layouts: dict[str, Layout]
    checkpoint_every: float


@dataclass(frozen=True)
class Alive:
    """Rank 0 is still there."""


@dataclass(frozen=True)
class End:
    """Every rank has saved, and may leave."""

    result: Outcome | PoresweepError


# To rank 0.


@dataclass(frozen=True)
class Working:
    """The worker has done this fraction of its slice."""

    fraction: float


@dataclass(frozen=True)
class Saved:
    """The slice has a checkpoint that is further on than where it began."""


@dataclass(frozen=True)
class Warn:
    """Rank 0 is to log this warning."""

    text: str


@dataclass
class Report:
    """A worker is free again."""

    finished: bool = False  # and not stopped half way
    fraction: float = 0.0
    seconds: float = 0.0  # of computing, without the writing of results
    failed_share: float = 0.0  # of the slice's tasks
    reasons: list[str] = field(default_factory=list)
    error: PoresweepError | None = None  # that ends the job


# Both ways.


@dataclass(frozen=True)
class Halt:
    """The job is to save its work and end."""

    reason: str
