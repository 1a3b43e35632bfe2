"""The arrays of OpenPNM and PoreSpy, `pore.*` and `throat.*`, as such or in OpenPNM's CSV.

Without `choices`, the readers here give the plain reading.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Array, Floats
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.pores import (
    TYPE_NAMES,
    PoreNetwork,
    Properties,
    pore_network,
    unfinished_line,
)
from poresweep.tabular import TEXT, Column, TableError, read_table

# The name of the object may come first: net.pore.volume, or network | net_01 | pore.volume.
_NAME = re.compile(r"(.*?)\b(pore|throat)\s*[.|]\s*(.+?)(?:\[(\d+)\])?")
CONNS = re.compile(r"\bthroat\s*[.|]\s*conns", re.IGNORECASE)
_MATLAB_NAME = re.compile(r"(?i)^(|.*?[_.])(pore|throat)_")  # which can't hold a full stop
_COORDINATES = {"coords_0": "x", "coords_1": "y", "coords_2": "z"}
_STRENGTHS = {"wmf": "pore.wmf", "wff": "throat.wff"}
_MOST_COMPONENTS = 9  # of an attribute, as in a 3 x 3 tensor

Entries = dict[str, Column | Array]  # a component of a vector ends in _0, _1, ...


def has_conns(arrays: Mapping[str, Any]) -> bool:
    """Return whether the arrays include OpenPNM's list of throats."""
    return any(CONNS.search(_dotted(name)) and arrays[name] is not None for name in arrays)


def _dotted(name: str) -> str:
    """Return MATLAB's `pore_volume` as a name that `_NAME` reads."""
    return _MATLAB_NAME.sub(r"\1.\2.", name)


