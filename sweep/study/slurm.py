"""The `[slurm]` table."""

import math
import re
import shlex
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from poresweep.errors import BadKey, InputError
from poresweep.sweep.durations import parse_duration
from poresweep.sweep.tables import Table, Whole, shown

_USUAL_WARNING = 120  # seconds; a short job gets a sixth of its time instead
_LONGEST_WARNING = 65535  # seconds, the most that Slurm takes
# Seconds before the warning: Slurm checks the time twice a minute, and warns early.
_LEAST_WORKING_TIME = 45

# The options of sbatch that have a key of their own, and those that would break a chain of jobs.
_KEYS = {
    "nodes": "nodes",
    "ntasks": "tasks",
    "time": "time",
    "partition": "partition",
    "account": "account",
    "signal": "warning",
}
_BARRED = (
    *("array", "clusters", "hold", "job-name", "open-mode", "output"),
    *("requeue", "test-only", "wait", "wrap"),
)


def one_line(text: str) -> str:
    """Return the text, or refuse it if a batch script can't hold it."""
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", text):
        raise InputError(
            f"{text!r} has a line break or another character that a batch script can't hold; "
            "remove it"
        )
    return text


def _text(value: object) -> str:
    """Read a text, or a number in its place, which an account often is."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"must be text in quotes, not {shown(value)}")
    if not str(value).strip():
        raise InputError("is empty; fill it in, or remove it")
    return one_line(str(value).strip())


def _seconds(value: object) -> int:
    return math.ceil(parse_duration(_text(value)))


def _whole_minutes(seconds: int) -> int:
    return 60 * math.ceil(seconds / 60)


def _listed(value: object) -> object:
    """Take one text as a list of one."""
    return [value] if isinstance(value, str) else value


def _command(text: str) -> str:
    """Return a command line, or refuse one that a shell couldn't split into words."""
    try:
        shlex.split(text)
    except ValueError:
        raise InputError(f"{shown(text)} has an open quote; close it") from None
    return text


def _option(text: str) -> str:
    """Return an option of sbatch as `--name` or `--name=value`, unless it is for us to set."""
    parts = re.fullmatch(r"--([a-z][\w-]*)(?:(?:=|\s+)(.+))?", text)
    if not parts or re.search(r"\s--[a-z]", text):
        raise InputError(
            f'{shown(text)} is not one long option of sbatch; write ["--mem=8G", "--exclusive"]'
        )
    name, value = parts.groups()
    # sbatch takes any beginning of a name.
    if ours := [option for option in (*_KEYS, *_BARRED) if option.startswith(name)]:
        option = ours[0]
        fix = f"use the key {_KEYS[option]}" if option in _KEYS else "remove it"
        raise InputError(f"--{option} is for `submit` to decide; {fix}")
    return f"--{name}={value}" if value else f"--{name}"


Text = Annotated[str, BeforeValidator(_text)]
Seconds = Annotated[int, BeforeValidator(_seconds)]
Count = Annotated[Whole, Field(ge=1, le=10_000_000)]
Option = Annotated[Text, AfterValidator(_option)]


class SlurmOptions(Table):
    """How to queue a study. It never changes the results."""

    nodes: Count | None = None
    tasks: Count | None = None  # on all nodes together
    time: Annotated[Seconds, AfterValidator(_whole_minutes)] = 3600
    warning: Seconds | None = None
    jobs: Annotated[Whole, Field(ge=1, le=100)] = 2  # that `submit` queues; they queue the others
    partition: Text | None = None
    account: Text | None = None
    modules: Annotated[tuple[Text, ...], BeforeValidator(_listed)] = ()
    launcher: Annotated[Text, AfterValidator(_command)] | None = None
    options: Annotated[tuple[Option, ...], BeforeValidator(_listed)] = ()

    @property
    def seconds_to_save(self) -> int:
        """The time between the warning and the time limit."""
        return self.warning or min(_USUAL_WARNING, self.time // 6)

    def value(self, *names: str) -> str | None:
        """Return the last value that `options` gives to any of these, spelled in full or not."""
        for option in reversed(self.options):
            beginning, _, value = option.removeprefix("--").partition("=")
            if any(name.startswith(beginning) for name in names):
                return value
        return None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nodes and self.tasks and self.tasks < self.nodes:
            problem = f"counts the ranks on all nodes together, so it must be at least {self.nodes}"
            raise BadKey("tasks", problem)
        longest = min(self.time - _LEAST_WORKING_TIME, _LONGEST_WARNING)
        if self.seconds_to_save > longest:
            raise BadKey("warning", f'leaves a job no time to work; give at most "{longest}s"')
        return self
