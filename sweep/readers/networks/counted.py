"""Formats that count their cells and number them from 1: DIMACS, METIS and Pajek."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from poresweep.sweep.limits import check_size
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.pores import (
    PoreNetwork,
    Properties,
    pore_network,
    type_column,
    unfinished_line,
)
from poresweep.tabular import TEXT, Column, Row, TableError, data_lines, is_number

_PAJEK_WORD = re.compile(r'"[^"]*"|\S+')


def read_dimacs(text: str, choices: Choices) -> PoreNetwork:
    """Read a DIMACS file: `p edge CELLS BONDS`, then rows like `e 1 2` or `a 1 2 1.5`."""
    choices.note("it is a DIMACS file")
    rows = [(number, line.split()) for number, line in data_lines(text)]
    rows = [(number, fields) for number, fields in rows if fields[0][0] != "c"]
    top, first = rows[0] if rows else (1, [])
    if len(first) != 4 or first[0] != "p":
        raise TableError("has no line like p edge 6 7 above its bonds")
    cells, count = (_count(field, top) for field in first[2:])
    for number, fields in rows[1:]:
        if fields[0] not in ("e", "a", "n") or (fields[0] != "n" and len(fields) not in (3, 4)):
            raise TableError(f"line {number} is not like e 1 2, or e 1 2 1.5")
    bonds = [(number, fields[1:]) for number, fields in rows if fields[0] in ("e", "a")]
    remarks = unfinished_line(text)
    if others := len(rows) - 1 - len(bonds):
        remarks.append(f"its lines that start with n are not used: {others:,}")
    network = _network(cells, bonds, Properties(), remarks)
    # Some writers count each bond in both directions, and list it once.
    if count not in (len(bonds), len(network.bonds), 2 * len(network.bonds)):
        raise TableError(f"has {len(bonds):,} bonds, but line {top} counts {count:,}")
    return network


def is_metis(text: str, head: list[Row]) -> bool:
    """Return whether the first row counts the other rows, and these list one another."""
    first = head[0][1]
    if not (2 <= len(first) <= 4 and all(re.fullmatch(r"[0-9]{1,12}", field) for field in first)):
        return False
    cells = int(first[0])
    lines = text.removesuffix("\n").count("\n") + 1
    if not 3 <= cells < lines:
        return False
    if text.strip().count("\n") > cells + text.count("%"):  # too many, even with its comments
        return False
    try:
        read_metis(text, Choices(""))
    except TableError:
        return False
    return True


def read_metis(text: str, choices: Choices) -> PoreNetwork:
    """Read a METIS file: `CELLS BONDS`, then a line of neighbours for each cell, perhaps empty."""
    choices.note("it is a METIS file")
    lines = ((k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line[:1] != "%")
    top, first = next((row for row in lines if row[1]), (1, []))
    if not 2 <= len(first) <= 4:
        raise TableError(f"line {top} must hold the counts of the cells and the bonds")
    cells, count, flags, weights = (_count(field, top) for field in [*first, "0", "0"][:4])
    # Three digits say whether cells have sizes, cells have weights, and bonds have weights.
    has_size, has_weights, has_wff = (flags // place % 10 == 1 for place in (100, 10, 1))
    first_weight = 1 if has_size else 0
    skipped = first_weight + max(weights, 1) if has_weights else first_weight
    step = 2 if has_wff else 1
    rows = list(itertools.islice(lines, cells))
    if len(rows) < cells or any(fields for _, fields in lines):
        raise TableError(f"line {top} counts {cells:,} cells, and not as many lines follow")
    bonds = []
    for cell, (number, fields) in enumerate(rows, 1):
        listed = fields[skipped:]
        if len(fields) < skipped or len(listed) % step:
            raise TableError(f"line {number} lacks a weight that line {top} promises")
        bonds += [(number, [str(cell), *listed[k : k + step]]) for k in range(0, len(listed), step)]
    pairs = {(fields[0], fields[1]) for _, fields in bonds}
    for number, (one, other, *_) in bonds:
        if one == other:
            raise TableError(f"line {number}: cell {one} lists itself; is a line missing above?")
        if (other, one) not in pairs:
            raise TableError(f"line {number}: cell {one} lists {other}, which doesn't list it")
    if len(bonds) != 2 * count:
        raise TableError(f"lists {len(bonds) // 2:,} bonds, but line {top} counts {count:,}")
    of_cells = [_column("weight", rows, first_weight)] if has_weights else []
    return _network(cells, bonds, Properties.of(of_cells), unfinished_line(text))


def read_pajek(text: str, choices: Choices) -> PoreNetwork:
    """Read a Pajek file: `*Vertices CELLS` with labels and positions, then sections of bonds."""
    choices.note("it is a Pajek file")
    (top, title, vertices), *sections = _pajek_sections(text)
    if title[0].lower() != "*vertices" or len(title) < 2:
        raise TableError(f"line {top} must be like *Vertices 6")
    cells = _count(title[1], top)
    check_size("file", cells, 0)
    bonds: list[Row] = []
    if not sections:
        raise TableError("has no section *Edges or *Arcs")
    for top, title, rows in sections:
        match title[0].lower():
            case "*edges" | "*arcs":
                bonds += rows
            case "*edgeslist" | "*arcslist":
                bonds += [(k, [row[0], other]) for k, row in rows for other in row[1:]]
            case "*matrix" if len(rows) == cells and all(len(row) == cells for _, row in rows):
                bonds += [
                    (number, [str(one), str(other), entry])
                    for one, (number, row) in enumerate(rows, 1)
                    for other, entry in enumerate(row, 1)
                    if entry.strip("0.")
                ]
            case _:
                raise TableError(f"line {top}: this section {title[0]} is not read; remove it")
    # A bond's weight is 1 unless it is given, and pairs of a name and a value follow.
    named = [(number, _after_numbers(fields[2:])) for number, fields in bonds]
    weighted = [(k, [*row[:2], (_leading_numbers(row[2:]) or ["1"])[0]]) for k, row in bonds]
    of_bonds = _pajek_attributes(named)
    if any(column.name.lower() == "wff" for column in of_bonds):
        of_bonds.append(_column("weight", weighted, 2))
        weighted = [(number, fields[:2]) for number, fields in weighted]
    of_cells = Properties.of(_pajek_cells(vertices, cells))
    return _network(cells, weighted, of_cells, unfinished_line(text), of_bonds)


def _pajek_sections(text: str) -> list[tuple[int, list[str], list[Row]]]:
    """Return each section's line number, the fields of its title, and its rows."""
    sections: list[tuple[int, list[str], list[Row]]] = []
    for number, line in data_lines(text):
        fields = _PAJEK_WORD.findall(line)
        if line.startswith("*") and fields[0].lower() != "*network":
            sections.append((number, fields, []))
        elif sections:
            sections[-1][2].append((number, fields))
    return sections or [(1, [""], [])]


