"""Adjacency matrices, dense or sparse: an entry that is not 0 is a bond, and is its `wff`."""

import io
import re
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.sweep.limits import check_size
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.column_names import is_plain_header
from poresweep.sweep.readers.networks.pores import PoreNetwork, Properties, pore_network
from poresweep.tabular import (
    TEXT,
    Column,
    Row,
    TableError,
    first_true,
    is_number,
    rows_of,
    separator_of,
)

_WIDEST_EDGE_LIST = 4  # that needs no header
_MOST_ROWS_ABOVE = 5  # titles and a header, above a matrix


def matrix_network(matrix: Any, of_cells: Properties | None = None) -> PoreNetwork:
    """Return the network of a square array, or of one of SciPy's sparse ones."""
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise TableError(
            f"holds a matrix of {' x '.join(map(str, matrix.shape))}; an adjacency matrix is "
            "square, with a row and a column for each cell"
        )
    check_size("file", matrix.shape[0], 0)
    if matrix.dtype.kind not in "biuf":
        raise TableError("its matrix doesn't hold real numbers")
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else matrix.astype(float))
    row, column = (end.astype(np.int64) for end in entries.coords)
    values = entries.data
    if (place := first_true(~np.isfinite(values))) is not None:
        where = f"row {row[place] + 1} and column {column[place] + 1}"
        raise TableError(f"its matrix has {values[place]} in {where}; write 0 for no bond")
    zeros = np.count_nonzero((values == 0) & (row != column))
    remarks = [f"entries that are stored as 0 are no bonds: {zeros:,}"] if zeros else []
    order = np.flatnonzero(values)
    order = order[np.argsort(row[order] > column[order], kind="stable")]  # the upper ones first
    ends, values = np.column_stack([row, column])[order], values[order].astype(float)
    is_bond = ends[:, 0] != ends[:, 1]
    of_bonds = Properties({"entry": values})
    if (values[is_bond] < 0).all() and (values[~is_bond] > 0).any():
        of_bonds.faults["wff"] = 'it looks like a Laplacian; give wff = "-entry", "entry" or 1'
    elif (values[is_bond] != 1).any():
        of_bonds.add("wff", values)
        remarks.append("its entries are the bonds' wff")
    return pore_network(matrix.shape[0], ends, of_cells or Properties(), of_bonds, None, remarks)


def market_matrix(text: str, choices: Choices) -> Any:
    """Return the matrix of a Matrix Market file, after checks that SciPy's reader lacks."""
    from scipy import io as scipy_io

    choices.note("it is a Matrix Market file")
    banner, _, body = text.lstrip().partition("\n")
    lines = [line for line in body.splitlines() if line.strip() and line.lstrip()[0] != "%"]
    words = re.sub(r"(?i)^%+ ?MatrixMarket", "", banner).lower().split()
    if len(words) != 4 or not lines:
        raise TableError(
            "a Matrix Market file starts with a line like %%MatrixMarket matrix coordinate real "
            "general, and a line of sizes"
        )
    _, layout, kind, _ = words
    sizes = lines[0].split()
    if layout == "coordinate" and sizes[-1] != str(len(lines) - 1):
        raise TableError(
            f"has {len(lines) - 1:,} entries, but its line of sizes is {lines[0][:80]}"
        )
    # SciPy's parser passes over what follows a number, such as the rest of 1,5.
    entry = _market_entry(layout, kind)
    for line in lines[1:]:
        if not entry.fullmatch(line):
            raise TableError(f'"{line[:80]}" is no entry of a {kind} matrix of real numbers')
    tidy = "\n".join([f"%%MatrixMarket {' '.join(words)}", *lines, ""])
    try:
        return scipy_io.mmread(io.BytesIO(tidy.encode()))
    except (ValueError, OverflowError, MemoryError) as error:
        raise TableError(f"is no valid Matrix Market file: {error}") from None


