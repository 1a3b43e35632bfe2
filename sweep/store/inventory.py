"""Which of a group's files are there, and so which of its points are done.

A purge of a scratch disk takes any files that it likes, so `done` counts only where its results
still are. On a shared file system each call takes milliseconds, so this lists each folder once and
asks about no single file.
"""

import base64
import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from poresweep.kernels.arrays import Bools
from poresweep.store_format import METADATA, SummaryRecord, parsed, sealed, unsealed
from poresweep.sweep.store import disk
from poresweep.sweep.store.arrays import ChunkedArray, DamagedChunk, Index
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.metadata import Added, fits

_FEW_SLICES = 64  # up to so many, reading each slice's `done` is quick, and no summary is kept


class Flags(NamedTuple):
    """A run's `done` and `failed`, each with one value a point."""

    done: Bools
    failed: Bools

    @classmethod
    def none(cls, layout: Layout) -> "Flags":
        """Return the flags of a run that has not begun."""
        shape = layout.done.shape
        return cls(done=np.zeros(shape, bool), failed=np.zeros(shape, bool))


@dataclass(frozen=True, eq=False)
class Inventory:
    """The files of a group at one moment. Nothing is listed or read twice."""

    group: Path
    layout: Layout
    summary: Path | None = None  # a file that may hold all of `done`

    @cached_property
    def _listings(self) -> dict[str, set[str]]:
        return {}

    def names(self, folder: str = "") -> set[str]:
        """Return the names in the folder of an array, or in the group's own."""
        if folder not in self._listings:
            self._listings[folder] = disk.names(self.group / folder)
        return self._listings[folder]

    def has(self, path: Path) -> bool:
        """Return whether a file of the group, or of one of its arrays, is there."""
        folder = "" if path.parent == self.group else path.parent.name
        return path.name in self.names(folder)

    def present(self, array: ChunkedArray) -> Bools:
        """Return a mask of the chunks of an array that have their file."""
        names = self.names(array.name)
        found = np.fromiter((key in names for key in array.keys()), bool)  # noqa: SIM118
        return found.reshape(array.chunk_counts)

    @cached_property
    def claimed(self) -> Bools:
        """`done` as its files have it, whether or not the results are there."""
        done = self._done_from_summary()
        return self._read_flags(self.layout.done) if done is None else done

    @cached_property
    def flags(self) -> Flags:
        """`failed`, and `done` wherever no chunk of the slice is missing."""
        # `done` is read first, for a running job writes it last.
        done = self.claimed
        failed = self._read_flags(self.layout.failed) & ~done
        if done.any():
            done = done & _by_point(self._complete_slices(), self.layout)
        return Flags(done, failed)

    def _read_flags(self, array: ChunkedArray) -> Bools:
        """Read `done` or `failed`. An absent or damaged chunk counts as false."""
        flags = np.zeros(array.shape, bool)
        for index in indices_where(self.present(array)):
            with contextlib.suppress(DamagedChunk):
                flags[array.region(index)] = array.read_region(self.group, index)
        return flags

    def _complete_slices(self) -> Bools:
        """Return a mask of the slices that have every chunk of every result."""
        layout = self.layout
        complete = np.ones(layout.done.chunk_counts, bool)
        for name, array in layout.results.items():
            lacking = layout.variables[name].without
            by_slice = [
                1 if role in lacking else count
                for role, count in zip(layout.axes, complete.shape, strict=True)
            ]
            # The last dimension runs over the chunks that one slice has of this result.
            complete &= self.present(array).reshape(*by_slice, -1).all(axis=-1)
        return complete

    def missing_metadata(self) -> list[Path]:
        """Return the files of metadata and coordinates that are gone. They need no computing."""
        layout, group = self.layout, self.group
        paths = [group / METADATA]
        paths += [group / array.name / METADATA for array in layout.arrays()]
        paths += [array.only_chunk(group) for array, _ in layout.coordinates]
        return [path for path in paths if not self.has(path)]

    @cached_property
    def foreign(self) -> list[str]:
        """The names of what a user has put into the group."""
        own = {METADATA, *(array.name for array in self.layout.arrays())}
        return sorted(name for name in self.names() - own if not name.startswith("."))

    @cached_property
    def added(self) -> Added:
        """The user's own arrays in the group that xarray can open with the run."""
        found = {name: parsed(disk.read(self.group / name / METADATA)) for name in self.foreign}
        return {
            name: document
            for name, document in found.items()
            if document.get("node_type") == "array" and fits(document, self.layout)
        }

    @property
    def has_many_slices(self) -> bool:
        return math.prod(self.layout.done.chunk_counts) > _FEW_SLICES

    def summarise(self, done: Bools) -> bytes:
        """Return the content of `summary`. Call it with the lease, and while no rank writes."""
        record = SummaryRecord(
            stamp=self._stamp(),
            generation=self.layout.generation,
            done=base64.b64encode(np.packbits(done).tobytes()).decode(),
        )
        return sealed(record).encode()

    def _done_from_summary(self) -> Bools | None:
        """Return `done` from the summary, or None if there is none that still holds."""
        if self.summary is None or not self.has_many_slices:
            return None
        record = cast(SummaryRecord | None, unsealed(disk.read(self.summary)))
        if record is None:
            return None
        if record["stamp"] != self._stamp() or record["generation"] != self.layout.generation:
            return None
        array = self.layout.done
        packed = np.frombuffer(base64.b64decode(record["done"]), np.uint8)
        done = np.unpackbits(packed, count=math.prod(array.shape)).astype(bool).reshape(array.shape)
        return np.asarray(done & _by_point(self.present(array), self.layout))

    def _stamp(self) -> list[int]:
        """Return numbers that change when a job renames a file of `done`, and in a copy."""
        status = disk.stat(self.group / self.layout.done.name)
        return [status.st_ino, status.st_mtime_ns, status.st_ctime_ns] if status else []


def indices_where(mask: Bools) -> list[Index]:
    """Return the index of each true entry of a mask."""
    return [tuple(index) for index in np.argwhere(mask).tolist()]


def slices_with(flags: Bools, layout: Layout) -> list[Index]:
    """Return the slices in which any point is flagged."""
    for axis, extent in enumerate(layout.done.extents):
        first_of_each_slice = np.arange(0, extent.length, extent.chunk)
        flags = np.logical_or.reduceat(flags, first_of_each_slice, axis)
    return indices_where(flags)


def _by_point(by_slice: Bools, layout: Layout) -> Bools:
    """Give each point the value of its slice."""
    slice_numbers = [np.arange(extent.length) // extent.chunk for extent in layout.done.extents]
    return by_slice[np.ix_(*slice_numbers)]
