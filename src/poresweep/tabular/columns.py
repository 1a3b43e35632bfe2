"""Columns of text, and the numbers in them."""

import itertools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poresweep.tabular.text import Row, TableError, is_number

TEXT = np.dtypes.StringDType()
_GROUPED = re.compile(r"[-+−]?[1-9]\d{,2}(,\d{3})+(\.\d*)?|[-+−]?[1-9]\d{,2}(\.\d{3})+(,\d*)?")
# A value with no line end after it looks cut off if most of the last values are longer.
_LAST_VALUES, _FEWEST_VALUES, _SHARE_LONGER = 50, 10, 0.8
_TRUTH = {"true": "1", "false": "0"}


class RaggedTable(TableError):
    """A row with too few or too many fields."""

    def __init__(self, line: int, fields: int, width: int, is_last: bool) -> None:
        self.line, self.fact = line, f"line {line} has {fields} fields, not {width}"
        cause = "is it cut off?" if is_last and fields < width else "check its separators"
        super().__init__(f"{self.fact}; {cause}")


def plain_name(name: str) -> str:
    """Return a column's name as an identifier: `Pore radius (nm)` is `pore_radius`."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"\W+", "_", bare.lower()).strip("_")


def first_true(flags: NDArray[np.bool_]) -> int | None:
    """Return the place of the first true value, or None if there is none."""
    return int(flags.argmax()) if flags.any() else None


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, as text, with the line of each field for messages."""

    name: str  # as typed, with any unit from the row below; empty if it has none
    text: NDArray[Any]
    lines: NDArray[np.int64]
    decimal_comma: bool = False  # whether the rest of the table shows that it uses them
    unit: str = "line"  # what `lines` counts

    def fault(self, row: int, problem: str) -> TableError:
        """Return the error for a problem in one row, which names its line and this column."""
        column = f", column {self.name}" if self.name else ""
        return TableError(f"{self.unit} {self.lines[row]}{column}: {problem}")

    def head(self, rows: int) -> "Column":
        """Return the first rows."""
        return Column(self.name, self.text[:rows], self.lines[:rows], self.decimal_comma)

    def numbers(self) -> NDArray[np.float64]:
        """Return a finite number for each row, or raise. True and false are 1 and 0."""
        text = self._with_points()
        try:
            values = text.astype(np.float64)
        except ValueError:
            values = np.array([self._number(row, field) for row, field in enumerate(text)])
        has_underscore = np.strings.find(text, "_") >= 0  # Python would read 1_0 as ten
        if (row := first_true(~np.isfinite(values) | has_underscore)) is not None:
            raise self.fault(row, f'"{self.text[row]}" is not a finite number')
        return values

    def _number(self, row: int, field: str) -> float:
        try:
            return float(_TRUTH.get(field.lower(), field).replace("−", "-"))
        except ValueError:
            problem = f'"{self.text[row]}" is not a number' if field else "the value is missing"
            raise self.fault(row, problem) from None

    def _with_points(self) -> NDArray[Any]:
        """Return the fields with decimal points, or refuse one that may group thousands."""
        commas = np.strings.find(self.text, ",") >= 0
        if not (commas.any() or self.decimal_comma):
            return self.text
        # 1,234 and 1.234 are decimals only where nothing points to the other mark.
        points = np.strings.find(self.text, ".") >= 0
        shown = self.decimal_comma or any(map(shows_decimal_comma, self.text[commas]))
        if not shown:
            unsure = commas
        elif points.any():
            unsure = points | commas
        else:
            unsure = np.zeros_like(commas)
        for row in np.flatnonzero(unsure):
            if _GROUPED.fullmatch(self.text[row]):
                raise self.fault(
                    int(row),
                    f'"{self.text[row]}" may have a separator of thousands; write all numbers '
                    "without one, and with one kind of decimal mark",
                )
        return np.strings.replace(self.text, ",", ".")


def shows_decimal_comma(field: str) -> bool:
    """Return whether a field is a number whose comma can only be a decimal mark."""
    return "," in field and is_number(field) and not _GROUPED.fullmatch(field)


def columns_of(rows: Iterable[Row], names: list[str], decimal_comma: bool = False) -> list[Column]:
    """Return rows as columns. Each row must have one field for each name."""
    width = len(names)
    blocks, lines = [], []
    rows = iter(rows)
    while block := list(itertools.islice(rows, 256)):  # few enough to spare the garbage collector
        for line, fields in block:
            if len(fields) != width and (len(fields) < width or any(fields[width:])):
                is_last = line == block[-1][0] and next(rows, None) is None
                raise RaggedTable(line, len(fields), width, is_last)
        flat = [field for _, fields in block for field in fields[:width]]
        blocks.append(np.array(flat, dtype=TEXT))
        lines.append(np.array([line for line, _ in block]))
    if not blocks:
        raise TableError("has no rows of data")
    numbers = np.concatenate(lines)
    return [
        Column(
            name, np.concatenate([block[place::width] for block in blocks]), numbers, decimal_comma
        )
        for place, name in enumerate(names)
    ]


def check_end(text: str, last: Column) -> None:
    """Refuse a file that stops within its last value, as far as that can be seen."""
    lengths = np.strings.str_len(last.text[-_LAST_VALUES:])
    unfinished = text.count("\n") < last.lines[-1] and text.endswith(last.text[-1])
    if not unfinished or len(lengths) < _FEWEST_VALUES:
        return
    if np.mean(lengths[:-1] > lengths[-1]) >= _SHARE_LONGER:
        raise last.fault(
            -1,
            f'the file stops at "{last.text[-1]}", shorter than the values above it, and looks '
            "cut off; if it is whole, end the line",
        )