def _market_entry(layout: str, kind: str) -> re.Pattern[str]:
    """Return the pattern of one entry: its row and column if the matrix is sparse, and a value."""
    fields = [r"\d+", r"\d+"] if layout == "coordinate" else []
    if kind == "integer":
        fields.append(r"[-+]?\d+")
    elif kind != "pattern":
        fields.append(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    return re.compile(r"\s*" + r"\s+".join(fields) + r"\s*")


def matrix_in_table(text: str, choices: Choices) -> Floats:
    """Return the adjacency matrix in a table of text."""
    choices.note("it is an adjacency matrix")
    return _square([*rows_of(text, separator_of(text))], choices)[0]


def is_matrix(text: str, head: list[Row], choices: Choices) -> bool:
    """Return whether a table of text is an adjacency matrix. One that only may be is refused."""
    _, last_row = head[-1]
    if len(head) > len(last_row) + _MOST_ROWS_ABOVE:
        return False
    try:
        values, is_labelled = _square([*rows_of(text, separator_of(text))], choices)
    except TableError:
        return False
    # The cells of a matrix may be called node1, node2, ... too.
    is_graph = (values == values.T).all() and not values.diagonal().any()
    has_header = any(is_plain_header(fields) for _, fields in head[:_MOST_ROWS_ABOVE])
    if has_header and not (is_labelled or is_graph):
        return False
    return _is_surely_matrix(values, is_labelled, choices)


def _is_surely_matrix(values: Floats, is_labelled: bool, choices: Choices) -> bool:
    """Return whether a square table of numbers is no edge list. Doubt is refused."""
    is_symmetric, has_no_loops = (values == values.T).all(), not values.diagonal().any()
    if len(values) < 3 or not (is_symmetric or has_no_loops):
        return False
    is_triangular = not (np.tril(values).any() and np.triu(values).any())
    is_binary = np.isin(values, (0, 1)).all()
    if is_labelled or is_binary:
        return True
    if len(values) > _WIDEST_EDGE_LIST and (is_symmetric or is_triangular):
        return True
    raise choices.doubt(
        "format",
        "it is square, like an adjacency matrix",
        'Give format = "matrix" if it is one, or format = "edges" if each row is a bond',
    )


def _square(rows: list[Row], choices: Choices) -> tuple[Floats, bool]:
    """Return a table's square of numbers, and whether its rows and columns share their labels."""
    if len(rows) < 2:
        raise TableError("has too few rows for a matrix")
    table = [fields for _, fields in rows]
    if all(not fields[-1] and all(fields[1:-1]) for fields in table):  # a separator ends each row
        table = [fields[:-1] for fields in table]
    width = len(table[-1])
    while len(table) > 2 and _is_title(table[0], width):
        table, rows = table[1:], rows[1:]
    for (line, _), fields in zip(rows[1:], table[1:], strict=True):
        if len(fields) != width:
            raise TableError(f"line {line} has {len(fields)} fields, and the last row has {width}")
    top, labels = table[0], [fields[0] for fields in table]
    # The labels on top may leave out the corner, or come in another order.
    names = top[-(len(table) - 1) :]
    is_labelled = width == len(table) and sorted(names) == sorted(labels[1:])
    is_labelled = is_labelled and len(set(names)) == len(names) and len(top) >= width - 1
    if is_labelled and (len(top) < width or not is_number(top[0]) or len(names) > 3):
        values = _numbers([fields[1:] for fields in table[1:]], rows[1:])
        place = {name: k for k, name in enumerate(names)}
        return values[:, [place[label] for label in labels[1:]]], True
    is_header = _are_names(top) or choices.keys.header or top == [str(width)]
    if len(table) == width + 1 and is_header:  # names or a count on top, and no labels beside
        return _numbers(table[1:], rows[1:]), False
    if len(top) == width == len(table) + 1 and _are_names(labels):  # labels beside, and none on top
        return _numbers([fields[1:] for fields in table], rows), False
    has_both = _are_names(names) and _are_names(labels[1:]) and not top[0].isdigit()
    if width == len(table) and has_both:
        if _stems(names) != _stems(labels[1:]):  # as R's V1, V2, ... above 1, 2, ...
            return _numbers([fields[1:] for fields in table[1:]], rows[1:]), False
        raise TableError("its rows and its columns have different labels")
    if len(top) == width == len(table):
        return _numbers(table, rows), False
    raise TableError(f"has {len(table):,} rows of {width:,} fields, so it is no square matrix")


def _is_title(fields: list[str], width: int) -> bool:
    """Return whether a row is text that is too short to belong to the matrix."""
    is_short = len(fields) < width - 1 or (width > 2 and not any(fields[1:]))
    return is_short and not is_number(fields[0])


def _are_names(fields: list[str]) -> bool:
    """Return whether the fields are distinct words, or count up from 0 or from 1."""
    counted = [[str(k + first) for k in range(len(fields))] for first in (0, 1)]
    return fields in counted or (not any(map(is_number, fields)) and len({*fields}) == len(fields))


def _stems(names: list[str]) -> str:
    """Return the word before the numbers of names that count from 1, or "?" for other names."""
    stem = names[0].removesuffix("1")
    return stem if names == [f"{stem}{k}" for k in range(1, len(names) + 1)] else "?"


def _numbers(table: list[list[str]], rows: list[Row]) -> Floats:
    """Return a square of fields as numbers. An empty field is 0, which is no bond."""
    lines = np.repeat([line for line, _ in rows], len(table))
    text = np.array([field or "0" for fields in table for field in fields], TEXT)
    return Column("", text, lines).numbers().reshape(len(table), len(table))
