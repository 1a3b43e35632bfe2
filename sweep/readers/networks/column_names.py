"""What the columns of an edge list are: by its header, by the key `columns`, or by their order."""

import json
import re
from dataclasses import replace

import numpy as np

from poresweep.errors import BadKey
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.labels import Bonds, name_key
from poresweep.tabular import TEXT, Column, TableError, is_number

_CELL = ("cell", "node", "pore", "vertex", "site", "id")
# The usual names of the columns of a bond's two cells, the likeliest first.
ENDS = [
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("source", "destination")),
    *(("start", "end"), ("head", "tail"), ("i", "j"), ("u", "v"), ("fromnodeid", "tonodeid")),
    *((f"{cell}{one}", f"{cell}{other}") for cell in _CELL for one, other in ("12", "ab", "ij")),
]
_ALSO_OTHER_THINGS = ("start", "head", "i", "u", "id1")  # such as times, places or velocities
# Such as Avizo's "Pore ID #1", MATLAB's "EndNodes_1" and "source_id".
_NOUN = "(?:end|neighbou?ring)?(?:cell|node|pore|vertex|site|conn|endpoint)s?"
_ID = "(?:id|index|idx|label|name|number)?"
# Patterns for the first cell's column, and the words that replace its middle in the second's.
_OTHER_END = {
    rf"({_NOUN}{_ID}|n|p)0({_ID})": ["1"],
    rf"({_NOUN}{_ID}|n|p)1({_ID})": ["2"],
    rf"((?:{_NOUN})?)(?:source|src|from|start|first)((?:{_NOUN})?{_ID})": [
        *("target", "dst", "dest", "tgt", "to", "end", "second")
    ],
    r"()row()": ["col", "column"],
}
# What R and MATLAB call columns that have no names.
_STAND_IN = re.compile(r"(?:V|X|Var|Column)(\d+)|")
_CYTOSCAPE_NAME = re.compile(r"(.+) \([^()]*\) (.+)")
_DIRECTIONS = {"directed", "undirected", "mixed"}


def plain_ends(names: list[str]) -> list[tuple[int, int]]:
    """Return the places of each pair of the usual names of the two cells, the likeliest first."""
    keys = [name_key(name) for name in names]
    return [(keys.index(a), keys.index(b)) for a, b in ENDS if a in keys and b in keys]


def is_plain_header(fields: list[str]) -> bool:
    """Return whether a row is a header that has the usual names of the two cells."""
    return bool(plain_ends(fields)) and not any(map(is_number, fields))


def other_ends(names: list[str]) -> list[tuple[int, int]]:
    """Return the places of each pair of rarer names of the two cells, as in `Pore ID #1`."""
    keys = [name_key(name) for name in names]
    pairs = []
    for place, key in enumerate(keys):
        for pattern, words in _OTHER_END.items():
            if found := re.fullmatch(pattern, key):
                partners = [f"{found[1]}{word}{found[2]}" for word in words]
                pairs += [(place, keys.index(partner)) for partner in partners if partner in keys]
    return pairs


def are_stand_ins(names: list[str]) -> bool:
    """Return whether these are V1, V2, ... or the like, perhaps after a column of row names."""
    found = [_STAND_IN.fullmatch(name) for name in names]
    numbers = [int(match[1]) for match in found if match and match[1]]
    return all(found) and len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1))


def split_at(columns: list[Column], places: tuple[int, int]) -> Bonds:
    """Return the bonds whose two cells are in the columns at these places."""
    others = [column for place, column in enumerate(columns) if place not in places]
    return Bonds([columns[place] for place in places], others)


def by_order(columns: list[Column]) -> Bonds:
    """Return the bonds of a table with no header: two cells, perhaps `wff`, and perhaps a type."""
    others = columns[2:]
    has_wff = bool(others) and any(map(is_number, others[0].text[:100]))
    names = (["wff", "type"] if has_wff else ["type"])[: len(others)]
    named = [replace(column, name=name) for column, name in zip(others, names, strict=False)]
    read_as = f"with no header, its columns are read as source, target, {', '.join(names)}"
    return Bonds(columns[:2], named + others[len(named) :], [read_as] if names else [])


