"""One run of a study: a method and a medium, over the axes that they use."""

import itertools
import math
import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from poresweep.kernels.arrays import Array, Floats
from poresweep.registry import Extension
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Method
from poresweep.sweep.study.axes import Axis
from poresweep.sweep.study.fluid import Fluid
from poresweep.sweep.tables import Scope, Table, shown

T = TypeVar("T", bound=Table)
Point = Mapping[str, Any]  # one value of each axis, by its role


@dataclass
class Template(Generic[T]):
    """A table with its expressions, which can be read at any point."""

    kind: str  # the name of the medium or the method
    location: str  # of its class
    table: dict[str, Any]
    folder: Path
    barred: Mapping[str, str]
    kept: dict[Any, Any] = field(default_factory=dict)  # see `Scope.once`; runs may share it
    uses: tuple[str, ...] = ()  # the axes in its expressions
    _readings: dict[tuple[Any, ...], T] = field(default_factory=dict)
    _formulae: dict[str, str] = field(default_factory=dict)

    def discover(self, point: Point) -> None:
        """Read it once, to learn which of the point's axes it uses."""
        scope = Scope(point, self.folder, self.barred, kept=self.kept)
        reading = self._read(scope)
        self.uses = tuple(sorted(scope.used))
        self._readings[tuple(point[name] for name in self.uses)] = reading
        self._formulae = {
            text: found.text for text, found in scope.seen.items() if found.names & scope.used
        }

    def at(self, point: Point) -> T:
        values = tuple(point[name] for name in self.uses)
        if values not in self._readings:
            used = dict(zip(self.uses, values, strict=True))
            scope = Scope(used, self.folder, self.barred, kept=self.kept)
            self._readings[values] = self._read(scope)
        return self._readings[values]

    def meaning(self, point: Point) -> dict[str, str]:
        """Its values at one point, and its expressions over the axes."""
        values = {key: shown(value) for key, value in leaves(self.at(point).meaning())}
        return values | {
            key: shown(self._formulae[value])
            for key, value in leaves(self.table)
            if isinstance(value, str) and value in self._formulae
        }

    def _read(self, scope: Scope) -> T:
        model: type[T] = pkgutil.resolve_name(self.location)
        return model.read(self.table, scope)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_readings": {}, "kept": {}}


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping | list) and (value or not path):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(item, (*path, str(key)))
    else:
        yield ".".join(path), value


@dataclass(frozen=True)
class Run:
    """A checked run. Its axes are keyed by role, so `mu` may hold pressures."""

    name: str
    seed: int
    axes: dict[str, Axis]
    method: Template[Method]
    medium: Template[Medium]
    fluid: Fluid | None
    extensions: tuple[Extension, ...] = ()  # as the process that read the study found them

    @property
    def first_point(self) -> dict[str, Any]:
        return {role: axis.values[0].item() for role, axis in self.axes.items()}

    @property
    def points(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def by_pressure(self) -> bool:
        return "mu" in self.axes and self.axes["mu"].name == "pressure"

    @property
    def varying(self) -> list[str]:
        """The axes along which the settings or the medium change."""
        return sorted({*self.method.uses, *self.medium.uses})

    def variants(self) -> Iterator[dict[str, Any]]:
        """One point for each different pair of settings and medium."""
        roles = self.varying
        for values in itertools.product(*(self.axes[role].values.tolist() for role in roles)):
            yield dict(zip(roles, values, strict=True))

    def tables(self) -> dict[str, Any]:
        """The medium and the settings, as they were written."""
        medium = {"kind": self.medium.kind, **self.medium.table}
        return {"medium": medium, "settings": self.method.table}

    def mu(self, values: Any, T: Any) -> Floats:
        """The chemical potential at values of the `mu` axis."""
        if self.fluid is not None and self.by_pressure:
            values = self.fluid.mu(values, T)
        return np.asarray(values, dtype=float)

    def axis_values(self) -> dict[str, Array]:
        """Every value of each axis that the method will meet."""
        values = {role: axis.values for role, axis in self.axes.items()}
        if self.by_pressure:
            values["mu"] = np.unique(self.mu(values["mu"], values["T"][:, None]))
        return values

    def meaning(self, point: Point) -> dict[str, str]:
        """All that the results depend on but the axes' values, by the study's keys."""
        names = [axis.name for axis in self.axes.values()]
        meaning = {
            f"runs.{self.name}.method": shown(self.method.kind),
            "medium.kind": shown(self.medium.kind),
            "axes": ", ".join(names),
            **{f"runs.{self.name}.{key}": text for key, text in self.method.meaning(point).items()},
            **{f"medium.{key}": text for key, text in self.medium.meaning(point).items()},
        }
        for extension in self.extensions:  # another package may have a class of the same name
            meaning[f"the package of the {extension.role} {extension.name}"] = extension.package
        if "replica" in self.axes:
            meaning["seed"] = str(self.seed)
        if self.fluid is not None and self.by_pressure:
            meaning |= {f"fluid.{key}": shown(v) for key, v in self.fluid.convention().items()}
        return meaning
