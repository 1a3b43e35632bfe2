"""Adjacency lists: a cell and its neighbours in each row."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.column_names import is_plain_header
from poresweep.sweep.readers.networks.labels import Bonds
from poresweep.sweep.readers.networks.pores import unfinished_line
from poresweep.sweep.readers.networks.python_lines import TUPLE
from poresweep.tabular import (
    TEXT,
    Column,
    Row,
    TableError,
    data_lines,
    first_true,
    is_number,
    rows_of,
    separator_of,
)

_FEWEST = 5  # rows in which it is no chance that every cell lists those that list it
_NETWORKX = re.compile(r"#.*\n# GMT .*\n#.*\n")
_ARROW = re.compile(rf"({TUPLE}|[^\s:,;]+)\s*(:(\s|$)|->)")
_WORD = re.compile(rf"{TUPLE}|(?:(?!->)[^\s,;:|\[\]{{}}'\"])+")


def is_adjacency_list(text: str, head: list[Row]) -> bool:
    """Return whether a table is an adjacency list.

    networkx's comment shows that, or a header, or rows that can't be bonds and list one another.
    """
    if _NETWORKX.match(text) or _is_header(head[0][1]):
        return True
    lines = [line for _, line in itertools.islice(data_lines(text), len(head))]
    has_arrows = all(map(_ARROW.match, lines))
    below_titles = lines[len(lines) // 3 :] if len(lines) > 100 else lines
    rows = [_WORD.findall(line) for line in below_titles]
    widths = {len(row) for row in rows}
    if any("=" in line for line in lines) or any(map(_is_fraction, itertools.chain(*rows))):
        return False
    # In rows like `a -> b 2` the last may be a strength.
    if has_arrows and (widths == {2} or len(widths) > 1):
        return True
    is_no_edge_list = has_arrows or len(widths) > 1 or max(widths, default=0) > 4
    if not is_no_edge_list or len(head) < 3 or any(is_plain_header(row) for _, row in head[:5]):
        return False
    return _mutual(_without_header(_rows(text))) is not None


def _is_header(fields: list[str]) -> bool:
    return len(fields) == 2 and re.fullmatch("(?i)neighbou?rs|adjacency", fields[1]) is not None


def _is_fraction(field: str) -> bool:
    """Return whether a field is a number that isn't whole, and so is no label."""
    return "." in field and is_number(field) and float(field.replace("−", "-")) % 1 != 0


def lists_neighbours(columns: list[Column]) -> bool:
    """Return whether an even table lists, for each cell, just the cells that list it."""
    count, top = len(columns[0].text), [column.text[0] for column in columns]
    if count < _FEWEST:
        return False
    # The first row's last neighbour must list it. That spares a large edge list the full test.
    # That neighbour's row starts with its label, or is at its place, counted from 0 or from 1.
    its_rows = []
    if len(top) > 2 and (labelled := first_true(columns[0].text == top[-1])) is not None:
        its_rows.append(labelled)
    if top[-1].isdecimal() and len(top[-1]) < 12:
        its_rows += [row for row in (int(top[-1]) - 1, int(top[-1])) if 0 <= row < count]
    listed = {column.text[row] for row in its_rows for column in columns}
    if top[-1] not in ("0", "-1") and not listed & {top[0], "0", "1"}:
        return False
    if len(top) == 2 and sum((column.text == top[0]).sum() for column in columns) != 2:
        return False
    fields = zip(*(column.text.tolist() for column in columns), strict=True)
    rows = _mutual([(0, [field for field in row if field]) for row in fields])
    return rows is not None and max(len(fields) for _, fields in rows) > 2


def adjacency_list(text: str, choices: Choices) -> Bonds:
    """Return the bonds of an adjacency list."""
    choices.note("each of its rows is a cell and its neighbours")
    if re.search(r"(?m)^[^{\n]+ \{(\}|'\w+':.*\})$", text[:10_000]):
        raise TableError("is networkx's multiline adjacency list; save it with write_edgelist")
    rows = _rows(text)
    if choices.keys.header:
        rows = rows[1:]
    elif choices.keys.header is None:
        rows = _without_header(rows)
        if len(rows) > 1 and not _NETWORKX.match(text):
            _check_first_row(rows, choices)
    if not rows:
        raise TableError("has no rows")
    if not _NETWORKX.match(text):
        rows = _mutual(rows) or _without_padding(_without_counts(rows) or rows)
    _check_neighbours(rows)
    lines = np.array([line for line, fields in rows for _ in fields[1:]], int)
    cells = [fields[0] for _, fields in rows for _ in fields[1:]]
    neighbours = [neighbour for _, fields in rows for neighbour in fields[1:]]
    if not cells:
        raise TableError("lists no neighbours")
    ends = [Column("", np.array(end, TEXT), lines) for end in (cells, neighbours)]
    return Bonds(ends, [], unfinished_line(text), np.array([row[0] for _, row in rows], TEXT))


