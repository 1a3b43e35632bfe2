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
from poresweep.tabular import TEXT, Column, TableError, is_number, plain_name, read_table

LABELS = ("id", "cell", "node", "pore", "cellid", "nodeid", "poreid", "index", "label", "name")
_MORE_LABELS = ("poreindex", "nodeindex", "vertex", "vertexid", "site", "siteid", "unnamed0")
_POSITION = re.compile(r"([xyz])_?(coord(inate)?|pos(ition)?)|(coords?|pos(ition)?)_?([xyz])")
_LOST = re.compile(r"|nan|n/a|null|#n/a|#[a-z/0]+[!?]|[-+]?inf(inity)?", re.IGNORECASE)
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass
class Bonds:
    """The rows of a file, as columns."""

    ends: list[Column]
    others: list[Column] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    cells: Array | None = None  # labels of cells that the file names apart from its bonds

    @cached_property
    def labels(self) -> Array:
        """Those of the first column, and then of the second."""
        return np.concatenate([column.text for column in self.ends])

    @cached_property
    def numbers(self) -> Ints | None:
        return whole_numbers(self.labels)

    @cached_property
    def named(self) -> tuple[Array, Ints]:
        """The distinct labels, rising, and the place of each label among them."""
        return _named(self.labels, self.numbers)


def _named(labels: Array, numbers: Ints | None) -> tuple[Array, Ints]:
    return np.unique(labels if numbers is None else numbers, return_inverse=True)


@dataclass(frozen=True)
class CellTable:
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
    labels, rows = bonds.labels, len(bonds.ends[0].text)
    if bonds.numbers is None:
        for column in bonds.ends:
            _check_labels(column, bonds.named[0].tolist())
    for column in bonds.others if rows > 1 else ():
        if _TOTAL.fullmatch(column.text[-1]) and is_number(column.text[-2]):
            raise column.fault(-1, f'"{column.text[-1]}" looks like a row of totals; remove it')
    remarks = list(bonds.remarks)
    if table is None:
        if bonds.cells is None:
            distinct, index = bonds.named
        else:
            everything = np.concatenate([labels, bonds.cells])
            distinct, index = _named(everything, whole_numbers(everything))
        cells = len(distinct)
        _check_cells(distinct, remarks)
    else:
        cells, index = len(table.labels.text), _places(table, labels)
        for place in np.flatnonzero(index < 0)[:1]:
            problem = f'the cell "{labels[place]}" is not in {table.file}'
            raise bonds.ends[place // rows].fault(int(place % rows), problem)
    return pore_network(
        cells,
        index[: 2 * rows].reshape(2, -1).T,
        table.properties if table else Properties(),
        Properties.of(bonds.others),
        type_column(bonds.others),
        remarks,
    )


def name_key(name: str) -> str:
    return plain_name(name).replace("_", "")


def whole_numbers(labels: Array) -> Ints | None:
    """The labels as integers, if all are: 7, 7.0 and 7e0 are one cell."""
    try:
        values = labels.astype(np.float64)
    except ValueError:
        return None
    exact = (np.abs(values) < 2**53) & (values == np.round(values))
    is_plain = np.strings.find(labels, "_") < 0  # Python reads 1_11 and 11_1 as one number
    return values.astype(np.int64) if (exact & is_plain).all() else None


def is_lost(label: str) -> bool:
    return _LOST.fullmatch(label) is not None


def _check_labels(column: Column, distinct: list[str]) -> None:
    """`distinct` holds the column's labels, and maybe others."""
    # R writes NA for a missing number. Among words it may be a name.
    has_lost_number = "NA" in distinct and sum(map(is_number, distinct)) == len(distinct) - 1
    for label in [*filter(is_lost, distinct), *["NA"] * has_lost_number]:
        for row in np.flatnonzero(column.text == label)[:1]:
            raise column.fault(row, "the cell is missing" + f' ("{label}")' * bool(label))
    if _TOTAL.fullmatch(column.text[-1]):
        raise column.fault(-1, f'"{column.text[-1]}" looks like a row of totals; remove it')
    if len(column.name) > 1 and (again := column.text[1:] == column.name).any():
        raise column.fault(1 + int(np.argmax(again)), "the header is repeated; remove it")


def _check_cells(distinct: Array, remarks: list[str]) -> None:
    """Refuse labels that may be one cell, and remark on numbers that may be none."""
    if distinct.dtype == TEXT:
        seen: dict[str, str] = {}
        for label in distinct.tolist():
            form = label[:-2] if label.endswith(".0") and label[:-2].isdigit() else folded(label)
            if (twin := seen.setdefault(form, label)) != label:
                raise TableError(
                    f'the cells "{twin}" and "{label}" differ only in case or form; spell them '
                    "alike or, if they are two, list all cells in a cell_file"
                )
        words = [label for label in seen.values() if not is_number(label)]
        if 0 < len(words) <= min(5, len(seen) // 2):
            remarks.append(f"its cells are numbers, and also {', '.join(words)}")
    elif distinct[0] >= 0 and (gaps := distinct[-1] + 1 - min(distinct[0], 1) - len(distinct)):
        remarks.append(
            f"numbers that no bond names are not cells ({gaps:,} of them); to keep isolated cells, "
            "list all cells in a cell_file"
        )
    elif distinct[0] < 0 and (outside := distinct[distinct < 0].tolist()) in ([-1], [-2, -1]):
        remarks.append(
            f"{' and '.join(map(str, outside))} counts as a cell; remove its bonds if it stands "
            "for the outside"
        )


def _cell_columns(text: str) -> tuple[Column, Properties]:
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
    """The row of each label in the table of cells, or −1."""
    listed = table.labels
    everything = np.concatenate([listed.text, labels])
    numbers = whole_numbers(everything)
    _, first, index = np.unique(
        everything if numbers is None else numbers, return_index=True, return_inverse=True
    )
    rows, cells = first[index], len(listed.text)
    for row in np.flatnonzero(rows[:cells] != np.arange(cells))[:1]:
        fault = listed.fault(row, f'the cell "{listed.text[row]}" is listed twice')
        raise InputError(f"{table.file}: {fault}")
    return np.where(rows[cells:] < cells, rows[cells:], -1)
