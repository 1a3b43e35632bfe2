"""Edge lists in Python's own spelling, as networkx writes them: `(0, 0) (0, 1) {'wff': 2.0}`."""

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from poresweep.sweep.readers.networks.choices import Choices
from poresweep.sweep.readers.networks.labels import Bonds
from poresweep.tabular import TEXT, Column, TableError, columns_of, data_lines, plain_name

TUPLE = r"\((?:[^()\n]|\((?:[^()\n]|\([^()\n]*\))*\))*\)"  # nested up to three deep
_LABEL = rf'{TUPLE}|"[^"]*"|\S+'
_WITH_BLANKS = re.compile(rf"({_LABEL})\s+({_LABEL})\s+(\{{.*\}})")
_WITH_MARKS = re.compile(rf'({TUPLE}|[^"]+?) ?([\t,;|]) ?({TUPLE}|[^"]+?) ?\2 ?(\{{.*\}})')
_TUPLES = re.compile(rf"({TUPLE})[\s,;|]+({TUPLE})(?:[\s,;|]+(.*))?")
_LIST_OF_ROWS = re.compile(r"\[(?:[(\[][^()\[\]\n]*[)\]],?\s*)++\]\s*")
_BRACKETED_ROW = re.compile(r"(?m)^[ \t]*[(\[]+(.*?)[)\]]+,?[ \t]*$")


def has_plain_dicts(text: str) -> bool:
    """Return whether a text starts with rows like `0 1 {...}`, which the plain reading takes."""
    return re.search(r"(?m)^\S+ \S+ \{.*\}$", text[:10_000]) is not None


def bonds_with_dicts(text: str, choices: Choices) -> Bonds | None:
    """Return the bonds of rows that are two labels and a dictionary, or None for other rows."""
    _, first = next(data_lines(text), (0, ""))
    if not has_plain_dicts(text) and not (_split(first) and first.endswith("}")):
        return None
    if not has_plain_dicts(text) or first.startswith("(") or "\t" in first:
        choices.note("its rows are two cells and their bond's attributes, as networkx writes them")
    lines, pairs, dicts = [], [], []
    for number, line in data_lines(text):
        if not (fields := _split(line)):
            if line.endswith("}"):
                raise TableError(
                    f"line {number} is not like 0 1 {{'wff': 2}}; if labels hold spaces, write the "
                    'file with delimiter="\\t"'
                )
            raise TableError(
                f"line {number} doesn't end with attributes like {{'wff': 2}}, as others do"
            )
        lines.append(number)
        pairs.append([label.strip('"') for label in fields[:2]])
        dicts.append(fields[2])
    numbers = np.array(lines)
    source, target = np.array(pairs, TEXT).T
    others = _attributes(Column("", np.array(dicts, TEXT), numbers))
    return Bonds([Column("source", source, numbers), Column("target", target, numbers)], others)


def _split(line: str) -> tuple[str, str, str] | None:
    """Return a line's two labels and its dictionary, or None if it has another form."""
    if "\t" not in line and (found := _WITH_BLANKS.fullmatch(line)) and _is_whole(found[1]):
        return found[1], found[2], found[3]
    if (found := _WITH_MARKS.fullmatch(line)) and _is_whole(found[1]) and _is_whole(found[3]):
        return found[1], found[3], found[4]
    found = _WITH_BLANKS.fullmatch(line)
    return (found[1], found[2], found[3]) if found else None


def _is_whole(label: str) -> bool:
    """Return whether a label was not cut in the middle of a tuple."""
    return label.count("(") == label.count(")") and not label.endswith((",", ";"))


def with_dicts_opened(columns: list[Column], choices: Choices) -> list[Column]:
    """Replace a column of dictionaries by one column for each of their keys."""
    opened, taken = [], {plain_name(column.name) for column in columns}
    for column in columns:
        inside = [column]
        if re.fullmatch(r"""\{(['"].*)?\}""", column.text[0]):
            try:
                inside = [new for new in _attributes(column) if plain_name(new.name) not in taken]
                choices.note("a column of dictionaries holds its bonds' attributes")
            except TableError:
                if not column.name:
                    raise
        opened += inside
    return opened


def _attributes(dicts: Column) -> list[Column]:
    """Return a column for each key of the dictionaries, which are parsed and never run."""
    rows: list[Mapping[Any, Any]] = []
    for row, text in enumerate(dicts.text):
        try:
            rows.append({**ast.literal_eval(_as_literal(text))})
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            problem = "the attributes are not plain numbers and text, like {'wff': 2}"
            raise dicts.fault(row, problem) from None
    return [
        Column(str(name), np.array([str(row.get(name, "")) for row in rows], TEXT), dicts.lines)
        for name in dict.fromkeys(name for row in rows for name in row)
        if name not in ("source", "target")
    ]


def _as_literal(text: str) -> str:
    """Rewrite NumPy's and JSON's spellings of values, such as `np.float64(2)`, as literals."""
    text = re.sub(r"np\.(True|False)_", r"\1", text)
    text = re.sub(r"np\.\w+|\barray(?=\()", "", text)
    return re.sub(r"(?<=: )\(?(-?inf|nan|NaN|true|false|null)\)?(?=[,}])", r"'\1'", text)


def columns_with_tuples(text: str, choices: Choices) -> list[Column] | None:
    """Return the columns of rows whose labels are tuples, or None for other rows.

    The commas and spaces inside a tuple separate no columns.
    """
    _, first = next(data_lines(text), (0, ""))
    if "\t" in first or not _TUPLES.fullmatch(first):
        return None
    choices.note("its cells are named by tuples, such as (0, 1)")

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, line in data_lines(text):
            if not (found := _TUPLES.fullmatch(line)):
                raise TableError(
                    f"line {number} doesn't start with two tuples, as others do. For a cell and "
                    'its neighbours in each row, give format = "adjacency"'
                )
            yield number, [found[1], found[2], *re.findall(r"[^\s,;|]+", found[3] or "")]

    return columns_of(rows(), [""] * len(next(rows())[1]))


def without_brackets(text: str, choices: Choices) -> str:
    """Return printed bonds, such as `(0, 1)` or a list of them on one line, as plain rows."""
    if _LIST_OF_ROWS.fullmatch(text):
        text = re.sub(r"(?<=[)\]]),\s*(?=[(\[])", "\n", text)
    _, first = next(data_lines(text), (0, ""))
    if not re.fullmatch(r"[(\[]+[^()\[\]]*[\s,][^()\[\]]*[)\]]+,?", first):
        return text
    if not all(_BRACKETED_ROW.fullmatch(line) for _, line in data_lines(text)):
        return text
    choices.note("the brackets around its rows are no part of the labels")
    return _BRACKETED_ROW.sub(r"\1", text)
