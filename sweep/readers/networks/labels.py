"""From the labels at the ends of bonds, and an optional table of cells, to a network."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from poresweep.errors import InputError
from poresweep.kernels.arrays import Array, Ints
from poresweep.sweep.readers.networks.pores import (
    PoreNetwork,
    Properties,
    folded,
    pore_network,
    type_column,
)
from poresweep.tabular import (
    TEXT,
    Column,
    TableError,
    first_true,
    is_number,
    plain_name,
    read_table,
)

# Names for the column of labels in a table of cells, the likeliest first.
LABELS = ("id", "cell", "node", "pore", "cellid", "nodeid", "poreid", "index", "label", "name")
_MORE_LABELS = ("poreindex", "nodeindex", "vertex", "vertexid", "site", "siteid", "unnamed0")
_POSITION = re.compile(r"([xyz])_?(coord(inate)?|pos(ition)?)|(coords?|pos(ition)?)_?([xyz])")
_LOST = re.compile(r"|nan|n/a|null|#n/a|#[a-z/0]+[!?]|[-+]?inf(inity)?", re.IGNORECASE)
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass
class Bonds:
    """The bonds of a file: two columns of their cells' labels, and the other columns."""

    ends: list[Column]
    others: list[Column] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    cells: Array | None = None  # labels of cells that the file names apart from its bonds

    @cached_property
    def labels(self) -> Array:
        """The labels in the first column, and then those in the second."""
        return np.concatenate([column.text for column in self.ends])

    @cached_property
    def numbers(self) -> Ints | None:
        """The labels as integers, or None unless all are whole numbers."""
        return whole_numbers(self.labels)

    @cached_property
    def named(self) -> tuple[Array, Ints]:
        """The distinct labels, rising, and the place of each label among them."""
        return _named(self.labels, self.numbers)


def _named(labels: Array, numbers: Ints | None) -> tuple[Array, Ints]:
    return np.unique(labels if numbers is None else numbers, return_inverse=True)


@dataclass(frozen=True)
class CellTable:
    """The table that the key `cell_file` names: a label and attributes for each cell."""

    file: str
    labels: Column
    properties: Properties

    @classmethod
    def read(cls, file: str, text: str) -> "CellTable":
        try:
            return cls(file, *_cell_columns(text))
        except TableError as error:
            raise InputError(f"{file}: {error}") from None