def _pajek_cells(vertices: list[Row], cells: int) -> Iterator[Column]:
    """Yield the attributes of the cells, if every cell is listed.

    A vertex is its number, a label, perhaps its position, perhaps a shape, and named values.
    """
    if [fields[0] for _, fields in vertices] != [str(cell + 1) for cell in range(len(vertices))]:
        vertices = sorted(vertices, key=lambda row: _count(row[1][0], row[0]))
    if len(vertices) != cells:
        return
    places = [(number, _leading_numbers(fields[2:])) for number, fields in vertices]
    rest = [(number, _after_numbers(fields[2:])) for number, fields in vertices]
    # Names and values come in pairs, so an odd field in front of them is the shape.
    named = _pajek_attributes([(k, row[len(row) % 2 :]) for k, row in rest])
    yield from named
    if any(field.strip("0.") for _, fields in places for field in fields):
        given = {column.name.lower() for column in named}
        axes = "xyz"[: min(len(fields) for _, fields in places)]
        yield from (_column(axis, places, k) for k, axis in enumerate(axes) if axis not in given)


def _leading_numbers(fields: list[str]) -> list[str]:
    return list(itertools.takewhile(is_number, fields))


def _after_numbers(fields: list[str]) -> list[str]:
    return [field.strip('"') for field in itertools.dropwhile(is_number, fields)]


def _pajek_attributes(rows: list[Row]) -> list[Column]:
    """Return a column for each name in rows of alternating names and values."""
    tables = [dict(zip(fields[::2], fields[1::2], strict=False)) for _, fields in rows]
    lines = np.array([number for number, _ in rows])
    return [
        Column(name, np.array([table.get(name, "") for table in tables], TEXT), lines)
        for name in dict.fromkeys(name for table in tables for name in table)
    ]


def _count(field: str, line: int) -> int:
    """Return the whole number in a field of this line."""
    if not re.fullmatch(r"[0-9]{1,12}", field):
        raise TableError(f'line {line}: "{field[:40]}" must be a whole number')
    return int(field)


def _column(name: str, rows: list[Row], place: int) -> Column:
    """Return the fields at one place of the rows, empty where a row is too short."""
    fields = [fields[place] if place < len(fields) else "" for _, fields in rows]
    return Column(name, np.array(fields, TEXT), np.array([number for number, _ in rows], int))


def _network(
    cells: int,
    bonds: list[Row],
    of_cells: Properties,
    remarks: list[str],
    others: list[Column] | None = None,
) -> PoreNetwork:
    """Return the network of rows that hold two cells and perhaps a weight, which is `wff`."""
    check_size("file", cells, 0)
    columns = [_column("", bonds, place) for place in (0, 1)]
    ends = np.column_stack([column.numbers() for column in columns])
    is_no_cell = (ends < 1) | (ends > cells) | (ends % 1 != 0)
    if is_no_cell.any():
        row, end = np.argwhere(is_no_cell)[0]
        problem = f'"{columns[end].text[row]}" is none of the cells 1 to {cells:,}'
        raise columns[end].fault(row, problem)
    others, weights = others or [], _column("wff", bonds, 2)
    if not set(np.unique(weights.text).tolist()) <= {"", "1", "1.0"}:
        others = [*others, weights]
        remarks = [*remarks, "its weights are the bonds' wff"]
    of_bonds = Properties.of(others)
    return pore_network(
        cells, ends.astype(int) - 1, of_cells, of_bonds, type_column(others), remarks
    )
