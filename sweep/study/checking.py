"""From the tables of one run to a `Run` that is checked at every point."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from poresweep import registry
from poresweep.errors import BadKey, InputError
from poresweep.sweep.media import MEDIA
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import METHODS
from poresweep.sweep.methods.base import Method
from poresweep.sweep.study import reserved
from poresweep.sweep.study.axes import SPELLINGS, Axis, read_axes
from poresweep.sweep.study.fluid import Fluid
from poresweep.sweep.study.runs import Point, Run, Template
from poresweep.sweep.tables import shown, suggestion

MOST_POINTS = 100_000_000
MOST_VARIANTS = 200_000

_ARRAYS = ("temperature", "beta", "kelvin", "mu", "pressure", "done", "failed")  # beside results
_BARRED_IN_MEDIA = dict.fromkeys(SPELLINGS, "a medium is the same at every T and mu")
_BARRED_IN_SETTINGS = {
    **dict.fromkeys(["mu", "pressure"], "a run's settings are the same at every mu"),
    **dict.fromkeys(["beta", "temperature"], "expressions call the temperature T"),
}


@contextlib.contextmanager
def inside(*tables: str) -> Iterator[None]:
    """Prefix the key of a fault with the tables around it."""
    try:
        yield
    except BadKey as fault:
        raise fault.inside(*tables) from None


class RunReader:
    """Reads `[runs.NAME]` over the shared axes and medium, and knows where each key stood."""

    def __init__(
        self, name: str, table: Mapping[str, Any], folder: Path, kept: dict[Any, Any]
    ) -> None:
        self._name = name
        self._kept = kept  # what the runs' media have read from files
        self._folder = folder
        self._settings = dict(table)
        with inside("runs", name):
            if not re.fullmatch(r"[^\W_][\w-]{0,63}", name):
                raise BadKey("", "name a run with up to 64 letters, digits, _ and -")
            for key in SPELLINGS.keys() & self._settings.keys():
                raise BadKey(key, f"is an axis; give it to this run as axes = {{ {key} = ... }}")
            if isinstance(table.get("replicas"), list):
                raise BadKey("replicas", "must be one number, the count; they are labelled from 0")
            self._medium_overrides = self._subtable("medium")
            with inside("axes"):
                self.axis_overrides = read_axes(self._subtable("axes"))

    def _subtable(self, key: str) -> dict[str, Any]:
        table = self._settings.pop(key, {})
        if not isinstance(table, dict):
            raise BadKey(key, f"must be a table such as {key} = {{ ... }}, not {shown(table)}")
        return table

    def read(
        self, seed: int, axes: Mapping[str, Axis], medium: Mapping[str, Any], fluid: Fluid | None
    ) -> Run:
        axes = {**axes, **self.axis_overrides}
        first = {role: axis.values[0].item() for role, axis in axes.items() if role != "mu"}
        with self._located():
            method = self._method()
            method.discover(first)
            with inside("medium"):
                media = self._medium(medium)
                media.discover({role: value for role, value in first.items() if role != "T"})
        used_axes = self._axes(axes, method, media, first)
        named = [("method", method.kind), ("medium", media.kind), *method.at(first).named_parts()]
        extensions = tuple(found for part in named if (found := registry.find(*part)))
        run = Run(self._name, seed, used_axes, method, media, fluid, extensions)
        self._check_axes(run)
        values = run.axis_values()
        for point in run.variants():
            with self._located(point):
                self._check_variant(run, point, values)
        return run

    @contextlib.contextmanager
    def _located(self, point: Point | None = None) -> Iterator[None]:
        """Give a fault the key under which the user wrote it, and the point where it arose."""
        try:
            yield
        except BadKey as fault:
            table, key, *_ = [*fault.key.split("."), ""]
            own = {"medium": self._medium_overrides, "axes": self.axis_overrides}
            if table not in own or key in own[table]:
                fault = fault.inside("runs", self._name)
            at = ", ".join(f"{name} = {shown(value)}" for name, value in (point or {}).items())
            problem = f"{fault.problem} (at {at})" if at else fault.problem
            raise type(fault)(fault.key, problem) from None

    def _method(self) -> Template[Method]:
        table = dict(self._settings)
        kind, location = _pop_choice(table, "method", "method", METHODS)
        return Template(kind, location, table, self._folder, _BARRED_IN_SETTINGS)

    def _medium(self, shared: Mapping[str, Any]) -> Template[Medium]:
        table = {**shared, **self._medium_overrides}
        kind, location = _pop_choice(table, "kind", "medium", MEDIA)
        if kind != shared.get("kind"):
            # A medium of another kind inherits only the keys that it has.
            known = {*_keys_of(kind), *self._medium_overrides}
            table = {key: value for key, value in table.items() if key in known}
        return Template(kind, location, table, self._folder, _BARRED_IN_MEDIA, self._kept)

    def _axes(
        self,
        available: Mapping[str, Axis],
        method: Template[Method],
        medium: Template[Medium],
        first: Point,
    ) -> dict[str, Axis]:
        """The axes that the run uses, in the store's order."""
        settings = method.at(first)
        used = {*settings.needs, *method.uses, *medium.uses}
        if "mu" in used and "mu" in available and available["mu"].name == "pressure":
            used.add("T")
        for role in sorted(used - available.keys()):
            spellings = [key for key in SPELLINGS if SPELLINGS[key] == role]
            typed = [key for key in available if key.lower() in map(str.lower, spellings)]
            fix = f"rename {typed[0]}" if typed else "add it"
            raise BadKey(f"axes.{role}", f"is missing, and the run {self._name} needs it; {fix}")
        order = sorted(used, key=lambda role: (role != "T", role != "mu", role))
        axes = {role: available[role] for role in order}
        for name, values in settings.own_axes().items():
            axes[name] = Axis(name, np.unique(np.array(values)), not isinstance(values, str))
        return axes

    def _check_axes(self, run: Run) -> None:
        method = run.method.at(run.first_point)
        with self._located():
            if run.by_pressure and run.fluid is None:
                raise BadKey("axes.pressure", "needs a [fluid] table; add one, or give mu")
            if "T" in run.axes and run.axes["T"].values[0] == 0:
                if not method.takes_zero_temperature:
                    raise BadKey("axes.T", f"must be above 0 for {run.method.kind}, not 0")
                if run.by_pressure:
                    raise BadKey("axes.T", "must be above 0 with a pressure axis; give mu")
            for role in set(method.whole_axes()).intersection(run.method.uses):
                raise BadKey("", f"{run.method.kind} takes all of {role}, so no setting may use it")
            if run.points > MOST_POINTS:
                raise BadKey(
                    "", f"has {run.points:,} points, above {MOST_POINTS:,}; shorten an axis"
                )
            if math.prod(len(run.axes[role]) for role in run.varying) > MOST_VARIANTS:
                raise BadKey("", f"has over {MOST_VARIANTS:,} media and settings; shorten an axis")

    def _check_variant(self, run: Run, point: Point, values: Mapping[str, Any]) -> None:
        method = run.method.at(point)
        with inside("medium"):
            medium = run.medium.at(point)
            if "replica" in run.axes:
                medium.check_sample()
        if method.own_axes() != run.method.at(run.first_point).own_axes():
            raise BadKey("replicas", "must be the same at every point; use one run for each number")
        method.check(medium, values)
        method.check_between(lambda **axes: run.medium.at({**point, **axes}), values)
        results = [
            result.name for result in (*method.variables(medium), *method.dimensions(medium))
        ]
        for name in run.axes.keys() & results:
            raise BadKey(f"axes.{name}", f"this name {reserved.RESULT}; choose another")
        _refuse_case_twins(run, results)


