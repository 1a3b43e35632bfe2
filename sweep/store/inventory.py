"""Which of a group's files are there, and so which of its points are done.

A purge of a scratch disk takes any files that it likes, so `done` counts only where its results
still are. On a shared file system each call takes milliseconds, so this lists each folder once and
asks about no single file.
"""

import base64
import contextlib
import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools
from poresweep.store_format import checksum
from poresweep.sweep.store import disk
from poresweep.sweep.store.arrays import ChunkedArray, DamagedChunk
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.metadata import METADATA, Added, fits, parsed

_FEW_SLICES = 64  # whose flags are as well read one by one


class Flags(NamedTuple):
    """One value a point."""

    done: Bools
    failed: Bools

    @classmethod
    def none(cls, layout: Layout) -> "Flags":
        return cls(*np.zeros((2, *layout.done.shape), bool))


@dataclass(frozen=True, eq=False)
class Inventory:
    """A group at one moment: it looks at nothing twice."""

    group: Path
    layout: Layout
    summary: Path | None = None  # a file that may hold all of `done`

    @cached_property
    def _listings(self) -> dict[str, set[str]]:
        return {}

    def names(self, folder: str = "") -> set[str]:
        """What is in the folder of an array, or in the group's own."""
        if folder not in self._listings:
            self._listings[folder] = disk.names(self.group / folder)
        return self._listings[folder]

    def has(self, path: Path) -> bool:
        return path.name in self.names("" if path.parent == self.group else path.parent.name)

    def present(self, array: ChunkedArray) -> Bools:
        """Whether each chunk of an array has its file."""
        names = self.names(array.name)
        found = np.fromiter(map(names.__contains__, array.keys()), bool)
        return found.reshape([extent.chunks for extent in array.extents])

    @cached_property
    def claimed(self) -> Bools:
        """`done` as its files have it. A damaged chunk counts as false."""
        done = self._summarised()
        return self._read(self.layout.done) if done is None else done

    @cached_property
    def flags(self) -> Flags:
        """`done` where no chunk of the slice is missing, and `failed`."""
        # `done` comes first, for a running job writes it last.
        done = self.claimed
        failed = self._read(self.layout.failed) & ~done
        return Flags(done & self._has_results() if done.any() else done, failed)

    def _read(self, array: ChunkedArray) -> Bools:
        flags = np.zeros(array.shape, bool)
        for index in map(tuple, np.argwhere(self.present(array)).tolist()):
            with contextlib.suppress(DamagedChunk):
                flags[array.region(index)] = array.read_region(self.group, index)
        return flags

    def _has_results(self) -> Bools:
        """By point, whether its slice has every chunk."""
        layout = self.layout
        whole = np.ones([extent.chunks for extent in layout.done.extents], bool)
        for name, array in layout.results.items():
            variable = layout.variables[name]
            shape = [
                1 if role in variable.without else length
                for role, length in zip(layout.axes, whole.shape, strict=True)
            ]
            whole &= self.present(array).reshape(*shape, -1).all(axis=-1)
        return _by_point(whole, layout)

    def missing_metadata(self) -> list[Path]:
        """The files of metadata and coordinates that are gone. They need no computing."""
        layout, group = self.layout, self.group
        paths = [group / METADATA, *(group / array.name / METADATA for array in layout.arrays())]
        paths += [array.path(group, next(array.indices())) for array, _ in layout.coordinates]
        return [path for path in paths if not self.has(path)]

    @cached_property
    def foreign(self) -> list[str]:
        """The names of what a user has put into the group."""
        own = {METADATA, *(array.name for array in self.layout.arrays())}
        return sorted(name for name in self.names() - own if not name.startswith("."))

    @cached_property
    def added(self) -> Added:
        """Those of them that xarray can open with the run."""
        found = {name: parsed(disk.read(self.group / name / METADATA)) for name in self.foreign}
        return {
            name: document
            for name, document in found.items()
            if document.get("node_type") == "array" and fits(document, self.layout)
        }

    def _stamp(self) -> list[int]:
        """What changes when any job renames a file of `done`, and when the store is copied."""
        status = disk.stat(self.group / self.layout.done.name)
        return [status.st_ino, status.st_mtime_ns, status.st_ctime_ns] if status else []

    @property
    def has_many_slices(self) -> bool:
        return math.prod(extent.chunks for extent in self.layout.done.extents) > _FEW_SLICES

    def summarise(self, done: Bools) -> bytes:
        """The content of `summary`, for the holder of the lease while no rank writes."""
        bits = base64.b64encode(np.packbits(done).tobytes()).decode()
        record = {"stamp": self._stamp(), "generation": self.layout.generation, "done": bits}
        content = json.dumps(record).encode()
        return checksum(content).hex().encode() + b" " + content

    def _summarised(self) -> Bools | None:
        if self.summary is None or not self.has_many_slices:
            return None
        check, _, content = (disk.read(self.summary) or b"").partition(b" ")
        if checksum(content).hex().encode() != check:
            return None
        record, array = json.loads(content), self.layout.done
        if (record["stamp"], record["generation"]) != (self._stamp(), self.layout.generation):
            return None
        bits = np.frombuffer(base64.b64decode(record["done"]), np.uint8)
        done = np.unpackbits(bits, count=np.prod(array.shape)).astype(bool).reshape(array.shape)
        return np.asarray(done & _by_point(self.present(array), self.layout))


def _by_point(by_slice: Bools, layout: Layout) -> Bools:
    return by_slice[np.ix_(*(np.arange(e.length) // e.chunk for e in layout.done.extents))]
