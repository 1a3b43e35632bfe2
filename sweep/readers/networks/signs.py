"""Signs that the columns of a table with no header are not source, target, `wff` and type.

Each `_in_...` function yields the signs that it finds, in words. Only the first is needed.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from poresweep.kernels.arrays import Array, Ints
from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.column_names import listed, other_ends
from poresweep.sweep.readers.networks.labels import Bonds, is_lost, whole_numbers
from poresweep.sweep.readers.networks.neighbours import lists_neighbours
from poresweep.sweep.readers.networks.pores import MOST_TYPES, folded
from poresweep.tabular import TEXT, Column, TableError, is_number

_FEWEST = 3  # rows that make a pattern
_MANY = 0.25  # of the rows
_MOSTLY = 0.6  # of the rows; a periodic lattice's other bonds cross its sides
_LIKE_A_NUMBER = re.compile(r"^[-+−.(\[]?\d|\d[.,]\d|[=:{}]")
_SECTION = re.compile(r"(?im)^[#%]+ *(edges|bonds|links|throats|arcs)?\W{0,3}$")
_SEVERAL_NUMBERS = re.compile(r"\[?\d+([\s,;|]+\d+)+\]?")
_PUNCTUATION = re.compile(r"[,;:]$|->|^[-=<>]+$")


def check_guess(bonds: Bonds, text: str, choices: Choices) -> None:
    """Refuse the guess at the first sign against it."""
    numbers, (distinct, ends) = bonds.numbers, bonds.named
    if numbers is None and any(map(is_lost, distinct.tolist())):
        return  # that fault is named later, with its line
    if choices.format is None and lists_neighbours(bonds.ends + bonds.others):
        raise choices.doubt(
            "format",
            "its rows look like the neighbours of each cell",
            'Give format = "adjacency" if they are, or format = "edges" if each is a bond',
        )
    signs = itertools.chain(
        _in_labels(bonds) if numbers is None else _in_last_row(numbers.reshape(2, -1)),
        _in_first_column(bonds),
        _in_comments(bonds, text),
        _in_types(bonds),
        _in_pairs(ends.reshape(2, -1), bonds.others),
        _in_coordinates(bonds),
    )
    if sign := next(signs, None):
        raise choices.doubt("columns", sign, _advice(bonds, choices))


def check_single_cells(bonds: Bonds, choices: Choices) -> None:
    """Refuse a label that is several numbers among single ones, even below a header."""
    if bonds.numbers is not None:
        return
    distinct = bonds.named[0].tolist()
    if not any(map(str.isdecimal, distinct)):
        return
    for label in distinct:
        if _SEVERAL_NUMBERS.fullmatch(label):
            raise choices.doubt(
                "format",
                f'{_line_of(label, bonds)}: "{label[:80]}" looks like several cells',
                'Give format = "adjacency" if each row is a cell and its neighbours, or name the '
                "columns with the key columns if that is one cell",
            )


def _advice(bonds: Bonds, choices: Choices) -> str:
    """Return the keys that would confirm the guess, and those of the likeliest other reading."""
    guess = ["source", "target", *(column.name for column in bonds.others)]
    fix = f"If that is meant, give columns = {listed(guess)}"
    if not bonds.others:
        return fix
    first, second = (len(np.unique(end.text)) for end in bonds.ends)
    is_numbered = first == len(bonds.ends[0].text) and is_number(bonds.ends[0].text[0])
    if (is_numbered or first == 1) and second > 1:
        other = ["", "source", "target", "wff"][: len(guess)]
    elif second == 1:  # as in Cytoscape's SIF files
        other = ["source", "", "target", "wff"][: len(guess)]
    else:
        other = [*guess[:-1], ""]
    fix += f'; if not, name them as they are, with "" for one not to use, such as {listed(other)}'
    if choices.format is None:
        fix += '. For a cell and its neighbours in each row, give format = "adjacency"'
    return fix


def _in_labels(bonds: Bonds) -> Iterator[str]:
    """Yield the labels that are odd for a cell: fractions, words among numbers, fragments."""
    distinct = bonds.named[0].tolist()
    known = set(distinct)
    words = [label for label in distinct if not is_number(label)]
    numbers = [label for label in distinct if is_number(label)]
    for label in numbers:
        if not float(label.replace(",", ".").replace("−", "-")).is_integer():
            yield f'{_line_of(label, bonds)}: "{label}" is an odd name for a cell'
    if words and numbers:
        where = _line_of(words[0], bonds)
        yield f'its cells would be both numbers and text, such as "{words[0]}" in {where}'
    for label in itertools.filterfalse(str.isalnum, words):
        is_open = any(label.count(a) != label.count(b) for a, b in ("()", "[]", "{}"))
        parts = re.findall(r"[^\s,;|\[\]']+", label)
        is_several = len(parts) > 1 and known.issuperset(parts)
        if is_open or is_several or _PUNCTUATION.search(label):
            yield f'{_line_of(label, bonds)}: "{label}" is an odd name for a cell'


def _line_of(label: str, bonds: Bonds) -> str:
    """Return the first line that names a cell, as `line 7`."""
    source, target = bonds.ends
    return f"line {source.lines[np.argmax((source.text == label) | (target.text == label))]}"


def _in_last_row(ends: Ints) -> Iterator[str]:
    """Yield a last row such as `-1 -1`, with which some programs mark the end."""
    last = ends[0, -1]
    if last == ends[1, -1] <= 0 and ends.shape[1] >= _FEWEST and last not in ends[:, :-1]:
        yield f'its last row, "{last} {last}", would add a cell (remove it if it marks the end)'


def _in_first_column(bonds: Bonds) -> Iterator[str]:
    """Yield a first column that may number the rows, with the cells after it."""
    if not bonds.others or bonds.numbers is None or len(bonds.ends[0].text) < _FEWEST:
        return
    first, second = bonds.numbers.reshape(2, -1)
    if not (np.diff(first) > 0).all() or (third := whole_numbers(bonds.others[0].text)) is None:
        return
    # A path with whole strengths, unless the third column goes through the cells too.
    is_path = (second[:-1] == first[1:]).all() or (second == first - 1).all()
    if is_path and not (len(first) > 5 and (np.sort(third) == first).all()):
        return
    has_points = ["." in column.text[0] for column in (bonds.ends[1], bonds.others[0])]
    if has_points[0] != has_points[1] or np.mean(second == third) >= _MANY / 2:
        return
    is_graph = len(first) > _FEWEST and np.isin(third, second).any() and np.ptp(third)
    if is_graph or (first == second).any():
        yield "its first column rises from row to row, and would be cells and not the rows' numbers"


def _in_comments(bonds: Bonds, text: str) -> Iterator[str]:
    """Yield a comment that names other columns, or that parts a list of cells from the bonds."""
    source = bonds.ends[0]
    above = text.split("\n", source.lines[0] - 1)[:-1]
    names = re.findall(r"[^\s,;#%]+", above[-1]) if above else []
    if len(names) == 2 + len(bonds.others) > 2 and (pairs := other_ends(names)):
        is_strength = names[2].lower() in ("wff", "w", "j", "weight", "strength", "type")
        if pairs[0] != (0, 1) or not is_strength:
            would = ", ".join(["source", "target", *(column.name for column in bonds.others)])
            yield f"its comment names the columns {', '.join(names)}, but they would be {would}"
    for found in itertools.islice(_SECTION.finditer(text), 100):
        line = text.count("\n", 0, found.start()) + 1
        cells = whole_numbers(source.text[source.lines < line])
        if cells is not None and 2 < len(cells) < len(source.text) and (np.diff(cells) == 1).all():
            yield (
                f"the rows above line {line} look like a list of cells, and would be bonds (move "
                "such a list to a cell_file)"
            )


def _in_coordinates(bonds: Bonds) -> Iterator[str]:
    """Yield rows like `x y x y`, which name each cell by its place in a lattice."""
    if len(bonds.others) != 2 or bonds.numbers is None or len(bonds.ends[0].text) <= _FEWEST:
        return
    other_x, other_y = (whole_numbers(column.text) for column in bonds.others)
    if other_x is not None and other_y is not None:
        x, y = bonds.numbers.reshape(2, -1)
        if np.mean(abs(x - other_x) + abs(y - other_y) == 1) > _MOSTLY:
            yield (
                "its rows look like two places x y in a lattice, and would be two cells, wff and a "
                "type (give each cell one label)"
            )


def _in_types(bonds: Bonds) -> Iterator[str]:
    """Yield missing values, and a last column whose values are unlike bond types."""
    for place, column in enumerate(bonds.others, 3):
        if (missing := column.text == "").any() and not missing.all():
            yield f"line {column.lines[np.argmax(missing)]} has no value in column {place}"
        if column.name != "type":
            continue
        kinds = np.unique(column.text)
        would = f"column {place} would be bond types, but"
        if not _holds_numbers(column):
            for kind in filter(_LIKE_A_NUMBER.search, kinds.tolist()):
                yield f'{would} "{kind}" looks like a strength (write plain numbers for those)'
            for kind in kinds[np.isin(kinds, bonds.named[0].astype(TEXT))]:
                yield f'{would} "{kind}" is also a cell'
        elif len(kinds) > 1 and (column.numbers() % 1).any():
            yield f"{would} its numbers are not whole"
        count = len({folded(kind) for kind in kinds.tolist()})
        if count > max(_FEWEST, min(len(column.text) / 2, MOST_TYPES)):
            yield f"{would} it has {count:,} values in {len(column.text):,} rows"


def _holds_numbers(column: Column) -> bool:
    try:
        column.numbers()
    except TableError:
        return False
    return True


def _in_pairs(ends: Array, others: list[Column]) -> Iterator[str]:
    """Yield many self-loops, or many repeats of a bond with other values."""
    rows = ends.shape[1]
    many = max(_FEWEST, _MANY * rows)
    if (loops := np.count_nonzero(ends[0] == ends[1])) >= many:
        yield f"{loops:,} of its {rows:,} rows would join a cell to itself"
    if others:
        order = np.lexsort(ends)
        is_repeat = (np.diff(ends[:, order]) == 0).all(axis=0)
        later, earlier = order[1:][is_repeat], order[:-1][is_repeat]
        differs = np.any([column.text[later] != column.text[earlier] for column in others], axis=0)
        if (repeats := np.count_nonzero(differs)) >= many:
            yield f"{repeats:,} of its {rows:,} rows would repeat a bond with other values"
