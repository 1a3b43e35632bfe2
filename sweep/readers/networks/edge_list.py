"""Edge lists: one bond in each row."""

import itertools
import re
from dataclasses import replace

import numpy as np

from poresweep.sweep.readers.networks import column_names, first_rows, python_lines
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.column_names import are_stand_ins, is_plain_header
from poresweep.sweep.readers.networks.labels import Bonds
from poresweep.sweep.readers.networks.pores import unfinished_line
from poresweep.sweep.readers.networks.signs import check_guess, check_single_cells
from poresweep.tabular import (
    Column,
    RaggedTable,
    Row,
    TableError,
    data_lines,
    read_table,
    rows_of,
    separator_of,
)

HEAD = 200  # rows that show a file's layout
_KONECT_BIPARTITE = re.compile(r"%\s*bip\b")


def head_of(text: str) -> list[Row]:
    """Return the first rows of a table, split into fields."""
    return [*itertools.islice(rows_of(text, separator_of(text, is_plain_header)), HEAD)]


def edge_list(text: str, choices: Choices) -> Bonds:
    """Return the bonds of an edge list, which is a table or has Python's dictionaries."""
    bonds = None
    if choices.keys.columns is None and not choices.keys.header:
        bonds = python_lines.bonds_with_dicts(text, choices)
    if bonds is None:
        bonds = _from_table(python_lines.without_brackets(text, choices), choices)
    bonds.remarks = unfinished_line(text) + bonds.remarks
    return bonds


def _from_table(text: str, choices: Choices) -> Bonds:
    """Find where a table's bonds start and what its columns are, and check any guess."""
    head = head_of(text)
    if not head:
        raise TableError("has no rows")
    counts, last_line = first_rows.rows_of_counts(head, choices)
    columns = _columns(first_rows.without_lines(text, last_line), head, choices)
    column_names.require_two(columns)
    if any(column.name for column in columns):
        body = first_rows.TableBody(columns)
    elif counts:
        body = first_rows.below_counts(counts, columns, choices)
    else:
        body = first_rows.below_hidden_header(columns, head, text, choices)
    bonds, is_guess = _named(body.columns, choices)
    bonds.remarks += body.remarks
    if _KONECT_BIPARTITE.match(text):
        choices.note("it is bipartite, so its two columns number different cells")
        sides = [
            replace(end, text=np.strings.add(side, np.strings.zfill(end.text, 12)))
            for side, end in zip("ab", bonds.ends, strict=True)
        ]
        bonds = replace(bonds, ends=sides)
    first_rows.check_rows_above(head, bonds, choices)
    first_rows.keep_counted_cells(body.cells, bonds)
    if is_guess:
        check_guess(bonds, text, choices)
    elif choices.keys.columns is None:
        check_single_cells(bonds, choices)
    return bonds


def _columns(text: str, head: list[Row], choices: Choices) -> list[Column]:
    """Split a table into columns. Rows of unequal lengths are refused with the likely fix."""
    keys = choices.keys
    first_line, top = head[0]

    def is_header(fields: list[str]) -> bool:
        fits = keys.columns is None or len(keys.columns) <= len(fields)
        return fits and is_plain_header(fields)

    if _has_row_names(text, head):
        choices.note("its first column holds R's names of the rows")
        columns = read_table(first_rows.without_lines(text, first_line), has_names=False)
        return [replace(c, name=name) for c, name in zip(columns, ["", *top], strict=False)]
    try:
        tuples = python_lines.columns_with_tuples(text, choices)
        if keys.header is False:
            choices.note("its first row is a bond")
        return tuples or read_table(text, is_header, has_names=keys.header is not False)
    except RaggedTable as error:
        if keys.header and error.line == first_line:
            choices.note(f"line {first_line} is a header and no bond")
            columns = read_table(first_rows.without_lines(text, first_line), has_names=False)
            return [replace(column, name=f"V{k}") for k, column in enumerate(columns, 1)]
        if error.line > text.count("\n"):  # the last line has no end, so the file is cut off
            raise
        fix = "Give every row the same columns"
        if error.line == first_line:
            fix += ", or header = true to leave that one out"
        elif is_plain_header(top) and error.line == head[1][0]:
            fix = 'Name every column, in the header or as in columns = ["", "source", "target"]'
            raise choices.doubt("columns", error.fact, fix) from None
        if choices.format is None:
            fix += '. For a cell and its neighbours in each row, give format = "adjacency"'
            raise choices.doubt("format", error.fact, fix) from None
        raise choices.doubt("file", error.fact, fix) from None


def _has_row_names(text: str, head: list[Row]) -> bool:
    """Return whether each row starts with its number under no name, as R's write.table has it."""
    names = head[0][1]
    if len(head) < 2 or any(len(fields) != len(names) + 1 for _, fields in head[1:]):
        return False
    first_lines = [line for _, line in itertools.islice(data_lines(text), 2)]
    is_quoted = all(line.startswith('"') for line in first_lines) and len(names) > 1
    is_numbered = all(fields[0].isdecimal() for _, fields in head[1:])
    is_distinct = len({fields[0] for _, fields in head}) == len(head)
    has_names = are_stand_ins(names) or (is_quoted and not any(map(str.isdecimal, names)))
    return is_numbered and is_distinct and has_names


def _named(columns: list[Column], choices: Choices) -> tuple[Bonds, bool]:
    """Return the bonds, and whether it is only a guess that their cells are the first columns."""
    if choices.keys.columns is not None:
        bonds = column_names.by_key(columns, choices)
    elif choices.file.lower().endswith(".sif") and len(columns) == 3:
        choices.note("its rows are a cell, a kind of bond and a cell, as in Cytoscape's SIF files")
        bonds = Bonds(columns[::2], [replace(columns[1], name="type")])
    elif found := column_names.by_header(columns, choices):
        bonds = found
    else:
        return _guessed(columns, choices), True
    bonds.others = python_lines.with_dicts_opened(bonds.others, choices)
    return bonds, False


def _guessed(columns: list[Column], choices: Choices) -> Bonds:
    """Return the bonds of a table whose header, if it has one, doesn't name the cells' columns."""
    names = [column.name for column in columns]
    if len(names) > 2 and not names[0] and all(names[1:]):
        choices.note("its first column, which has no name, numbers the rows")
        columns = columns[1:]
    header = [column.name for column in columns]
    if any(header) and len(header) == 2 and not are_stand_ins(header):
        return Bonds(columns, remarks=[f"its row {', '.join(header)} is read as the header"])
    if any(header) and not are_stand_ins(header):
        sign = f"it has the columns {', '.join(names[:40])}, and none is named source or target"
        fix = column_names.advice(names)
        if abs(len(names) - len(columns[0].text)) <= 2 and choices.format is None:
            fix += '. For an adjacency matrix, give format = "matrix"'
        raise choices.doubt("columns", sign, fix)
    if any(header):
        choices.note("its header doesn't name the columns")
    nameless = [replace(column, name="") for column in columns]
    others = python_lines.with_dicts_opened(nameless[2:], choices)
    if all(column.name for column in others):
        return Bonds(nameless[:2], others)
    bonds = column_names.by_order(nameless)
    if not all(column.name for column in bonds.others):
        example = column_names.listed(["source", "target", *[""] * (len(names) - 2)])
        fix = f'Give each a name or "", as in columns = {example}'
        if choices.format is None:
            fix += ', or give format = "matrix" or "adjacency" if it is no edge list'
        if len(columns[0].text) == 2:
            fix += ". If each column is a bond, save it transposed"
        raise choices.doubt("columns", f"it has {len(names)} columns and no names", fix)
    return bonds
