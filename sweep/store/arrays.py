"""Zarr v3 arrays, read and written as plain files.

The zarr library reads what this writes, but is not used to write it: it neither syncs nor renames
from a folder of our choice, which is what makes a store safe against kills and woken jobs. Chunks
are raw little-endian values followed by their CRC-32C, so a flipped bit never reads as a number.
"""

import itertools
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from poresweep.errors import PoresweepError
from poresweep.kernels.arrays import Array
from poresweep.store_format import checksum
from poresweep.sweep.store import disk

Index = tuple[int, ...]  # of a chunk
_FILL = {"float64": math.nan, "int64": 0, "bool": False, "string": ""}


class DamagedChunk(PoresweepError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]} is damaged; `poresweep verify --repair` marks it as work to do again"
        )


@dataclass(frozen=True)
class Extent:
    """One dimension of an array. A constant axis has length 1 here, and is hidden from Zarr."""

    name: str
    length: int
    chunk: int
    hidden: bool = False

    @property
    def chunks(self) -> int:
        return -(-self.length // self.chunk)


@dataclass(frozen=True)
class ChunkedArray:
    name: str
    dtype: str
    extents: tuple[Extent, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> Index:
        return tuple(extent.length for extent in self.extents)

    @property
    def chunk_shape(self) -> Index:
        return tuple(extent.chunk for extent in self.extents)

    def metadata(self) -> dict[str, Any]:
        shown = [extent for extent in self.extents if not extent.hidden]
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.dtype == "string":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [extent.length for extent in shown],
            "data_type": self.dtype,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [extent.chunk for extent in shown]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype == "float64" else _FILL[self.dtype],
            "codecs": [serializer, {"name": "crc32c"}],
            "dimension_names": [extent.name for extent in shown],
            "attributes": dict(self.attributes),
        }

    def indices(self, fixed: Mapping[str, int] | None = None) -> Iterator[Index]:
        """The chunks that lie at the given chunk numbers along some dimensions."""
        fixed = fixed or {}
        return itertools.product(
            *([fixed[e.name]] if e.name in fixed else range(e.chunks) for e in self.extents)
        )

    def region(self, index: Index) -> tuple[slice, ...]:
        return tuple(
            slice(i * e.chunk, min((i + 1) * e.chunk, e.length))
            for i, e in zip(index, self.extents, strict=True)
        )

    def key(self, index: Index) -> str:
        numbers = (str(i) for i, e in zip(index, self.extents, strict=True) if not e.hidden)
        return ".".join(["c", *numbers])

    def keys(self) -> Iterator[str]:
        """The key of each of `indices()`, made quickly, for there can be 10⁵."""
        numbers = (map(str, range(e.chunks)) for e in self.extents if not e.hidden)
        return map(".".join, itertools.product(["c"], *numbers))

    def path(self, group: Path, index: Index) -> Path:
        return group.joinpath(self.name, self.key(index))

    def blank(self) -> Array:
        return np.full(self.chunk_shape, _FILL[self.dtype], self.dtype)

    def encode(self, values: Array) -> bytes:
        """A chunk's file. Values that stop short of the chunk's edge are padded."""
        if self.dtype == "string":
            labels = [str(label).encode() for label in values.ravel()]
            content = struct.pack("<I", len(labels))
            content += b"".join(struct.pack("<I", len(label)) + label for label in labels)
        else:
            chunk = self.blank()
            chunk[tuple(slice(length) for length in values.shape)] = values
            content = chunk.astype(chunk.dtype.newbyteorder("<"), copy=False).tobytes()
        return content + checksum(content)

    def read_chunk(self, group: Path, index: Index) -> Array | None:
        """A whole chunk with its padding, or None if it was never written."""
        path = self.path(group, index)
        if (content := disk.read(path)) is None:
            return None
        dtype = np.dtype(self.dtype).newbyteorder("<")
        size = math.prod(self.chunk_shape) * dtype.itemsize
        if len(content) != size + 4 or checksum(content[:size]) != content[size:]:
            raise DamagedChunk(path)
        return np.frombuffer(content[:size], dtype).reshape(self.chunk_shape)

    def read_region(self, group: Path, index: Index) -> Array:
        """A chunk without its padding, as an array of one's own."""
        chunk = self.read_chunk(group, index)
        chunk = self.blank() if chunk is None else chunk
        return np.array(self.without_padding(chunk, index))

    def without_padding(self, chunk: Array, index: Index) -> Array:
        """A view of the part of a chunk that lies inside the array."""
        inside: tuple[Any, ...] = (*(slice(s.stop - s.start) for s in self.region(index)), ...)
        return np.asarray(chunk[inside])
