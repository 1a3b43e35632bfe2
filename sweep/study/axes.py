"""The axes of a study: numbers, lists and ranges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.sweep.study import reserved
from poresweep.sweep.tables import Flag, Number, Scope, Table, Whole

MOST_VALUES = 100_000
LARGEST_ENERGY = 1e9  # of T, beta and mu
SPELLINGS = {"T": "T", "temperature": "T", "beta": "T", "mu": "mu", "pressure": "mu"}
_ROUNDING = {"rtol": 1e-11, "atol": 0.0}
_ZERO_MU = 1e-12  # where `arange` crosses zero it leaves a rest, which is relative to nothing


@dataclass(frozen=True, eq=False)
class Axis:
    """Rising values. A constant has one, and is not a dimension of the results."""

    name: str
    values: Array
    is_dimension: bool
    beta: Floats | None = None  # of the T axis, so that either is stored as it was given

    def __len__(self) -> int:
        return len(self.values)

    @property
    def stored_name(self) -> str:
        # To xarray, `rho.T` is the transpose.
        return "temperature" if self.name == "T" else self.name

    def find(self, values: Any) -> Ints:
        """The position of each value, or of the one within rounding of it, or -1."""
        values = np.atleast_1d(values)
        if self.values.dtype.kind != "f":
            nearest = self.values.searchsorted(values).clip(max=len(self) - 1)
            return np.where(self.values[nearest] == values, nearest, -1)
        nearest = ((self.values[1:] + self.values[:-1]) / 2).searchsorted(values)
        return np.where(np.isclose(self.values[nearest], values, **_ROUNDING), nearest, -1)  # type: ignore[call-overload]

    def joined(self, other: "Axis") -> "Axis":
        """These values, and those of the other axis that are new."""
        new = self.find(other.values) < 0
        values = np.concatenate([self.values, other.values[new]])
        order = values.argsort()
        beta = None
        if self.beta is not None and other.beta is not None:
            beta = np.concatenate([self.beta, other.beta[new]])[order]
        return Axis(self.name, values[order], self.is_dimension or other.is_dimension, beta)


class Range(Table):
    """`{ from, to, step }` or `{ from, to, count, log }`, both ends included."""

    first: Number = Field(alias="from")
    to: Number
    step: Number | None = None
    count: Annotated[Whole, Field(ge=1, le=MOST_VALUES)] | None = None
    log: Flag = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.step is None) == (self.count is None):
            raise BadKey("", "a range needs either step or count")
        if self.step == 0:
            raise BadKey("step", "can't be 0")
        if self.log and self.count is None:
            raise BadKey("log", "needs count in place of step")
        if self.log and self.first * self.to <= 0:
            raise BadKey("log", "needs from and to on the same side of 0")
        if self.count == 1 and self.first != self.to:
            raise BadKey("count", "must be at least 2, to include both ends")
        return self

    def values(self) -> list[float]:
        first, last = Decimal(repr(self.first)), Decimal(repr(self.to))
        gaps = self._gaps(last - first)
        if gaps == 0:
            return [rounded(first)]
        if self.log:
            return [rounded(first * (last / first) ** (Decimal(i) / gaps)) for i in range(gaps + 1)]
        # Dividing last makes the value at zero exactly 0.
        return [rounded((first * (gaps - i) + last * i) / gaps) for i in range(gaps + 1)]

    def _gaps(self, span: Decimal) -> int:
        if self.count is not None:
            return self.count - 1
        gaps = abs(span / Decimal(repr(self.step)))
        if gaps >= MOST_VALUES:
            raise BadKey("step", f"gives more than {MOST_VALUES:,} values; make it larger")
        if abs(gaps - round(gaps)) > gaps * Decimal("1e-9"):
            raise BadKey(
                "step",
                f"{self.step:g} doesn't lead from {self.first:g} to {self.to:g}; "
                "change it, or give count",
            )
        return round(gaps)


def rounded(value: Decimal | float) -> float:
    """To 12 significant digits, so that `.sel(mu=-3.35)` finds its point."""
    return float(f"{value:.12g}") + 0.0


class _Value(Table):
    value: Number


def _read_values(entry: object) -> list[float]:
    if isinstance(entry, Mapping):
        return Range.read(
            entry, Scope(of_an_axis=True, if_fixed="for several ranges, list them")
        ).values()
    if isinstance(entry, list):
        return [value for item in entry for value in _read_values(item)]
    try:
        return [_Value.read({"value": entry}, Scope(of_an_axis=True)).value + 0.0]
    except BadKey as fault:
        raise BadKey(
            "", fault.problem.replace(" or an expression", ", a list or a range")
        ) from None


def read_axis(key: str, entry: object) -> Axis:
    if key not in SPELLINGS and (why := reserved.objection(key)):
        raise BadKey("", f"this name {why}; choose another")
    values = np.sort(_read_values(entry))
    if not 0 < len(values) <= MOST_VALUES:
        raise BadKey("", f"has {len(values):,} values; give from 1 to {MOST_VALUES:,}")
    if key == "mu":
        values[np.abs(values) < _ZERO_MU] = 0
    repeated = np.isclose(values[1:], values[:-1], **_ROUNDING)  # type: ignore[call-overload]
    values = values[np.append(True, ~repeated)]
    if key in SPELLINGS:
        _check_physical(key, values)
    axis = Axis(key, values, isinstance(entry, list | Mapping))
    if SPELLINGS.get(key) != "T":
        return axis
    with np.errstate(divide="ignore"):
        if key == "beta":
            return replace(axis, name="T", values=1 / values[::-1], beta=values[::-1])
        return replace(axis, name="T", beta=1 / values)


def _check_physical(key: str, values: Floats) -> None:
    zero_allowed = key in ("T", "temperature")  # for the methods that take it
    if key != "mu" and (values[0] < 0 or (values[0] == 0 and not zero_allowed)):
        raise BadKey("", f"must be above 0, not {values[0]:g}")
    sizes = np.abs(values[values != 0])
    smallest = 1 / LARGEST_ENERGY if SPELLINGS[key] == "T" else 0
    for size in sizes[(sizes > LARGEST_ENERGY) | (sizes < smallest)][:1]:
        raise BadKey(
            "", f"{size:g} is beyond the limits, {smallest:g} to {LARGEST_ENERGY:g} in size"
        )


def read_axes(table: Mapping[str, Any]) -> dict[str, Axis]:
    """The axes of a table by their role: `T`, `mu` (which pressure can fill) or a user's name."""
    axes: dict[str, Axis] = {}
    keys: dict[str, str] = {}
    for key, entry in table.items():
        role = SPELLINGS.get(key, key)
        if keys.setdefault(role, key) != key:
            raise BadKey(key, f"and {keys[role]} are one axis; keep one of them")
        try:
            axes[role] = read_axis(key, entry)
        except BadKey as fault:
            raise fault.inside(key) from None
    return axes