def labelled_network(bonds: Bonds, table: CellTable | None) -> PoreNetwork:
    """Number the cells and return the network.

    Cells are in the order of their table, or without one by rising label.
    """
    labels, rows = bonds.labels, len(bonds.ends[0].text)
    if bonds.numbers is None:
        for column in bonds.ends:
            _check_labels(column, bonds.named[0].tolist())
    for column in bonds.others:
        if rows > 1 and _TOTAL.fullmatch(column.text[-1]) and is_number(column.text[-2]):
            raise column.fault(-1, f'"{column.text[-1]}" looks like a row of totals; remove it')
    remarks = list(bonds.remarks)
    if table is None:
        if bonds.cells is None:
            distinct, index = bonds.named
        else:
            everything = np.concatenate([labels, bonds.cells])
            distinct, index = _named(everything, whole_numbers(everything))
        cells = len(distinct)
        if distinct.dtype == TEXT:
            remarks += _remarks_on_words(distinct.tolist())
        else:
            remarks += _remarks_on_numbers(distinct)
    else:
        cells, index = len(table.labels.text), _places(table, labels)
        if (place := first_true(index < 0)) is not None:
            problem = f'the cell "{labels[place]}" is not in {table.file}'
            raise bonds.ends[place // rows].fault(place % rows, problem)
    return pore_network(
        cells,
        index[: 2 * rows].reshape(2, -1).T,
        table.properties if table else Properties(),
        Properties.of(bonds.others),
        type_column(bonds.others),
        remarks,
    )


def name_key(name: str) -> str:
    """Return a column's name as it is compared: `Node ID` and `node_id` are `nodeid`."""
    return plain_name(name).replace("_", "")


def whole_numbers(labels: Array) -> Ints | None:
    """Return the labels as integers, or None unless all are. So 7, 7.0 and 7e0 are one cell."""
    try:
        values = labels.astype(np.float64)
    except ValueError:
        return None
    exact = (np.abs(values) < 2**53) & (values == np.round(values))
    is_plain = np.strings.find(labels, "_") < 0  # Python reads 1_11 and 11_1 as one number
    return values.astype(np.int64) if (exact & is_plain).all() else None


def is_lost(label: str) -> bool:
    """Return whether a label stands for a missing value, as `nan` and `#N/A` do."""
    return _LOST.fullmatch(label) is not None


def _check_labels(column: Column, distinct: list[str]) -> None:
    """Refuse a missing label, a row of totals or a repeated header.

    `distinct` holds the column's labels, and maybe others.
    """
    lost = [label for label in distinct if is_lost(label)]
    # R writes NA for a missing number. Among words it may be a name.
    if "NA" in distinct and sum(map(is_number, distinct)) == len(distinct) - 1:
        lost.append("NA")
    for label in lost:
        if (row := first_true(column.text == label)) is not None:
            shown = f' ("{label}")' if label else ""
            raise column.fault(row, f"the cell is missing{shown}")
    if _TOTAL.fullmatch(column.text[-1]):
        raise column.fault(-1, f'"{column.text[-1]}" looks like a row of totals; remove it')
    # A name of one letter may well be a cell's label too.
    if len(column.name) > 1 and (row := first_true(column.text[1:] == column.name)) is not None:
        raise column.fault(row + 1, "the header is repeated; remove it")


def _remarks_on_words(labels: list[str]) -> list[str]:
    """Refuse two labels that may be one cell, and remark on a few words among numbers."""
    seen: dict[str, str] = {}
    for label in labels:
        is_whole_number = label.endswith(".0") and label[:-2].isdigit()
        form = label[:-2] if is_whole_number else folded(label)
        if (twin := seen.setdefault(form, label)) != label:
            raise TableError(
                f'the cells "{twin}" and "{label}" differ only in case or form; spell them '
                "alike or, if they are two, list all cells in a cell_file"
            )
    words = [label for label in labels if not is_number(label)]
    if 0 < len(words) <= min(5, len(labels) // 2):
        return [f"its cells are numbers, and also {', '.join(words)}"]
    return []


def _remarks_on_numbers(numbers: Ints) -> list[str]:
    """Remark on gaps in the cells' rising numbers, and on those that may mean the outside."""
    if numbers[0] >= 0:
        first = min(numbers[0], 1)
        if gaps := numbers[-1] - first + 1 - len(numbers):
            return [
                f"numbers that no bond names are not cells ({gaps:,} of them); to keep isolated "
                "cells, list all cells in a cell_file"
            ]
    elif (outside := numbers[numbers < 0].tolist()) in ([-1], [-2, -1]):
        return [
            f"{' and '.join(map(str, outside))} counts as a cell; remove its bonds if it stands "
            "for the outside"
        ]
    return []


def _cell_columns(text: str) -> tuple[Column, Properties]:
    """Return the labels and the attributes in a table of cells."""

    def is_header(fields: list[str]) -> bool:
        return any(name_key(name) in LABELS for name in fields) and not any(map(is_number, fields))

    columns = read_table(text, is_header)
    by_key = {name_key(column.name): column for column in reversed(columns)}
    # pandas leaves its index column without a name.
    known = LABELS if len(columns) > 1 and not columns[1].name else (*LABELS, "")
    labels = next((by_key[key] for key in (*known, *_MORE_LABELS) if key in by_key), None)
    if labels is None:
        raise TableError("needs a header, in which the column of the cells' labels is named id")
    if whole_numbers(labels.text) is None:
        _check_labels(labels, labels.text.tolist())
    others = [column for column in columns if column is not labels]
    for column in list(others):
        found = _POSITION.fullmatch(plain_name(column.name))
        if found and (axis := found[1] or found[7]) not in by_key:
            others.append(replace(column, name=axis))
    return labels, Properties.of(others)


def _places(table: CellTable, labels: Array) -> Ints:
    """Return the row of each label in the table of cells, or −1 where it has none."""
    listed = table.labels
    everything = np.concatenate([listed.text, labels])
    numbers = whole_numbers(everything)
    _, first, index = np.unique(
        everything if numbers is None else numbers, return_index=True, return_inverse=True
    )
    rows, cells = first[index], len(listed.text)
    if (row := first_true(rows[:cells] != np.arange(cells))) is not None:
        fault = listed.fault(row, f'the cell "{listed.text[row]}" is listed twice')
        raise InputError(f"{table.file}: {fault}")
    return np.where(rows[cells:] < cells, rows[cells:], -1)
