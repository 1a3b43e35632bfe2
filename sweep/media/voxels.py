"""`voxels`: a segmented image, in which each pore voxel is a cell."""

import hashlib
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, PrivateAttr, StrictStr, ValidationInfo

from poresweep.errors import InputError
from poresweep.kernels.arrays import Bools
from poresweep.kernels.samples import lattices
from poresweep.kernels.samples.ensemble import Ensemble
from poresweep.sweep.media.grids import Periodic, check_periods, grid_of, read_length
from poresweep.sweep.media.keys import FileName, GivenFile, check_one_source, reading_from
from poresweep.sweep.media.pore_values import Label, Labels, pore_space
from poresweep.sweep.media.strength_keys import StrengthKey
from poresweep.sweep.media.strengths import Strength, fixed
from poresweep.sweep.media.structure import Shares, Structure
from poresweep.sweep.media.structured import Structured
from poresweep.sweep.readers.images.channels import Image
from poresweep.sweep.readers.images.reading import (
    ImageFiles,
    image_files,
    read_image,
    read_image_in_memory,
)
from poresweep.sweep.readers.images.stored import ImageKeys, shape_text
from poresweep.sweep.readers.input_file import InMemoryFile
from poresweep.sweep.tables import Scope, shown

_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)|[<>|]?([ui][1248]|f[248])")


def _read_shape(value: object, info: ValidationInfo) -> tuple[int, ...]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f"must be [slices, height, width] or [height, width], not {shown(value)}")
    return tuple(read_length(length, info) for length in value)


def _read_dtype(value: object) -> str:
    if not isinstance(value, str) or not _DTYPE.fullmatch(value):
        raise InputError(
            f'must be a type such as "uint8", "int16" or "float32", or ">u2" for a big-endian '
            f"uint16, not {shown(value)}"
        )
    return value


@dataclass(frozen=True, eq=False)
class PoreImage:
    """Which voxels of an image are pore, and how it was read."""

    name: str  # for the log
    grid: lattices.Grid
    is_pore: Bools
    cells: int
    meaning: dict[str, Any]  # as in `Structured.geometry`
    departures: dict[str, str]  # as in `Medium.departures`
    remarks: list[str]

    def structure(self) -> Structure:
        bonds, walls = lattices.among_solid(self.grid, self.is_pore)
        return Structure(self.cells, bonds, None, walls)

    @cached_property
    def shares(self) -> Shares:
        return self.structure().shares(types=1)


class Voxels(Structured):
    """Voxels that share a face are bonded. The image's outer faces are open unless periodic."""

    file: FileName | None = None
    image: GivenFile = None
    array: StrictStr | None = None
    shape: Annotated[tuple[int, ...], PlainValidator(_read_shape)] | None = None
    dtype: Annotated[str, PlainValidator(_read_dtype)] | None = None
    pore: Labels | None = None
    periodic: Periodic = False
    wall: StrengthKey = fixed(0)
    wff: StrengthKey = fixed(1)
    _pore_image: PoreImage = PrivateAttr()

    def model_post_init(self, scope: Scope) -> None:
        check_one_source(self.file, self.image, "image")
        in_colour = any(isinstance(label, str) for label in self.pore or ())
        keys = ImageKeys(self.array, self.shape, self.dtype, in_colour)
        if self.image:
            with reading_from("image"):
                found = scope.once(_from_array, self.image, keys, self.pore, self.periodic)
        else:
            with reading_from("file"):
                files = scope.once(image_files, self.file, keys)
                found = scope.once(_from_files, files, keys, self.pore, self.periodic)
        self._pore_image = found

    @property
    def pore_image(self) -> PoreImage:
        return self._pore_image

    def check_geometry(self) -> None:
        check_periods("periodic", self.pore_image.grid)

    def cell_count(self) -> int:
        return self.pore_image.cells

    def site_count(self) -> int:
        return self.pore_image.grid.sites

    def has_positions(self) -> bool:
        return True

    def geometry(self) -> dict[str, Any]:
        return self.pore_image.meaning

    def departures(self) -> dict[str, str]:
        return self.pore_image.departures

    def stream_name(self) -> object:
        return ["voxels", self.pore_image.grid.size, self.pore_image.cells]

    def structure(self, stream: int) -> Structure:
        positions = self.pore_image.grid.positions(np.flatnonzero(self.pore_image.is_pore))
        return replace(self.pore_image.structure(), positions=positions)

    def shares(self) -> Shares:
        return self.pore_image.shares

    def sample_ensemble(self, seed: int, replica: int) -> Ensemble:
        """Every sample has the image's own shares of cells."""
        return self.ensemble()

    def bond_strengths(self) -> list[tuple[str, Strength]]:
        return [("wff", self.wff)]

    def wall_strength(self) -> Strength:
        return self.wall

    def remarks(self) -> list[str]:
        grid, cells = self.pore_image.grid, self.pore_image.cells
        found = f"{shape_text(grid.size)} voxels, {cells:,} of them pore ({cells / grid.sites:.1%})"
        return [f"{self.pore_image.name}: {line}" for line in (found, *self.pore_image.remarks)]


@lru_cache(maxsize=4)
def _from_files(
    files: ImageFiles, keys: ImageKeys, labels: tuple[Label, ...] | None, periodic: Periodic
) -> PoreImage:
    digest = "".join(file.sha256 for file in files.sources)
    if len(files.sources) > 1:
        digest = hashlib.sha256(digest.encode()).hexdigest()
    source = {"file": f"sha256:{digest}"}
    return _pores_of(read_image(files, keys), files.name, source, labels, periodic)


def _from_array(
    array: InMemoryFile, keys: ImageKeys, labels: tuple[Label, ...] | None, periodic: Periodic
) -> PoreImage:
    source = {"image": f"sha256:{array.sha256}"}
    return _pores_of(read_image_in_memory(array, keys), array.name, source, labels, periodic)


def _pores_of(
    image: Image,
    name: str,
    source: dict[str, str],
    labels: tuple[Label, ...] | None,
    periodic: Periodic,
) -> PoreImage:
    """Find the pore space of an image. `source` is the part of the meaning that names its data."""
    is_pore, pore_labels, remarks = pore_space(image, labels, name)
    unit = lattices.UNIT_CELLS["square" if is_pore.ndim == 2 else "cubic"]
    grid = grid_of(unit, is_pore.shape, periodic)

    meaning: dict[str, Any] = dict(source)
    meaning["pore"] = pore_labels[0] if len(pore_labels) == 1 else pore_labels
    meaning |= image.stored.meaning
    if image.stored.name:
        meaning["array"] = image.stored.name
    if any(grid.periodic):
        meaning["periodic"] = list(grid.periodic)
    cells = int(is_pore.sum())
    return PoreImage(name, grid, is_pore, cells, meaning, image.departures, image.remarks + remarks)