def by_key(columns: list[Column], choices: Choices) -> Bonds:
    """Return the bonds of a table whose columns the key `columns` names."""
    names = list(choices.keys.columns or ())
    if len(names) != len(columns):
        raise BadKey(
            "columns",
            f"has {len(names)} names, but {choices.file} has {len(columns)} columns; name each, "
            'with "" for one that is not used',
        )
    keys = [name_key(name) for name in names]
    if keys.count("source") != 1 or keys.count("target") != 1:
        raise BadKey("columns", 'must name one column "source" and one "target"')
    choices.note(f"its columns are read as {listed(names)}")
    renamed = [replace(column, name=name) for column, name in zip(columns, names, strict=True)]
    return split_at(renamed, (keys.index("source"), keys.index("target")))


def by_header(columns: list[Column], choices: Choices) -> Bonds | None:
    """Return the bonds, or None if the header doesn't say which columns hold the cells."""
    names = [column.name for column in columns]
    pairs = plain_ends(names) or other_ends(names)
    if not pairs:
        return _cytoscape_bonds(columns, choices)
    chosen = [names[place] for place in pairs[0]]
    if not plain_ends(names):
        choices.note(f"its cells are in the columns {' and '.join(chosen)}")
    # A second pair of such names is a doubt, unless the first can mean nothing but cells.
    rivals = [pair for pair in pairs + other_ends(names) if pair != pairs[0]]
    if plain_ends(names) and name_key(chosen[0]) not in _ALSO_OTHER_THINGS:
        rivals = [pair for pair in rivals if set(pair) & set(pairs[0])]
    if rivals and name_key(chosen[0]) not in ("source", "from"):
        other = " and ".join(names[place] for place in rivals[0])
        sign = f"its cells may be in the columns {' and '.join(chosen)}, or in {other}"
        raise choices.doubt("columns", sign, advice(names))
    bonds = split_at(columns, pairs[0])
    for column in [column for column in bonds.others if name_key(column.name) == "type"]:
        kinds = {kind.lower() for kind in np.unique(column.text).tolist()}
        if len(kinds) > 1 and kinds <= _DIRECTIONS:
            choices.note(f"its column {column.name} holds Gephi's directions, and no bond types")
            bonds.others.remove(column)
    return bonds


def _cytoscape_bonds(columns: list[Column], choices: Choices) -> Bonds | None:
    """Return the bonds of Cytoscape's table, which names each like `a (interacts with) b`."""
    by_name = {column.name: column for column in columns}
    if "interaction" not in by_name or not (names := by_name.get("name")):
        return None
    pairs = []
    for row, name in enumerate(names.text):
        if not (found := _CYTOSCAPE_NAME.fullmatch(name)):
            raise names.fault(row, f'"{name}" is not like "a (interacts with) b"')
        pairs.append(found.groups())
    choices.note("its cells are in the column name, as Cytoscape writes them")
    ends = [Column("", end, names.lines) for end in np.array(pairs, TEXT).T]
    return Bonds(ends, [column for column in columns if column is not names])


def require_two(columns: list[Column]) -> None:
    """Refuse a table with fewer than two columns."""
    if len(columns) < 2:
        raise TableError("has one column; each row needs the two cells that a bond joins")


def advice(names: list[str]) -> str:
    """Return the fix for a header that doesn't say which columns hold the cells."""
    return f'Give columns = {listed(names)} with "source" and "target" for the names of two'


def listed(names: list[str]) -> str:
    """Return names as a list in a study file, cut short if they are very many."""
    return json.dumps(names if len(names) <= 40 else [*names[:5], "..."], ensure_ascii=False)