def from_arrays(arrays: Mapping[str, Any], choices: Choices | None) -> PoreNetwork:
    """Return the network of OpenPNM's arrays."""
    if choices:
        arrays = _with_usual_names(arrays, choices)
    dense = {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
    if choices:
        dense = _upright(dense, choices)
    pores, throats = _by_owner(list(_entries(dense)))
    network = _network(pores, throats, choices, [])
    # A strength or a volume of the wrong shape must not pass for an absent one.
    for name in arrays:
        if choices and (found := _NAME.fullmatch(name.lower())):
            _, owner, attribute, _ = found.groups()
            properties = network.of_cells if owner == "pore" else network.of_bonds
            entries = pores if owner == "pore" else throats
            if attribute in ("wmf", "wff", "volume") and attribute not in entries:
                properties.faults[attribute] = f"{name} is not one number for each {owner}"
    return network


def _entries(arrays: Mapping[str, Array]) -> Iterator[tuple[str, Column | Array]]:
    """Yield each array with one dimension, and each component of the vectors, by name."""
    for name, array in arrays.items():
        if array.ndim == 1:
            yield name, array
        elif array.ndim == 2 and array.shape[1] <= _MOST_COMPONENTS:
            yield from ((f"{name}[{k}]", column) for k, column in enumerate(array.T))


def _with_usual_names(arrays: Mapping[str, Any], choices: Choices) -> dict[str, Any]:
    """Rename MATLAB's `pore_volume` to `pore.volume`, and a bare `wff` to `throat.wff`."""
    if not any(CONNS.search(name) for name in arrays):
        choices.note("its arrays are OpenPNM's, with _ in their names")
        arrays = {_dotted(name): array for name, array in arrays.items()}
    named = dict(arrays)
    for bare, usual in _STRENGTHS.items():
        strays = [name for name in arrays if name.lower() in (bare, usual.replace(".", "_"))]
        if strays and not any(name.lower().endswith(usual) for name in arrays):
            choices.note(f"its array {strays[0]} is {usual}")
            named[usual] = arrays[strays[0]]
    return named


def _upright(arrays: dict[str, Array], choices: Choices) -> dict[str, Array]:
    """Give each array one row for each pore or throat, where its shape leaves no doubt."""
    owners = {name: found[2] for name in arrays if (found := _NAME.fullmatch(name.lower()))}
    counts = {owner: _count(owner, arrays, owners) for owner in ("pore", "throat")}
    upright = dict(arrays)
    for name, owner in owners.items():
        array, count = arrays[name], counts[owner]
        is_transposed = array.ndim == 2 and array.shape[1] == count and array.shape[0] != count
        if count and array.size == count and array.ndim > 1 and not CONNS.search(name):
            upright[name] = array.ravel()
            if array.shape == (count, 1):
                upright[f"{name}[0]"] = array.ravel()
        elif count > 1 and array.size == 1 and array.ndim != 1:
            upright[name] = np.full(count, array.ravel()[0])
        elif is_transposed and array.shape[0] <= _MOST_COMPONENTS:
            upright[name] = array.T
        else:
            continue
        choices.note("its arrays in columns, rows or single values are attributes too")
    return upright


def _count(owner: str, arrays: dict[str, Array], owners: dict[str, str]) -> int:
    """Return the number of pores or of throats, by the array that shows it best, or else 0."""
    own = {name: arrays[name] for name in owners if owners[name] == owner}
    for name, array in own.items():
        if array.ndim == 2 and CONNS.search(name):
            return int(array.shape[0] if array.shape[1] == 2 else array.shape[1])
    for array in own.values():
        if array.ndim == 1:
            return len(array)
    for name, array in own.items():
        if array.ndim == 2 and name.lower().endswith("coords"):
            return int(array.shape[0] if array.shape[1] in (2, 3) else array.shape[1])
    return max((array.size for array in own.values() if array.size in array.shape), default=0)


def from_table(text: str, choices: Choices | None) -> PoreNetwork:
    """Return the network in OpenPNM's CSV."""

    def is_header(fields: list[str]) -> bool:
        return sum(bool(CONNS.search(name)) for name in fields) > 1

    columns = read_table(text, is_header)
    pores, throats = _by_owner([(column.name, column) for column in columns])
    # Pores and throats share the rows, and the shorter kind is filled up with blanks.
    rows = []
    for entries in (pores, throats):
        filled = [_filled(_column(entry)) for entry in entries.values()]
        rows.append(max(filled, default=0))
        entries.update({name: _column(entry).head(rows[-1]) for name, entry in entries.items()})
        for name in ("wmf", "wff", "volume"):
            is_alone = not {name, f"{name}_1"} & entries.keys()
            if choices and is_alone and f"{name}_0" in entries:
                choices.note(f"its column {name}[0] is {name}")
                entries[name] = entries[f"{name}_0"]
    remarks = unfinished_line(text)
    if rows[0] == rows[1]:
        remarks.append("it has as many pores as throats: OpenPNM's CSV drops any further pores")
        # A pore that is past the last may be a lost one, and is no sign that they count from 1.
        return _network(pores, throats, None, remarks)
    return _network(pores, throats, choices, remarks)


def _network(
    pores: Entries, throats: Entries, choices: Choices | None, remarks: list[str]
) -> PoreNetwork:
    """Return the network whose bonds are the entries `conns` of the throats."""
    if not {"conns_0", "conns_1"} <= throats.keys() or "conns_2" in throats:
        raise TableError("has no throat.conns with two columns")
    _common_length("throat", throats)
    conns = np.column_stack([_numbers(throats.pop(name)) for name in ("conns_0", "conns_1")])
    network = network_of(pores, throats, conns, choices)
    return replace(network, remarks=(*remarks, *network.remarks))


def network_of(
    pores: Entries, throats: Entries, conns: Array, choices: Choices | None
) -> PoreNetwork:
    """Return the network of numbered pores. Those that no throat names are isolated cells."""
    if not ((conns >= 0) & (conns < 2**31) & (conns == np.round(conns))).all():
        raise TableError("throat.conns must hold the numbers of pores: 0, 1, 2, ...")
    ends, remarks = conns.astype(np.int64), []
    lowest, highest = ends.min(initial=2**31), int(ends.max(initial=-1))
    if not pores:
        if ends.size and lowest > 0:
            remarks.append("it has no pore array and no pore 0, so its pores count from 1")
            ends -= 1
        cells = int(ends.max(initial=-1)) + 1
    else:
        cells = _common_length("pore", pores)
        if choices and lowest > 0 and highest == cells:
            choices.note("its pores count from 1")
            ends -= 1
    if ends.max(initial=-1) >= cells:
        raise TableError(
            f"a throat ends at pore {highest:,}, but it has data for {cells:,} pores. (OpenPNM's "
            "CSV loses the pores that outnumber its throats: save those networks with numpy.savez)"
        )
    types = next((_column(throats[name]) for name in TYPE_NAMES if name in throats), None)
    return pore_network(cells, ends, _properties(pores), _properties(throats), types, remarks)


def _filled(column: Column) -> int:
    """Return the number of rows up to a column's last value."""
    has_value = (column.text != "") & (np.strings.lower(column.text) != "nan")
    return int(np.flatnonzero(has_value).max(initial=-1)) + 1


def _by_owner(entries: list[tuple[str, Column | Array]]) -> tuple[Entries, Entries]:
    """Return the entries of the pores and of the throats. The network's win over a phase's."""
    named = [(found, entry) for name, entry in entries if (found := _NAME.fullmatch(name.lower()))]
    networks = {found[1] for found, _ in named if CONNS.search(found[0])}
    if len(networks) > 1:
        raise TableError("has several networks; save one to a file")
    by_owner: dict[str, Entries] = {"pore": {}, "throat": {}}
    for found, entry in sorted(named, key=lambda pair: pair[0][1] not in networks):
        _, owner, name, component = found.groups()
        by_owner[owner].setdefault(f"{name}_{component}" if component else name, entry)
    return by_owner["pore"], by_owner["throat"]


def _common_length(owner: str, entries: Entries) -> int:
    """Return the length that all the entries must have."""
    lengths = {len(e.text if isinstance(e, Column) else e): name for name, e in entries.items()}
    if len(lengths) > 1:
        found = ", ".join(f"{owner}.{name} has {length:,}" for length, name in lengths.items())
        raise TableError(f"its {owner} arrays differ in length: {found}")
    return next(iter(lengths))


def _column(entry: Column | Array) -> Column:
    if isinstance(entry, Column):
        return entry
    return Column("", entry.astype(TEXT), np.arange(len(entry)))


def _numbers(entry: Column | Array) -> Floats:
    is_numeric = not isinstance(entry, Column) and entry.dtype.kind in "iuf"
    return np.asarray(entry, dtype=float) if is_numeric else _column(entry).numbers()


def _properties(entries: Entries) -> Properties:
    properties = Properties()
    for name, entry in entries.items():
        properties.add(_COORDINATES.get(name, name), entry)
    return properties
