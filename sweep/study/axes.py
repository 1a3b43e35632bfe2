"""The axes of a study: numbers, ranges and text, alone or in lists."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from poresweep import roles
from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array, Bools, Floats, Ints
from poresweep.sweep.study import reserved
from poresweep.sweep.study.plain import leaves
from poresweep.sweep.study.text_axes import AxisUses
from poresweep.sweep.tables import Flag, Number, Scope, Table, Whole, shown

MOST_VALUES = 100_000
LARGEST_ENERGY = 1e9  # of T, beta and mu
LONGEST_TEXT = 4096  # characters, as in the longest path
_ROUNDING = 1e-11  # relative: a value to 12 digits is the same as the one that it was rounded from
_ZERO_MU = 1e-12  # where `arange` crosses zero it leaves a rest, which is relative to nothing
_STEP_TOLERANCE = Decimal("1e-9")  # relative, so that a step such as "1/3" leads from 0 to 1


@dataclass(frozen=True, eq=False)
class Axis:
    """The values of one axis, sorted. A constant has one, and is not a dimension of the results."""

    name: str
    values: Array
    is_dimension: bool
    beta: Floats | None = None  # of the T axis, so that either is stored as it was given

    def __len__(self) -> int:
        return len(self.values)

    @property
    def stored_name(self) -> str:
        return roles.stored_name(self.name)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    def find(self, values: Any) -> Ints:
        """Return the position of each value, or of the one within rounding of it, or -1."""
        values = np.atleast_1d(values)
        if self.is_text != (values.dtype.kind == "U"):
            return np.full(len(values), -1)
        if self.values.dtype.kind == "f":
            midpoints = (self.values[1:] + self.values[:-1]) / 2
            nearest = midpoints.searchsorted(values)
            is_found = _within_rounding(self.values[nearest], values)
        else:
            nearest = self.values.searchsorted(values).clip(max=len(self) - 1)
            is_found = self.values[nearest] == values
        return np.where(is_found, nearest, -1)

    def joined(self, other: "Axis") -> "Axis":
        """Return an axis with these values, and those of the other axis that are new."""
        new = self.find(other.values) < 0
        values = np.concatenate([self.values, other.values[new]])
        order = values.argsort()
        beta = None
        if self.beta is not None and other.beta is not None:
            beta = np.concatenate([self.beta, other.beta[new]])[order]
        return Axis(self.name, values[order], self.is_dimension or other.is_dimension, beta)


def _within_rounding(values: Array, others: Array) -> Bools:
    return np.isclose(values, others, rtol=_ROUNDING, atol=0.0)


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
        """Return the values, worked out in decimal as the user would."""
        first, last = Decimal(repr(self.first)), Decimal(repr(self.to))
        steps = self._step_count(last - first)
        if steps == 0:
            return [rounded(first)]
        places = range(steps + 1)
        if self.log:
            return [rounded(first * (last / first) ** (Decimal(i) / steps)) for i in places]
        # Dividing last makes the value at zero exactly 0.
        return [rounded((first * (steps - i) + last * i) / steps) for i in places]

    def _step_count(self, span: Decimal) -> int:
        if self.count is not None:
            return self.count - 1
        steps = abs(span / Decimal(repr(self.step)))
        if steps >= MOST_VALUES:
            raise BadKey("step", f"gives more than {MOST_VALUES:,} values; make it larger")
        if abs(steps - round(steps)) > steps * _STEP_TOLERANCE:
            raise BadKey(
                "step",
                f"{self.step:g} doesn't lead from {self.first:g} to {self.to:g}; "
                "change it, or give count",
            )
        return round(steps)


def rounded(value: Decimal | float) -> float:
    """Round to 12 significant digits, so that `.sel(mu=-3.35)` finds its point."""
    return float(f"{value:.12g}") + 0.0  # adding zero turns -0.0 into 0.0


def read_axes(table: Mapping[str, Any], uses: AxisUses) -> dict[str, Axis]:
    """Return the axes of a table by role: `T`, `mu` (which pressure can fill) or a user's name."""
    axes: dict[str, Axis] = {}
    keys: dict[str, str] = {}
    for key, entry in table.items():
        role = roles.seen_name(key)
        if keys.setdefault(role, key) != key:
            raise BadKey(key, f"and {keys[role]} are one axis; keep one of them")
        try:
            if key not in roles.BY_SPELLING and (why := reserved.objection(key)):
                raise BadKey("", f"this name {why}; choose another")
            if taker := _key_taking_text(key, entry, uses):
                axes[role] = _read_text_axis(key, entry, taker)
            else:
                axes[role] = read_axis(key, entry)
        except BadKey as fault:
            raise fault.inside(key) from None
    return axes