def _refuse_case_twins(run: Run, results: list[str]) -> None:
    """Each name is a folder of the store, and on macOS `N` and `n` would be the same one."""
    taken = {name.lower(): name for name in (*results, *_ARRAYS)}
    for name in [role for role in run.axes if role not in SPELLINGS]:
        if (twin := taken.setdefault(name.lower(), name)) != name:
            raise BadKey(
                f"axes.{name}",
                f"differs from {twin} only in letter case, which some disks ignore; rename it",
            )


def _keys_of(kind: str) -> list[str]:
    medium: type[Medium] = registry.resolve("medium", kind, MEDIA)
    return medium.known_keys()


def refuse_dropped_keys(shared: Mapping[str, Any], runs: Iterable[Run]) -> None:
    """A key of `[medium]` that no run inherits must still be known: it may be a misspelt one."""
    kinds = {run.medium.kind for run in runs}
    if shared.get("kind") in registry.names("medium", MEDIA):
        with inside("medium"):
            kinds.add(_pop_choice(dict(shared), "kind", "medium", MEDIA)[0])
    known = ["kind", *(key for kind in sorted(kinds) for key in _keys_of(kind))]
    for key in shared:
        if key not in known:
            raise BadKey(f"medium.{key}", f"unknown key; {suggestion(key, known)}")


def _pop_choice(
    table: dict[str, Any], key: str, role: str, own: Mapping[str, str]
) -> tuple[str, str]:
    """Take the name of a method or a medium from a table. Return it, and where its class is."""
    choices = registry.names(role, own)
    if key not in table:
        for typed in table:
            if suggestion(typed, [key]).startswith("did you mean"):
                raise BadKey(typed, f"unknown key; {suggestion(typed, [key])}")
        raise BadKey(key, f"is missing; choose from {', '.join(choices)}")
    choice = table.pop(key)
    if not isinstance(choice, str) or choice not in choices:
        raise BadKey(key, f"{shown(choice)} is unknown; {suggestion(choice, choices)}")
    try:
        if extension := registry.find(role, choice):
            extension.load()
            return choice, extension.location
    except InputError as error:
        raise BadKey(key, str(error)) from None
    return choice, own[choice]
