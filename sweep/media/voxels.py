"""`voxels`: a segmented image, in which each pore voxel is a cell."""

import hashlib
import math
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
from poresweep.sweep.media.keys import FileName, reading_file
from poresweep.sweep.media.pore_values import Label, Labels, pore_space
from poresweep.sweep.media.strengths import Strength, StrengthKey, fixed
from poresweep.sweep.media.structured import Shares, Structure, Structured
from poresweep.sweep.readers.images.reading import ImageFiles, image_files, read_image
from poresweep.sweep.readers.images.stored import ImageKeys, shape_text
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
    grid: lattices.Grid
    is_pore: Bools
    cells: int
    stored_bytes: int  # of all its values, which are held a few times over while it is read
    meaning: dict[str, Any]
    departures: dict[str, str]
    remarks: list[str]

    def structure(self) -> Structure:
        bonds, walls = lattices.among_solid(self.grid, self.is_pore)
        return Structure(self.cells, bonds, None, walls)

    @cached_property
    def shares(self) -> Shares:
        return self.structure().shares(1)


class Voxels(Structured):
    """Voxels that share a face are bonded. The image's outer faces are open unless periodic."""

    file: FileName
    array: StrictStr | None = None
    shape: Annotated[tuple[int, ...], PlainValidator(_read_shape)] | None = None
    dtype: Annotated[str, PlainValidator(_read_dtype)] | None = None
    pore: Labels | None = None
    periodic: Periodic = False
    wall: StrengthKey = fixed(0)
    wff: StrengthKey = fixed(1)
    _image: PoreImage = PrivateAttr()

    def model_post_init(self, scope: Scope) -> None:
        in_colour = any(isinstance(label, str) for label in self.pore or ())
        keys = ImageKeys(self.array, self.shape, self.dtype, in_colour)
        with reading_file():
            files = scope.once(image_files, self.file, keys)
            self._image = scope.once(_pore_image, files, keys, self.pore, self.periodic)

    @property
    def image(self) -> PoreImage:
        return self._image

    def check_geometry(self) -> None:
        check_periods("periodic", self.image.grid)

    def cell_count(self) -> int:
        return self.image.cells

    def site_count(self) -> int:
        return self.image.grid.sites

    def has_positions(self) -> bool:
        return True

    def geometry(self) -> dict[str, Any]:
        return self.image.meaning

    def departures(self) -> dict[str, str]:
        return self.image.departures

    def stream_name(self) -> object:
        return ["voxels", self.image.grid.size, self.image.cells]

    def structure(self, stream: int) -> Structure:
        positions = self.image.grid.positions(np.flatnonzero(self.image.is_pore))
        return replace(self.image.structure(), positions=positions)

    def shares(self) -> Shares:
        return self.image.shares

    def sample_ensemble(self, seed: int, replica: int) -> Ensemble:
        return self.ensemble()

    def bond_strengths(self) -> list[tuple[str, Strength]]:
        return [("wff", self.wff)]

    def wall_strength(self) -> Strength:
        return self.wall

    def remarks(self) -> list[str]:
        grid, cells = self.image.grid, self.image.cells
        found = f"{shape_text(grid.size)} voxels, {cells:,} of them pore ({cells / grid.sites:.1%})"
        return [f"{self.file.name}: {line}" for line in (found, *self.image.remarks)]


@lru_cache(maxsize=4)
def _pore_image(
    files: ImageFiles, keys: ImageKeys, labels: tuple[Label, ...] | None, periodic: Periodic
) -> PoreImage:
    image = read_image(files, keys)
    is_pore, pore, remarks = pore_space(image, labels, files.name)
    unit = lattices.UNIT_CELLS["square" if is_pore.ndim == 2 else "cubic"]
    grid = grid_of(unit, is_pore.shape, periodic)

    hashes = "".join(file.sha256 for file in files.sources)
    content = hashes if len(files.sources) == 1 else hashlib.sha256(hashes.encode()).hexdigest()
    meaning: dict[str, Any] = {"file": f"sha256:{content}"}
    meaning["pore"] = pore[0] if len(pore) == 1 else pore
    meaning |= image.stored.meaning
    if image.stored.name:
        meaning["array"] = image.stored.name
    if any(grid.periodic):
        meaning["periodic"] = list(grid.periodic)
    cells, size = int(is_pore.sum()), math.prod(image.stored.shape) * image.values.itemsize
    return PoreImage(grid, is_pore, cells, size, meaning, image.departures, image.remarks + remarks)
