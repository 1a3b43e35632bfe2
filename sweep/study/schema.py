"""A whole study, checked before any work."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from poresweep.errors import BadKey, InputError
from poresweep.sweep.request import StudyLike
from poresweep.sweep.study.axes import SPELLINGS, Axis, read_axes, read_axis
from poresweep.sweep.study.checking import RunReader, inside, refuse_dropped_keys
from poresweep.sweep.study.fluid import Fluid
from poresweep.sweep.study.runs import Run
from poresweep.sweep.study.slurm import SlurmOptions
from poresweep.sweep.study.source import Source, read_source
from poresweep.sweep.tables import Scope, Table, Whole, suggestion

_FOR_SEVERAL_SEEDS = "for several samples, keep one seed and give a run replicas = 2 or more"


class _Tables(Table):
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    axes: dict[str, Any] = Field(default_factory=dict)
    medium: dict[str, Any] = Field(default_factory=dict)
    runs: dict[str, dict[str, Any]] = Field(default_factory=dict)
    fluid: Fluid | None = None
    slurm: SlurmOptions | None = None


@dataclass(frozen=True)
class Study:
    source: Source
    runs: dict[str, Run]
    slurm: SlurmOptions

    def named(self, option: str, names: Iterable[str]) -> set[str]:
        """The runs that a command-line option names."""
        for name in names:
            if name not in self.runs:
                problem = f"{self.source.name} has no such run; {suggestion(name, self.runs)}"
                raise InputError(f"{option} {name}: {problem}")
        return set(names)

    def remarks(self, names: Iterable[str]) -> list[str]:
        """What the media and methods of some runs have to say before the work, each line once."""
        runs = [self.runs[name] for name in names]
        lines = [line for run in runs for line in run.medium.at(run.first_point).remarks()]
        return [*dict.fromkeys(lines), *self.warnings(run.name for run in runs)]

    def warnings(self, names: Iterable[str]) -> list[str]:
        """Those of the remarks that are about settings which are probably not meant."""
        runs = [self.runs[name] for name in names]
        lines = [f"{run.name}: {line}" for run in runs for line in _remarks_on_settings(run)]
        return list(dict.fromkeys(lines))


def _remarks_on_settings(run: Run) -> Iterator[str]:
    """Each different setting is asked once, with the values and the first medium that it meets.

    A `pressure` axis is given under that name too, beside the μ that it means.
    """
    first, roles = run.first_point, run.method.uses
    pressures = {"pressure": run.axes["mu"].values} if run.by_pressure else {}
    for setting in itertools.product(*(run.axes[role].values.tolist() for role in roles)):
        point = first | dict(zip(roles, setting, strict=True))
        own = {role: replace(run.axes[role], values=np.array([point[role]])) for role in roles}
        values = replace(run, axes=run.axes | own).axis_values() | pressures
        yield from run.method.at(point).remarks(run.medium.at(point), values)


def load(study: StudyLike, overrides: Iterable[str] = ()) -> Study:
    """Read a study and check all of it. `InputError` names the file, the key and the fix."""
    source = read_source(study, overrides)
    try:
        return checked(source)
    except BadKey as fault:
        # A line break in a value must not break the message.
        one_line = BadKey(*(part.replace("\n", "\\n") for part in (fault.key, fault.problem)))
        raise InputError(f"{source.name}: {one_line}") from None


def checked(source: Source) -> Study:
    _Tables.read({"seed": source.tables.get("seed", 0)}, Scope(if_fixed=_FOR_SEVERAL_SEEDS))
    tables = _Tables.read(source.tables, Scope(if_fixed="for each value, write a study of its own"))
    if not tables.runs:
        raise BadKey("runs", 'is missing; add a table such as [runs.theory] with method = "cavity"')
    if len({name.casefold() for name in tables.runs}) < len(tables.runs):
        raise BadKey("runs", "two names differ only in letter case; rename one")
    with inside("axes"):
        axes = read_axes(tables.axes)
    if tables.fluid and (T := tables.fluid.reduced_temperature()):
        given = axes.setdefault("T", read_axis("T", T))
        if not given.is_dimension and not math.isclose(given.values[0], T, rel_tol=1e-3):
            problem = f"means T = {T:.6g}, but [axes] has T = {given.values[0]:g}; keep one of them"
            raise BadKey("fluid.temperature", problem)
    runs = {}
    kept: dict[Any, Any] = {}
    for name, table in tables.runs.items():
        reader = RunReader(name, table, source.folder, kept)
        runs[name] = reader.read(tables.seed, axes, tables.medium, tables.fluid)
        with inside("runs", name):
            _refuse_unused(reader.axis_overrides, [runs[name]])
    refuse_dropped_keys(tables.medium, runs.values())
    _refuse_unused(axes, list(runs.values()))
    return Study(source, runs, tables.slurm or SlurmOptions.read({}))


def _refuse_unused(axes: dict[str, Axis], runs: list[Run]) -> None:
    for role in axes:
        if role not in SPELLINGS and not any(role in run.axes for run in runs):
            fix = "put it in an expression, or remove it"
            fix = f"remove it, and {_FOR_SEVERAL_SEEDS}" if role == "seed" else fix
            raise BadKey(f"axes.{role}", f"no run uses this axis; {fix}")
