"""Reading a network's file, whatever its format.

`content` unpacks the file, `formats` names its format, and one reader for each format gives a
`PoreNetwork`. A reader that has to guess records that in `Choices`, and refuses a file that can be
read in two ways.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from poresweep.errors import BadKey, InputError
from poresweep.sweep.readers.input_file import InMemoryFile, InputFile
from poresweep.sweep.readers.networks import (
    counted,
    matrices,
    neighbours,
    openpnm,
    statoil,
    through_networkx,
)
from poresweep.sweep.readers.networks.arrays import network_in, read_arrays
from poresweep.sweep.readers.networks.choices import NO_KEYS, Choices, Format, NetworkKeys
from poresweep.sweep.readers.networks.content import Content
from poresweep.sweep.readers.networks.edge_list import edge_list, head_of
from poresweep.sweep.readers.networks.formats import format_of
from poresweep.sweep.readers.networks.graphml import read_graphml
from poresweep.sweep.readers.networks.labels import CellTable, labelled_network
from poresweep.sweep.readers.networks.plain import plain_network
from poresweep.sweep.readers.networks.pores import PoreNetwork, with_e_exponents

_OF_TEXT: dict[str, Callable[[str, Choices], PoreNetwork]] = {
    "graphml": read_graphml,
    "openpnm": openpnm.from_table,
    "dimacs": counted.read_dimacs,
    "metis": counted.read_metis,
    "pajek": counted.read_pajek,
    "gml": through_networkx.read_gml,
    "gexf": through_networkx.read_gexf,
    "json": through_networkx.read_json,
}
# For each key of the study: what it goes with, in words and as formats.
_FORMATS_OF_KEYS = {
    "cell_file": ("an edge list or an adjacency list", ["edges", "adjacency"]),
    "header": ("a table of text", ["edges", "adjacency", "matrix"]),
    "columns": ("an edge list", ["edges", "arrays", "matrix-market"]),
    "variable": ("a file of arrays", ["arrays"]),
}


class NetworkReading(NamedTuple):
    """A network, and what a store must know of how it was read."""

    network: PoreNetwork
    files: dict[str, InputFile]  # every one that was read, by its part
    choices: tuple[str, ...]  # by which the reader left the plain reading
    plain: PoreNetwork | None  # what that gives


def read_network(
    path: Path, format: Format | None, cell_file: InputFile | None, keys: NetworkKeys = NO_KEYS
) -> NetworkReading:
    """Read a network's file, with the table of its cells if there is one. Results are cached."""
    if path.suffix.lower() in (".pkl", ".pickle", ".gpickle", ".pnm"):
        raise BadKey(
            "file",
            f"a {path.suffix} file is never loaded; save it with numpy.savez(file, **network)",
        )
    if format == "statoil" or (format is None and statoil.is_named_so(path)):
        _refuse_other_keys("statoil", path.name, keys, cell_file)
        return _read_statoil(statoil.four_files(path))
    return _read(InputFile.at(path), format, cell_file, keys)


@functools.lru_cache(maxsize=8)
def _read_statoil(four: tuple[InputFile, ...]) -> NetworkReading:
    """Read the four files of a Statoil network."""
    choices = Choices(four[0].name)
    network = statoil.read_statoil(four, choices)
    plain: PoreNetwork | None = network
    if choices.made:
        try:
            plain = statoil.read_statoil(four, None)
        except InputError:
            plain = None
    files = dict(zip(statoil.COLUMNS, four, strict=True))
    return NetworkReading(network, files, tuple(choices.made), plain)


@functools.lru_cache(maxsize=8)
def _read(
    file: InputFile, given: Format | None, cell_file: InputFile | None, keys: NetworkKeys
) -> NetworkReading:
    """Read a network that is in one file."""
    choices = Choices(file.name, given, keys)
    content = Content.of(file)
    cells = Content.of(cell_file) if cell_file else None
    table = None
    if cell_file and cells:
        with cell_file.named_in_errors():
            table = CellTable.read(cell_file.name, with_e_exponents(cells.text, choices))
    with file.named_in_errors():
        format = format_of(content, given) or _layout_of(content.text, choices)
        _refuse_other_keys(format, file.name, keys, cell_file)
        network = _network(format, content, table, choices)
    plain = plain_network(content, cells, format) if choices.made else network
    files = {"file": file}
    if cell_file:
        files["cell_file"] = cell_file
    return NetworkReading(network, files, tuple(choices.made), plain)


def _layout_of(text: str, choices: Choices) -> Format:
    """Return the format of a table of text, judged by its rows."""
    if choices.keys.columns is not None or not (head := head_of(text)):
        return "edges"
    if counted.is_metis(text, head):
        return "metis"
    if neighbours.is_adjacency_list(text, head):
        return "adjacency"
    is_matrix = matrices.is_matrix(with_e_exponents(text, Choices("")), head, choices)
    return "matrix" if is_matrix else "edges"


def _refuse_other_keys(
    format: str, name: str, keys: NetworkKeys, cell_file: InputFile | None
) -> None:
    """Refuse a key of the study that has no meaning for this format."""
    given = vars(keys) | {"cell_file": cell_file}
    for key, (kind, formats) in _FORMATS_OF_KEYS.items():
        if given[key] is not None and format not in formats:
            raise BadKey(key, f"goes only with {kind}, and {name} has the format {format}")


def _network(
    format: Format, content: Content, table: CellTable | None, choices: Choices
) -> PoreNetwork:
    """Return the network in a file, by the reader of its format."""
    if format == "arrays":
        return read_arrays(content, choices)
    if format in ("graphml", "gexf", "gml", "json"):
        return _OF_TEXT[format](content.text, choices)
    text = with_e_exponents(content.text, choices)
    if format in _OF_TEXT:
        return _OF_TEXT[format](text, choices)
    if format == "matrix-market":
        return network_in({"": matrices.market_matrix(text, choices)}, choices)
    if format == "matrix":
        return matrices.matrix_network(matrices.matrix_in_table(text, choices))
    read = edge_list if format == "edges" else neighbours.adjacency_list
    return labelled_network(read(text, choices), table)


def read_network_in_memory(
    file: InMemoryFile, format: Format | None, cell_file: InputFile | None, keys: NetworkKeys
) -> NetworkReading:
    """Read the network in a .npy or .npz file that is on no disk."""
    if format not in (None, "arrays", "edges", "matrix", "openpnm"):
        raise BadKey("format", f"{format} is a format of files, and not of arrays; remove it")
    return _read(file, format, cell_file, keys)
