"""The key `pore`: which values, or colours, of an image are pore space."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from poresweep.errors import BadKey, InputError, Unsettled
from poresweep.kernels.arrays import Array, Bools
from poresweep.sweep.readers.images.channels import Image, colour_code
from poresweep.sweep.tables import read_number, shown

MOST_PHASES = 16  # distinct values; more are the greys of a scan that is not segmented

Label = float | str  # a value, or a colour as "#rrggbb"


def _read_label(value: object, info: ValidationInfo) -> Label:
    if isinstance(value, str) and value.startswith("#"):
        if not re.fullmatch(r"#[0-9a-fA-F]{6}", value):
            raise InputError(f'{shown(value)} is no colour; write one like "#ff0000"')
        return value.lower()
    if isinstance(value, list):
        raise InputError("must be a value or a list of values, such as [1, 2]")
    return float(value) if isinstance(value, bool) else read_number(value, info)


def _read_labels(value: object, info: ValidationInfo) -> tuple[Label, ...]:
    if value == []:
        raise InputError("is empty; give the values that are pore")
    return tuple(_read_label(v, info) for v in (value if isinstance(value, list) else [value]))


Labels = Annotated[tuple[Label, ...], PlainValidator(_read_labels)]


@dataclass(frozen=True)
class _Phase:
    """The voxels that have one value."""

    value: Any  # in the image's own type, to which a number from the study is rounded
    voxels: int
    colour: str  # as a viewer shows it, where the file says so
    has_number: bool  # which an image in colour has not

    @property
    def label(self) -> Label:
        return float(self.value) if self.has_number else self.colour

    @property
    def grey(self) -> int | None:
        is_grey = self.colour and self.colour[1:] == 3 * self.colour[1:3]
        return int(self.colour[1:3], 16) if is_grey else None

    def __str__(self) -> str:
        if not self.has_number:
            return shown(self.colour)
        return f"{float(self.value):.7g}" + (
            f" (shown as {shown(self.colour)})" if self.colour else ""
        )


def pore_space(
    image: Image, labels: tuple[Label, ...] | None, file: str
) -> tuple[Bools, list[Label], list[str]]:
    """Which voxels are pore, the image's own labels for them, and remarks."""
    phases = _phases(image, file)
    if "dtype" in image.stored.meaning:  # a raw file, which doesn't say the order of its bytes
        _check_byte_order(image.values.dtype, labels or (), phases, file)
    named: dict[_Phase, Label] = {}
    for label in labels or _default(image, phases, file):
        for phase in _named(label, phases):
            is_value = not isinstance(label, str) and _equals(phase.value, label)
            named[phase] = label if is_value else phase.label
    pore = [phase for phase in phases if phase in named]
    is_pore = np.zeros(image.values.shape, bool)
    for phase in pore:
        is_pore |= image.values == phase.value
    remarks = []
    if len(phases) > 2 or (phases[0].colour and phases[0].has_number):
        solid = [f"{phase} in {phase.voxels:,} voxels" for phase in phases if phase not in pore]
        remarks.append(f"solid is {', '.join(solid) or 'nowhere'}")
    if image.stored.white_is_zero:
        remarks.append("pore counts values as they are stored, and viewers show its 0 as white")
    return is_pore, [named[phase] for phase in pore], remarks


def _phases(image: Image, file: str) -> list[_Phase]:
    values, counts = np.unique(image.values, return_counts=True)
    has = f"{file} has {len(values):,} distinct {'colours' if image.in_colour else 'values'}"
    if image.stored.is_lossy and len(values) > 2:
        fix = "segment it, and save it as PNG or as a TIFF with LZW"
        raise Unsettled("file", f"{has}, and its JPEG compression blurs labels; {fix}")
    if len(values) > MOST_PHASES:
        raise BadKey("file", f"{has}; segment it into pore and solid, and don't smooth it")
    return [
        _Phase(value, int(count), _colour(value, image), not image.in_colour)
        for value, count in zip(values, counts, strict=True)
    ]


def _colour(value: Array, image: Image) -> str:
    if image.in_colour:
        return f"#{int(value):06x}"
    palette = image.stored.palette
    if palette is None or not 0 <= value < len(palette):
        return ""
    return f"#{int(colour_code(*palette[int(value)])):06x}"


def _default(image: Image, phases: list[_Phase], file: str) -> tuple[Label, ...]:
    if image.values.dtype != bool:
        which = "colours" if image.in_colour else "values"
        raise BadKey(
            "pore", f"is missing; say which of the image's {which} is pore: {_all(phases)}"
        )
    is_inverted = image.stored.white_is_zero or (phases[0].value, phases[0].grey) == (0, 255)
    if is_inverted and not image.stored.from_numpy:
        black = int(np.count_nonzero(image.values))
        raise Unsettled(
            "pore",
            f"is missing, and {file} stores white as 0; give pore = 0 for its "
            f"{image.values.size - black:,} white voxels, or pore = 1 for its {black:,} black ones",
        )
    return (1.0,)


def _check_byte_order(
    dtype: np.dtype[Any], labels: tuple[Label, ...], phases: list[_Phase], file: str
) -> None:
    for label in (label for label in labels if not isinstance(label, str)):
        as_read = any(_equals(phase.value, label) for phase in phases)
        if not as_read and any(_equals(phase.value.byteswap(), label) for phase in phases):
            raise BadKey(
                "dtype",
                f"{file} has the value {label:g} only if its bytes are in the other order; give "
                f'dtype = "{dtype.newbyteorder().str}"',
            )


def _named(label: Label, phases: list[_Phase]) -> list[_Phase]:
    """With a palette, a number may be the value that is stored or the grey that is shown."""
    if isinstance(label, str):
        found = [phase for phase in phases if phase.colour == label]
    elif not phases[0].has_number:
        raise BadKey("pore", f"the image is in colour; say which of these is pore: {_all(phases)}")
    else:
        found = [phase for phase in phases if _equals(phase.value, label)]
        greys = [phase for phase in phases if phase.grey == label]
        if found and greys and found[0] not in greys:
            raise Unsettled(
                "pore",
                f"the image's palette shows its value {label:g} as {shown(found[0].colour)}, and "
                f"its value {greys[0].label:g} as the grey {label:g}; give the pores' colour, as "
                f"pore = {shown(found[0].colour)} or pore = {shown(greys[0].colour)}",
            )
        found = found or greys
    if not found:
        raise BadKey("pore", f"no voxel has the value {shown(label)}; the image has {_all(phases)}")
    return found


def _equals(value: Any, label: float) -> bool:
    with np.errstate(over="ignore"):
        return bool(value == label)


def _all(phases: list[_Phase]) -> str:
    return ", ".join(map(str, phases))
