"""The keys `size` and `periodic`: one value for every direction, or a list with one for each."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, TypeVar

from pydantic import PlainValidator, ValidationInfo

from poresweep.errors import BadKey, InputError
from poresweep.kernels.samples.lattices import Grid, UnitCell
from poresweep.sweep.tables import at_key, read_whole, shown

T = TypeVar("T")

coordination = lru_cache(maxsize=256)(Grid.coordination)  # many media of a study share a grid


def _one_or_each(read: Callable[[object, ValidationInfo], T]) -> PlainValidator:
    """Return the validator of a key that takes one value, or a list of them."""

    def read_all(value: object, info: ValidationInfo) -> T | tuple[T, ...]:
        if not isinstance(value, list | tuple):
            return read(value, info)
        found = []
        for place, entry in enumerate(value):
            with at_key(place):
                found.append(read(entry, info))
        return tuple(found)

    return PlainValidator(read_all)


def read_length(value: object, info: ValidationInfo) -> int:
    if (length := read_whole(value, info)) < 1:
        raise InputError(f"must be at least 1, not {length:,}")
    return length


def _read_flag(value: object, info: ValidationInfo) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, without quotes, not {shown(value)}")
    return value


Size = Annotated[int | tuple[int, ...], _one_or_each(read_length)]
Periodic = Annotated[bool | tuple[bool, ...], _one_or_each(_read_flag)]


def by_direction(key: str, value: T | tuple[T, ...], dimensions: int) -> tuple[T, ...]:
    """Return a key's value for each direction."""
    if not isinstance(value, tuple):
        return (value,) * dimensions
    if len(value) != dimensions:
        raise BadKey(
            key,
            f"has {len(value)} entries for {dimensions} directions; give one for each, or a "
            "single value for all (to sweep it, put the list in [axes] and name it here)",
        )
    return value


def grid_of(unit: UnitCell, size: Size, periodic: Periodic) -> Grid:
    """Return the grid that the keys `size` and `periodic` describe."""
    lengths = by_direction("size", size, unit.dimensions)
    return Grid(unit, lengths, by_direction("periodic", periodic, unit.dimensions))


def check_periods(key: str, grid: Grid) -> None:
    """Refuse a grid that is too short to be periodic, and blame this key."""
    for length, periodic in zip(grid.size, grid.periodic, strict=True):
        if periodic and length < grid.unit.shortest_period:
            raise BadKey(
                key,
                f"a periodic direction needs a length of at least {grid.unit.shortest_period}, "
                f"not {length}, or a cell would meet itself or the same neighbour twice",
            )
