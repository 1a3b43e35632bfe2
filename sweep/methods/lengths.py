"""The keys that may make a simulation longer, for every method that averages over time."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, ClassVar, Self

import pydantic
from pydantic import Field

from poresweep.errors import BadKey
from poresweep.sweep.methods.lengthening import Lengthenable
from poresweep.sweep.methods.observable import Observe
from poresweep.sweep.methods.stages import Stages
from poresweep.sweep.tables import Flag, Positive, Table, Whole, closest, shown, suggestion
from poresweep.variables import Variable
from poresweep.variables.common import ANCHOR_ERR

_EXAMPLE = "until = { rho_err = 1e-4, at_most = 1e7 }"

# After M MCSS on N cells, the square of one of these errors is about `_NOISE_OF_A_CELL`/NM. That is
# so in a fluid that is neither dilute nor close to a critical point.
_ERRORS_OF_MEANS = ("rho_err", "loading_err", "energy_err")
_NOISE_OF_A_CELL = 10.0


class Until(Table):
    """The table `until`: the errors to reach, under their results' names, and the longest run."""

    model_config = pydantic.ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Positive] = Field(init=False)

    at_most: Annotated[Whole, Field(ge=2)]
    metastable: Flag = False  # whether a point may stop in a state that depends on its start

    @property
    def targets(self) -> dict[str, float]:
        """The largest error that is wanted of each result that is named."""
        return dict(self.__pydantic_extra__)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        """Refuse what can't be the name of an error. Only the method knows which errors it has."""
        if not isinstance(table, Mapping):
            raise BadKey("", f"must be a table, not {shown(table)}; write {_EXAMPLE}")
        for key in table:
            if key not in cls.model_fields and not str(key).endswith("_err"):
                meant = closest(key, [*cls.model_fields, "rho_err", "energy_err"])
                fix = f'did you mean "{meant}"?' if meant else "give at_most, and results in _err"
                raise BadKey(str(key), f"unknown key; {fix}")
        if not table.keys() - cls.model_fields.keys():
            raise BadKey("", f"names no error to reach; write {_EXAMPLE}")
        if "at_most" not in table:
            raise BadKey("at_most", f"is missing; give the most MCSS to measure, as in {_EXAMPLE}")
        return table


class TimeAveraging(Lengthenable):
    """A method whose chains equilibrate and then measure, for a set time or up to a set error."""

    growing_keys: ClassVar[tuple[str, ...]] = ("equilibrate", "measure", "until", "observe")

    equilibrate: Annotated[Whole, Field(ge=0)] = 1000
    measure: Annotated[Whole, Field(ge=2)] = 10_000
    until: Until | None = None
    keep_states: Annotated[Flag | None, Field(exclude=True)] = None
    observe: Observe = ()

    @cached_property
    def stages(self) -> Stages:
        """The lengths at which a point is judged. Without `until` there is just one."""
        if self.until is None:
            return Stages(self.measure, self.measure, {})
        until = self.until
        return Stages(self.measure, until.at_most, until.targets, not until.metastable)

    @property
    def longest_key(self) -> str:
        """The key that sets `stages.at_most`, for a message that says to lower it."""
        return "until.at_most" if self.until else "measure"

    @property
    def keys_to_raise(self) -> str:
        """The keys that make the run longer, for a message that says to raise them."""
        return "until.at_most" if self.until else "equilibrate and measure"

    def guessed_length(self, cells: int) -> int:
        """Return the MCSS that a point will measure. With `until` that is a guess, for `cost`."""
        stages = self.stages
        of_means = [error for name, error in stages.targets.items() if name in _ERRORS_OF_MEANS]
        needed = [_NOISE_OF_A_CELL / cells / error / error for error in of_means]
        if len(needed) < len(stages.targets):
            needed.append(stages.guessed_end)
        return stages.end_after(max([stages.measure, *needed]))

    @property
    def doubt_of_length(self) -> str:
        """How far off `guessed_length` can be, as `Cost.rough` has it, or nothing."""
        if len(self.stages.ends) <= 2:
            return ""
        least, most = self.stages.ends[1], self.stages.at_most
        return f"until lets each point measure for anything from {least:,} to {most:,} MCSS"

    def named_parts(self) -> list[tuple[str, str]]:
        return [("observable", name) for name in self.observe]

    def check_targets(self, variables: Iterable[Variable]) -> None:
        """Refuse an `until` that names anything but a thermal error among these results."""
        errors = [v.name for v in variables if v.name.endswith("_err") and v != ANCHOR_ERR]
        for name in self.stages.targets:
            if name == ANCHOR_ERR.name:
                raise BadKey(f"until.{name}", "doesn't fall in a longer run; name a thermal error")
            if name not in errors:
                problem = f"is no result of this run; choose from {', '.join(errors)}"
                if closest(name.removesuffix("_err"), [e.removesuffix("_err") for e in errors]):
                    problem = f"is no result of this run; {suggestion(name, errors)}"
                raise BadKey(f"until.{name}", problem)

    def flags(self) -> Mapping[str, str]:
        return {
            "equilibrated": "They still drifted or were too short, and the analysis leaves them "
            f"out. Raise {self.keys_to_raise}, and repeat the command.",
            "target_met": "They reached until.at_most before they had settled within the errors "
            "that until asks for, or they still depended on their start. Raise at_most, and repeat "
            "the command. In a new run, until.metastable = true accepts the branches of a loop.",
        }

    def wants_states_kept(self) -> bool | None:
        return self.keep_states

    def shortfall(self, earlier: Self) -> str | None:
        lengths = {
            "equilibrate": (earlier.equilibrate, self.equilibrate),
            "measure": (earlier.measure, self.measure),
        }
        if earlier.until and self.until:
            lengths["until.at_most"] = (earlier.until.at_most, self.until.at_most)
        for key, (was, now) in lengths.items():
            if now < was:
                return f"{key} is lowered from {was:,} to {now:,}"
        if removed := set(earlier.observe) - set(self.observe):
            return f'"{min(removed)}" is removed from observe'
        if earlier.until and not self.until:
            return "until is removed"
        if earlier.stages.compares_starts and not self.stages.compares_starts:
            return "until.metastable is switched on"
        for name, error in earlier.stages.targets.items():
            if name not in self.stages.targets:
                return f"until.{name} is removed"
            if self.stages.targets[name] > error:
                return f"until.{name} is loosened from {error:g} to {self.stages.targets[name]:g}"
        return None

    @pydantic.model_validator(mode="after")
    def _check_longest(self) -> Self:
        if self.until and self.until.at_most < self.measure:
            problem = f"must be at least measure, which is {self.measure:,}"
            raise BadKey("until.at_most", f"{problem}; raise it, or lower measure")
        return self
