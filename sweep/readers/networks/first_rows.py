"""First rows of an edge list that are no bond: counts, and headers that don't look like one."""

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

from poresweep.kernels.arrays import Array
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.column_names import are_stand_ins, is_plain_header, other_ends
from poresweep.sweep.readers.networks.labels import Bonds
from poresweep.tabular import TEXT, Column, Row, TableError, data_lines, is_number

_MOST_COUNTS = 3  # above the bonds: rows, columns and entries, as for a sparse matrix
_HEADER_ADVICE = "Give header = true to leave that row out, or header = false if it is a bond"


@dataclass
class TableBody:
    """A table whose first row is a bond, and what the rows above it said."""

    columns: list[Column]
    cells: int = 0  # as counted in the file, if they are
    remarks: list[str] = field(default_factory=list)


def without_lines(text: str, last: int) -> str:
    """Return the text with its lines up to `last` emptied, so the others keep their numbers."""
    return "\n" * last + "".join(text.split("\n", last)[last:]) if last else text


def rows_of_counts(head: list[Row], choices: Choices) -> tuple[list[int], int]:
    """Return the whole numbers in top rows that are unlike a bond's, and their last line."""
    rows = [(line, [fields[0], *filter(None, fields[1:])]) for line, fields in head]
    width = len(rows[-2:][0][1])  # the last row may be cut off

    def is_title(row: Row) -> bool:
        is_text = not any(map(is_number, row[1][0].split()[:1]))
        return is_text and len(row[1]) not in (width, len(head[-1][1]))

    rows = [*itertools.dropwhile(is_title, rows)]
    top = [*itertools.takewhile(lambda row: len(row[1]) != width, rows)]
    fields = [part for _, row in top for field in row for part in field.split()]
    is_even = all(len(row) == width for _, row in rows[len(top) : -1])
    if choices.keys.header is False or not (is_even and _are_counts(fields)):
        return [], 0
    last_line, _ = top[-1]
    return [int(field) for field in fields], last_line


def below_counts(counts: list[int], columns: list[Column], choices: Choices) -> TableBody:
    """Return the table below a row of counts, or refuse counts that don't fit it."""
    shown, cells = " ".join(map(str, counts)), _counted_cells(counts, columns)
    if cells is None and not choices.keys.header:
        raise choices.doubt(
            "header",
            f'it starts with "{shown}", which has too few or too many fields for a bond, and '
            f"doesn't count its cells and its {len(columns[0].text):,} rows",
            "If that is no bond and no row is lost, give header = true to leave it out",
        )
    choices.note(f'its first row, "{shown}", holds counts and is no bond')
    return TableBody(columns, cells or 0)


def below_hidden_header(
    columns: list[Column], head: list[Row], text: str, choices: Choices
) -> TableBody:
    """Return a table that has no names, less its first row if that is a header all the same."""
    first, header = [column.text[0] for column in columns], choices.keys.header
    if header is False:
        return TableBody(columns)
    rest = [replace(column, text=column.text[1:], lines=column.lines[1:]) for column in columns]
    counts = [int(field) for field in first] if _are_counts(first) else []
    cells = _counted_cells(counts, rest) if counts and len(rest[0].text) > 2 else None
    # No bond joins a cell to itself, or numbers among words.
    if cells and (counts[0] == counts[1] or not is_number(rest[0].text[0])):
        return below_counts(counts, rest, choices)
    is_sure = len(rest[0].text) > 0 and _is_surely_header(first, rest)
    sign = _sign_of_header(first, rest, bool(cells) or _counts_lost_rows(counts, rest))
    has_title = head[0][0] < columns[0].lines[0]  # which may be the header that the key means
    if is_sure or (header and (sign or not has_title or first == _pandas_names(len(first)))):
        if not len(rest[0].text):
            raise TableError("has no rows below its header")
        choices.note(f'its first row, "{" ".join(first[:8])}", is a header and no bond')
        return TableBody(_named_by(first, rest), cells or 0)
    if sign:
        raise choices.doubt("header", f"line {columns[0].lines[0]}: {sign}", _HEADER_ADVICE)
    has_marks = re.search("[,;\t|]", next(data_lines(text))[1])
    if first == _pandas_names(len(first)) and has_marks:
        doubt = "is read as a bond; if it is the header that pandas writes, give header = true"
        return TableBody(columns, remarks=[f'its first row, "{",".join(first)}", {doubt}'])
    return TableBody(columns)


def _named_by(first: list[str], rest: list[Column]) -> list[Column]:
    """Name the columns by their first row. Numbers there become V1, V2, ...

    An empty name stays, since it marks the column of the rows' numbers.
    """
    if any(map(is_number, first)):
        numbers = itertools.count(1)
        first = [name and f"V{next(numbers)}" for name in first]
    return [replace(column, name=name) for column, name in zip(rest, first, strict=True)]


def _are_counts(fields: list[str]) -> bool:
    """Return whether the fields are a few whole numbers."""
    is_few = 0 < len(fields) <= _MOST_COUNTS
    return is_few and all(re.fullmatch(r"[0-9]{1,12}", field) for field in fields)


