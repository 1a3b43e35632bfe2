"""What every method offers, and what it is given.

To a method the axes are `T`, `mu`, the user's own, and those that it adds itself (`start`,
`replica`), whatever the store calls them. It takes some of them *whole*. A *task* is one value of
each of the others, and a slice is one task or a block of them.
"""

from abc import abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Protocol

from numpy.typing import ArrayLike
from pydantic import Field

from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.tables import Table, Whole
from poresweep.variables import Dimension, Variable

Task = Mapping[str, Any]
State = Mapping[str, Array]  # of one task, in a checkpoint
Results = Mapping[str, ArrayLike]  # of one task, by variable; one that is left out is NaN

Replicas = Annotated[Whole, Field(ge=1, le=100_000, exclude=True)]
Padding = Annotated[Whole, Field(ge=1, le=1000, exclude=True)]


class Slice(Protocol):
    """Tasks that have the same settings, medium and sample."""

    @property
    def seed(self) -> int: ...

    @property
    def tasks(self) -> Sequence[Task]:
        """Only those that are still to do."""

    def whole(self, axis: str) -> Floats:
        """All stored values of an axis that the method takes whole, rising."""

    def medium(self, **axes: float) -> Medium:
        """The slice's medium, or the one at other values of the user's axes."""

    def sample(self) -> Sample:
        """The sample of the slice's `replica`, checked against the store's record of it."""

    def saved(self) -> Sequence[State | None]:
        """Each task's latest checkpoint. They need not come from the same slice or moment."""


@dataclass(frozen=True)
class Pause:
    """A moment at which a computation can be saved or dropped."""

    fraction: float  # of the slice's work that is done
    save: Callable[[], Sequence[State | None]] | None = None  # by task; called before it goes on


# It pauses a few times a second, and returns each task's results or the reason why it has none.
# Neither where it pauses nor where it was resumed may change a bit of the results.
Computation = Generator[Pause, None, Sequence[Results | Exception]]


@dataclass(frozen=True)
class Cost:
    """Of one slice."""

    seconds: float  # on one core of a current CPU
    memory: float  # bytes, above those of an idle rank
    rough: str = ""  # how far off the time can be and why, if by more than a factor of 2


class Method(Table):
    """A `[runs.NAME]` table, without `method`, `axes` and `medium`, at one point of the axes."""

    needs: ClassVar[tuple[str, ...]] = ("T", "mu")
    takes_zero_temperature: ClassVar[bool] = False
    kind: ClassVar[type | None] = None  # an extension's own `Kind`, for the analysis

    def named_parts(self) -> list[tuple[str, str]]:
        """Return the role and the name of each further class that the settings name."""
        return []

    def own_axes(self) -> Mapping[str, str | Sequence[str] | Sequence[int]]:
        """`start` and `replica`, if it has them. A sequence is a dimension, a string a constant.

        Their keys are declared with `exclude=True`, since adding values only extends a run.
        """
        return {}

    def whole_axes(self) -> tuple[str, ...]:
        """The axes of which each task takes all values."""
        return ()

    def block(self, medium: Medium) -> tuple[int, tuple[str, ...]]:
        """The most tasks in a slice, and the axes in which they may differ, preferred first.

        The runner leaves out any axis that the settings use.
        """
        return 1, ()

    def check(self, medium: Medium, axes: Mapping[str, Array]) -> None:
        """Raise `BadKey` for what can't be computed. Keys of the medium start with `medium.`."""

    def check_between(self, medium_at: Callable[..., Medium], axes: Mapping[str, Array]) -> None:
        """As `check`, for a method that also reads the medium between the values of an axis."""

    def remarks(self, medium: Medium, axes: Mapping[str, Array]) -> list[str]:
        """Warnings about settings that are legal but probably not meant. They precede the work."""
        return []

    def flags(self) -> Mapping[str, str]:
        """The results that are 0 where a point is not to be trusted, each with what to do then.

        In that advice, `{run}` stands for the run's name.
        """
        return {}

    def attributes(self, medium: Medium) -> Mapping[str, Any]:
        """JSON for the attributes of the run's group. It is taken at the first point."""
        return {}

    @abstractmethod
    def variables(self, medium: Medium) -> Sequence[Variable]:
        """The results."""

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        """The dimensions of the results that are not axes. The store takes their union."""
        return ()

    @abstractmethod
    def cost(self, work: Slice) -> Cost:
        """An estimate from the settings alone, in microseconds: it never builds a sample."""

    def calibrate(self, work: Slice) -> float:
        """The factor by which this CPU is slower than `cost` says, from a second's trial."""
        return 1.0

    @abstractmethod
    def compute(self, work: Slice) -> Computation:
        """Do the slice's tasks, going on from their checkpoints."""
