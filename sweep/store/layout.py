"""The layout of a run's group: its axes, dimensions, variables and chunks.

A group's `layout` attribute records it, and all of its Zarr metadata follows from that record.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from poresweep.holes import HOLE
from poresweep.kernels.arrays import Array, Bools
from poresweep.store_format import LayoutRecord, layout_record, sealed
from poresweep.sweep.store import layout_parts
from poresweep.sweep.store.arrays import ChunkedArray, Extent, Index
from poresweep.sweep.study.axes import Axis
from poresweep.sweep.study.fluid import Fluid
from poresweep.variables import ENERGY_UNIT, Dimension, Labelled, Variable

_LARGEST_CHUNK = 2_000_000  # values
_LONGEST_INDEX = 10_000  # a longer padded dimension, such as `cell`, gets no coordinate
_DESCRIPTIONS = {
    "temperature": ("temperature", ENERGY_UNIT),
    "beta": ("inverse temperature", f"1/{ENERGY_UNIT}"),
    "kelvin": ("temperature", "K"),
    "mu": ("chemical potential", ENERGY_UNIT),
    "pressure": ("relative pressure p/p0", "1"),
    "start": ("state that the cells start from", "1"),
    "replica": ("sample of the disorder and the noise", "1"),
    "done": ("the point's results are stored", "1"),
    "failed": ("the point's last attempt raised an error", "1"),
}


def _described(name: str) -> dict[str, str]:
    long_name, units = _DESCRIPTIONS.get(name, (name, "1"))
    return {"long_name": long_name, "units": units}


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays here have every axis, constants too, in the order of `axes`."""

    axes: dict[str, Axis]  # by role, with all stored values
    chunks: dict[str, int]  # by role: the extent of a slice
    whole: tuple[str, ...]
    wanted: dict[str, list[int]]  # by role: the positions of the current study's values
    dimensions: dict[str, Dimension]
    variables: dict[str, Variable]
    meaning: dict[str, str]  # at the first of the variants
    variants: dict[str, str]  # a digest of the meaning, by the values of the axes that change it
    fluid: dict[str, Any] | None
    attributes: dict[str, Any]
    generation: int = 1  # rises whenever chunks move

    @cached_property
    def done(self) -> ChunkedArray:
        return ChunkedArray("done", "bool", self._extents(), _described("done"))

    @cached_property
    def failed(self) -> ChunkedArray:
        return ChunkedArray("failed", "bool", self._extents(), _described("failed"))

    @cached_property
    def results(self) -> dict[str, ChunkedArray]:
        return {name: self._result(variable) for name, variable in self.variables.items()}

    def _extents(self, without: tuple[str, ...] = ()) -> tuple[Extent, ...]:
        return tuple(
            Extent(axis.stored_name, len(axis), self.chunks[role], hidden=not axis.is_dimension)
            for role, axis in self.axes.items()
            if role not in without
        )

    def is_of(self, run: str) -> bool:
        """A dataset that a user saves into the store brings along the layout of its source."""
        return f"runs.{run}.method" in self.meaning

    def length(self, name: str) -> int:
        dimension = self.dimensions[name]
        return len(dimension.labels) if isinstance(dimension, Labelled) else dimension.length

    def positions(self, dimension: Labelled) -> list[int]:
        """Where some labels lie along the stored dimension of that name."""
        stored = self.dimensions[dimension.name]
        assert isinstance(stored, Labelled)
        position = {label: at for at, label in enumerate(stored.labels)}
        return [position[label] for label in dimension.labels]

    def _result(self, variable: Variable) -> ChunkedArray:
        axes = self._extents(variable.without)
        lengths = {name: self.length(name) for name in variable.dims}
        chunks = dict(lengths)
        if chunks:
            longest = max(chunks, key=lambda name: chunks[name])
            size = math.prod(extent.chunk for extent in axes) * math.prod(lengths.values())
            chunks[longest] = -(-lengths[longest] // -(-size // _LARGEST_CHUNK))
        extents = axes + tuple(Extent(name, lengths[name], chunks[name]) for name in lengths)
        attributes = {"long_name": variable.long_name, "units": variable.units}
        return ChunkedArray(variable.name, "float64", extents, attributes)

    def chunks_of(self, array: ChunkedArray, index: Index) -> Iterator[Index]:
        """The chunks of an array that a slice owns."""
        names = (extent.name for extent in self.done.extents)
        return array.indices(dict(zip(names, index, strict=True)))

    def points_of(self, name: str, flags: Bools) -> Bools:
        """Flags by point, shaped to broadcast to a result, which may lack some whole axes."""
        variable = self.variables[name]
        lacking = tuple(at for at, role in enumerate(self.axes) if role in variable.without)
        flags = np.asarray(flags.any(axis=lacking))
        return flags.reshape(flags.shape + (1,) * len(variable.dims))

    def mark_holes(self, name: str, chunk: Array, index: Index, done: Bools) -> None:
        """Mark the points that are not `done`, which is of their slice, in a chunk of a result."""
        inside = self.results[name].without_padding(chunk, index)
        np.copyto(inside, HOLE, where=~self.points_of(name, done))

    def wanted_points(self) -> Bools:
        """Whether the current study asks for each point."""
        mask = np.zeros(self.done.shape, bool)
        mask[np.ix_(*(self.wanted[role] for role in self.axes))] = True
        return mask

    def locate(self, point: Mapping[str, Any]) -> tuple[int | slice, ...] | None:
        """Where a task's points lie, or None if they are not in this layout."""
        if point.keys() != self.axes.keys() - set(self.whole):
            return None
        found = {role: int(self.axes[role].find(value)[0]) for role, value in point.items()}
        return None if -1 in found.values() else tuple(found.get(r, slice(None)) for r in self.axes)

    def slice_of(self, position: tuple[int | slice, ...]) -> Index:
        return tuple(
            0 if isinstance(at, slice) else at // self.chunks[role]
            for at, role in zip(position, self.axes, strict=True)
        )

    @cached_property
    def coordinates(self) -> list[tuple[ChunkedArray, Array]]:
        found = [
            self._along(axis.stored_name, axis.values, role) for role, axis in self.axes.items()
        ]
        if "T" in self.axes:
            found.append(self._along("beta", self.axes["T"].beta, "T"))
            found += self._laboratory_coordinates()
        for name, dimension in self.dimensions.items():
            if isinstance(dimension, Labelled):
                values, units = np.array(dimension.labels), dimension.units
            elif dimension.length <= _LONGEST_INDEX:
                values, units = np.arange(dimension.length), "1"
            else:
                continue
            extent = Extent(name, len(values), len(values))
            attributes = {"long_name": dimension.long_name, "units": units}
            found.append((ChunkedArray(name, _dtype(values), (extent,), attributes), values))
        return found

    def _laboratory_coordinates(self) -> Iterator[tuple[ChunkedArray, Array]]:
        if self.fluid is None:
            return
        fluid, T = Fluid.read(self.fluid), self.axes["T"].values
        yield self._along("kelvin", fluid.kelvin(T), "T")
        if axis := self.axes.get("mu"):
            name, convert = ("pressure", fluid.pressure) if axis.name == "mu" else ("mu", fluid.mu)
            with np.errstate(all="ignore"):
                yield self._along(name, convert(axis.values, T[:, None]), "T", "mu")

    def _along(self, name: str, values: Any, *roles: str) -> tuple[ChunkedArray, Array]:
        axes = [self.axes[role] for role in roles]
        extents = tuple(Extent(a.stored_name, len(a), len(a), not a.is_dimension) for a in axes)
        return ChunkedArray(name, _dtype(values), extents, _described(name)), values

    def arrays(self) -> list[ChunkedArray]:
        coordinates = [array for array, _ in self.coordinates]
        return [*coordinates, *self.results.values(), self.done, self.failed]

    def group_attributes(self) -> dict[str, Any]:
        """Tables are JSON text, which NetCDF can hold too."""
        stored = {axis.stored_name: role for role, axis in self.axes.items()}
        attributes = {
            **self.attributes,
            "generation": self.generation,
            "axes": list(stored),
            "study_axes": {
                name: self.axes[role].values[self.wanted[role]].tolist()
                for name, role in stored.items()
            },
            **({"fluid": self.fluid} if self.fluid is not None else {}),
            "coordinates": " ".join(array.name for array, _ in self.coordinates),
            "layout": self.record(),
        }
        return {name: as_attribute(value) for name, value in attributes.items()}

    def record(self) -> str:
        """Return the layout as the store holds it: JSON, after its checksum."""
        return self._record

    @cached_property
    def _record(self) -> str:
        record = LayoutRecord(
            axes={role: layout_parts.axis_record(axis) for role, axis in self.axes.items()},
            chunks=self.chunks,
            whole=list(self.whole),
            wanted=self.wanted,
            dimensions={
                name: layout_parts.dimension_record(each) for name, each in self.dimensions.items()
            },
            variables={
                name: layout_parts.variable_record(each) for name, each in self.variables.items()
            },
            meaning=self.meaning,
            variants=self.variants,
            fluid=self.fluid,
            attributes=self.attributes,
            generation=self.generation,
        )
        return sealed(record)

    @staticmethod
    @lru_cache(maxsize=256)  # a command reads each record several times
    def from_record(text: str) -> "Layout":
        if (record := layout_record(text)) is None:
            raise ValueError("the layout's checksum is wrong")
        return Layout(
            axes={role: layout_parts.axis_from(axis) for role, axis in record["axes"].items()},
            chunks=record["chunks"],
            whole=tuple(record["whole"]),
            wanted=record["wanted"],
            dimensions={
                name: layout_parts.dimension_from(each)
                for name, each in record["dimensions"].items()
            },
            variables={
                name: layout_parts.variable_from(each) for name, each in record["variables"].items()
            },
            meaning=record["meaning"],
            variants=record["variants"],
            fluid=record["fluid"],
            attributes=record["attributes"],
            generation=record["generation"],
        )


def as_attribute(value: Any) -> Any:
    nested = isinstance(value, list | tuple) and not all(isinstance(item, str) for item in value)
    if isinstance(value, Mapping | bool) or nested:
        return json.dumps(value, sort_keys=True, default=str)
    return value


def _dtype(values: Array) -> str:
    return {"U": "string", "i": "int64"}.get(values.dtype.kind, "float64")