def _counted_cells(counts: list[int], columns: list[Column]) -> int | None:
    """Return the number of cells that the counts give, 0 if none, or None if they don't fit."""
    rows = len(columns[0].text)
    if len(counts) > 1 and not any(rows in (count, 2 * count) for count in counts):
        return None
    bonds = Bonds(columns[:2])
    numbers, named = bonds.numbers, len(bonds.named[0])
    fewest = named
    if numbers is not None:
        # Numbers that no bond names may be isolated cells.
        fewest = max(named, numbers.max() + 1 if numbers.min() == 0 else numbers.max())

    def counts_bonds(count: int) -> bool:
        return rows == count or (rows == 2 * count and _is_mirrored(columns))

    match counts:
        case [count] if count == rows:
            return 0
        case [cells] if cells in (named, fewest):
            return cells
        case [count, cells] if cells == named and count == rows:
            return cells
        case [cells, count, _] if cells == named and counts_bonds(count):
            return cells
        case [cells, count] | [cells, _, count] if counts_bonds(count) and counts[-2] == cells:
            return cells if cells == named or fewest <= cells <= 2 * fewest else None
    return None


def _is_mirrored(columns: list[Column]) -> bool:
    """Return whether the bonds may be listed in both directions."""
    return bool((np.sort(columns[0].text) == np.sort(columns[1].text)).all())


def _counts_lost_rows(counts: list[int], rest: list[Column]) -> bool:
    """Return whether two numbers may count the cells and the bonds of a table that lost rows.

    The first must count the cells, and the second be well above every label.
    """
    if len(counts) != 2 or not 3 < counts[0] < counts[1] - 1:
        return False
    if counts[1] < len(rest[0].text):
        return False
    numbers = Bonds(rest[:2]).numbers
    if numbers is None or not len(numbers):
        return False
    return bool(counts[0] - 1 <= numbers.max() <= counts[0] == len(np.unique(numbers)))


def keep_counted_cells(cells: int, bonds: Bonds) -> None:
    """Add to `bonds` the cells that the file counts and no bond names, which are isolated."""
    if not cells or bonds.numbers is None:
        return
    first = min(bonds.numbers.min(), 1)
    if first >= 0:
        is_numbered = bonds.numbers.max() < first + cells
        bonds.cells = np.arange(first, first + cells).astype(TEXT) if is_numbered else None


def _pandas_names(width: int) -> list[str]:
    """Return what pandas calls columns that have no names."""
    return [str(place) for place in range(width)]


def _is_surely_header(first: list[str], rest: list[Column]) -> bool:
    """Return whether the first row can only be names, given the rows below it."""
    ends = [column.text for column in rest[:2]]
    if other_ends(first) or are_stand_ins(first):
        # Cells may be called p1 and p2 as well.
        stems = {name.rstrip("0123456789").lower() for name in first}
        return not any(end[0].rstrip("0123456789").lower() in stems - {""} for end in ends)
    if first == ["", *_pandas_names(len(first) - 1)]:
        return True
    # Below its header, pandas writes 2.0 for a real number.
    has_integers = any(re.fullmatch(r"-?\d+", label) for end in ends for label in end[:100])
    return first == _pandas_names(len(first)) and len(ends[0]) > 2 and not has_integers


def _sign_of_header(first: list[str], rest: list[Column], may_be_counts: bool) -> str:
    """Return a reason to think that the first row is no bond, or "" if there is none."""
    if may_be_counts:
        return f'"{" ".join(first)}" looks like the counts of its cells and bonds'
    source, target, *others = (column.text for column in rest)
    strange = [not (is_number(label) or _is_among(label, [source, target])) for label in first[:2]]
    if all(strange) or (any(strange) and Bonds(rest[:2]).numbers is not None):
        return f'"{first[0]}" and "{first[1]}" may be cells or names'
    if first == _pandas_names(len(first)) and others and len(source) > 2:
        is_repeated = ((source == "0") & (target == "1") & (others[0] != "2")).any()
        if is_repeated or not any(re.fullmatch(r"-?\d+", value) for value in others[0]):
            return f'"{",".join(first)}" looks like the header that pandas writes'
    return ""


def check_rows_above(head: list[Row], bonds: Bonds, choices: Choices) -> None:
    """Refuse a row that was passed over as a title or a header, but names two of the cells."""
    ends = [end.text for end in bonds.ends]
    for line, fields in itertools.takewhile(lambda row: row[0] < bonds.ends[0].lines[0], head):
        if is_plain_header(fields) or all(map(is_number, fields)) or choices.keys.header:
            return
        if len(fields) > 1 and all(_is_among(label, ends) for label in fields[:2]):
            raise choices.doubt(
                "format",
                f"line {line} names cells, but is unlike the rows below it",
                'Give format = "adjacency" if each row is a cell and its neighbours. Otherwise '
                "make that row like the others, or start it with #",
            )


def _is_among(label: str, columns: list[Array]) -> bool:
    return any(label in column for column in columns)
