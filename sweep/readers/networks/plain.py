"""The plain reading of a network's file: the first guess, with no key and no further checks.

Release 1.0 read every file so, and its stores know a file by its hash alone. A store may go on only
if today's reading gives the same sample, so what this module gives for a file is for ever.
"""

import contextlib

from poresweep.errors import InputError
from poresweep.sweep.readers.input_file import numpy_arrays
from poresweep.sweep.readers.networks import column_names, graphml, openpnm, python_lines
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.content import Content
from poresweep.sweep.readers.networks.labels import Bonds, CellTable, labelled_network
from poresweep.sweep.readers.networks.pores import PoreNetwork
from poresweep.tabular import TableError, read_table


def plain_network(content: Content, cells: Content | None, format: str) -> PoreNetwork | None:
    """Return the plain reading of a file that was read in `format`, or None if it has none."""
    with contextlib.suppress(TableError, InputError):
        if format == "graphml":
            return graphml.read_graphml(content.text, None)
        if format == "openpnm":
            return openpnm.from_table(content.text, None)
        if format == "arrays":
            return openpnm.from_arrays(numpy_arrays(content.name, content.data), None)
        table = CellTable.read(cells.name, cells.text) if cells else None
        return labelled_network(_bonds(content.text), table)
    return None


def _bonds(text: str) -> Bonds:
    """Return the bonds of a table, by the usual names of its columns or else by their order."""
    if text.startswith("%%MatrixMarket"):
        raise TableError("is no table")
    if python_lines.has_plain_dicts(text) and (
        bonds := python_lines.bonds_with_dicts(text, Choices(""))
    ):
        return bonds
    columns = read_table(text, column_names.is_plain_header)
    column_names.require_two(columns)
    names = [column.name for column in columns]
    if pairs := column_names.plain_ends(names):
        return column_names.split_at(columns, pairs[0])
    most = 2 if any(names) else 4  # with no header: source, target, wff and type
    if len(names) > most:
        raise TableError("has columns that can't be guessed")
    return column_names.by_order(columns)