def _rows(text: str) -> list[Row]:
    """Split each line into labels, at its separator or else at any punctuation."""
    separator = separator_of(text)
    _, first = next(data_lines(text), (0, ""))
    if separator != " " and not first.startswith("(") and not _ARROW.match(first):
        rows = [(line, [f for f in fields if f]) for line, fields in rows_of(text, separator)]
        if max(len(fields) for _, fields in rows) > 2:
            return rows  # whose labels may hold spaces
    return [(line, words) for line, row in data_lines(text) if (words := _WORD.findall(row))]


def _without_header(rows: list[Row]) -> list[Row]:
    """Drop the first row if it is a header, as words above numbers are."""
    is_words = len(rows) > 1 and not any(map(is_number, rows[0][1]))
    are_numbers = all(is_number(field) for _, fields in rows[1:] for field in fields)
    return rows[1:] if is_words and (are_numbers or _is_header(rows[0][1])) else rows


def _check_first_row(rows: list[Row], choices: Choices) -> None:
    """Refuse a first row that may count the others, or that shares no label with them."""
    line, first = rows[0]
    labels = {field for _, fields in rows[1:] for field in fields}
    is_counts = first[0] == str(len(rows) - 1) and len(first) <= 2 and first[0] != rows[1][1][0]
    if is_counts or (len(first) > 1 and not labels.intersection(first)):
        raise choices.doubt(
            "header",
            f'line {line}, "{" ".join(first[:8])}", may be a header or hold counts',
            "Give header = true to leave it out, or header = false if it is a cell's row",
        )


def _check_neighbours(rows: list[Row]) -> None:
    """Refuse a neighbour that looks like a strength."""
    for line, fields in rows:
        for field in fields:
            if _is_fraction(field):
                raise TableError(
                    f'line {line}: "{field}" is an odd name for a cell; save strengths in an edge '
                    "list, with one bond in each row"
                )


def _layouts(rows: list[Row]) -> Iterator[list[Row]]:
    """Yield each way to read the rows as a cell and then its neighbours.

    A row starts with its cell, or belongs to the cell of its place. A count of neighbours may
    follow.
    """
    labelled = [rows]
    if all(is_number(fields[0]) for _, fields in rows[:10]):
        for first in (0, 1):
            labelled.append([(line, [str(k), *row]) for k, (line, row) in enumerate(rows, first)])
    for layout in labelled:
        for candidate in filter(None, (_without_counts(layout), layout)):
            yield _without_padding(candidate)


def _without_counts(rows: list[Row]) -> list[Row] | None:
    """Drop each row's count of neighbours, or return None if the second fields are no counts."""
    for _, fields in rows:
        count = fields[1] if len(fields) > 1 else ""
        if not (count.isdecimal() and len(count) < 9 and int(count) <= len(fields) - 2):
            return None
        if not {"0", "-1"}.issuperset(fields[2 + int(count) :]):
            return None
    return [(line, [fields[0], *fields[2 : 2 + int(fields[1])]]) for line, fields in rows]


def _without_padding(rows: list[Row]) -> list[Row]:
    """Drop what fills up rows of one length: −1, or 0 if the cells count from 1."""
    if len({len(fields) for _, fields in rows}) > 1:
        return rows
    padding = {"0", "-1"} - {fields[0] for _, fields in rows}
    return [(line, [f for f in fields if f not in padding]) for line, fields in rows]


def _mutual(rows: list[Row]) -> list[Row] | None:
    """Return the layout of the rows in which each cell lists those that list it, if any."""
    for layout in _layouts(rows):
        if len({fields[0] for _, fields in layout}) < len(layout):
            continue
        pairs = {(fields[0], other) for _, fields in layout for other in fields[1:]}
        if pairs and all(one != other and (other, one) in pairs for one, other in pairs):
            return layout
    return None