def _key_taking_text(name: str, entry: object, uses: AxisUses) -> str | None:
    """Return the key that makes this an axis of text, or None if it is one of numbers."""
    key = uses.key_with_braces(name)
    if key and uses.is_in_an_expression(name) and _holds_numbers(entry):
        return None  # then the braces are part of a name, such as a file's
    return key


def _holds_numbers(entry: object) -> bool:
    try:
        _read_numbers("", entry)
    except BadKey:
        return False
    return True


def _read_text_axis(name: str, entry: object, taker: str) -> Axis:
    """Read an axis that the key `taker` names in braces."""
    if isinstance(entry, Mapping):
        raise BadKey("", f"can't be a range, since {taker} takes it as text; list its values")
    texts = [value for _, value in leaves(entry)]
    for text in texts:
        if not isinstance(text, str):
            raise BadKey(
                "",
                f"{shown(text)} is not text, and {taker} takes {{{name}}} as text; put each value "
                "in quotes, or for a number, write an expression without braces",
            )
        # Control characters and the halves of UTF-16 pairs can't be labels in a store or a table.
        if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
            raise BadKey(
                "",
                f"{text!r} has a line break or another character that a label can't hold; remove "
                "it, and put a path with backslashes in single quotes",
            )
        if len(text) > LONGEST_TEXT:
            raise BadKey("", f"has a text of over {LONGEST_TEXT:,} characters; shorten it")
    _check_count(len(texts))
    return Axis(name, np.unique(np.array(texts)), is_dimension=isinstance(entry, list))


def read_axis(key: str, entry: object) -> Axis:
    """Read an axis of numbers. Under any of its spellings, the temperature's is named T."""
    values = np.sort(_read_numbers(key, entry))
    _check_count(len(values))
    if key == roles.MU.name:
        values[np.abs(values) < _ZERO_MU] = 0
    repeated = _within_rounding(values[1:], values[:-1])
    values = values[np.append(True, ~repeated)]
    if key in roles.BY_SPELLING:
        _check_physical(key, values)

    is_dimension = isinstance(entry, list | Mapping)
    if key not in roles.T.spellings:
        return Axis(key, values, is_dimension)
    if key == roles.BETA.name:
        beta = values[::-1]
        return Axis(roles.T.name, 1 / beta, is_dimension, beta)
    with np.errstate(divide="ignore"):
        return Axis(roles.T.name, values, is_dimension, beta=1 / values)


class _Value(Table):
    value: Number


def _read_numbers(key: str, entry: object) -> list[float]:
    if isinstance(entry, list):
        return [value for item in entry for value in _read_numbers(key, item)]
    advice = "an axis can't be a formula of another, so put the formula where the axis is used"
    if key not in roles.BY_SPELLING:
        advice += f'. It holds text only if a key names it in braces, as in file = "{{{key}}}"'
    if isinstance(entry, Mapping):
        scope = Scope(if_not_a_number=advice, if_swept="for several ranges, list them")
        return Range.read(entry, scope).values()
    try:
        return [_Value.read({"value": entry}, Scope(if_not_a_number=advice)).value + 0.0]
    except BadKey as fault:
        problem = fault.problem.replace(" or an expression", ", a list or a range")
        raise BadKey("", problem) from None


def _check_count(count: int) -> None:
    if not 0 < count <= MOST_VALUES:
        raise BadKey("", f"has {count:,} values; give from 1 to {MOST_VALUES:,}")


def _check_physical(key: str, values: Floats) -> None:
    """Check the sign and size of the sorted values of T, beta, mu or pressure."""
    is_temperature = key in roles.T.spellings
    may_be_zero = is_temperature and key != roles.BETA.name  # some methods take T = 0
    lowest = values[0]
    if key != roles.MU.name and (lowest < 0 or (lowest == 0 and not may_be_zero)):
        raise BadKey("", f"must be above 0, not {lowest:g}")
    smallest = 1 / LARGEST_ENERGY if is_temperature else 0
    sizes = np.abs(values[values != 0])
    beyond = sizes[(sizes > LARGEST_ENERGY) | (sizes < smallest)]
    if len(beyond):
        limits = f"{smallest:g} to {LARGEST_ENERGY:g} in size"
        raise BadKey("", f"{beyond[0]:g} is beyond the limits, {limits}")
