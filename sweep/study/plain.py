"""A study's tables as plain values, of a size and depth that the checks can handle."""

import os
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from poresweep.errors import BadKey

DEEPEST = 100  # levels of lists and tables: far within Python's limit on recursion
MOST_DIGITS = 309  # of an integer: a float holds no more
_MOST_VALUES = 10_000_000  # of one array or range: as a list, that takes about 300 MB
_TOO_LARGE = 10**MOST_DIGITS
_KEYS_SHOWN = 4  # of the path to a fault, which may be `DEEPEST` long
_TABLES_OF_TEXT = ("fluid", "slurm")  # elsewhere, text is a choice, a formula, or a name in a file

TOO_DEEP = f"has lists or tables nested more than {DEEPEST} deep; write one flat list"
TOO_LONG = f"has a number of more than {MOST_DIGITS} digits, which no key takes; shorten it"


def plain(value: Any, path: tuple[str, ...] = (), depth: int = 0) -> Any:
    """Return a copy that holds only what TOML could. `path` has the keys that lead to the value."""

    def fault(problem: str) -> BadKey:
        return BadKey(".".join(path[:_KEYS_SHOWN]), problem)

    if depth > DEEPEST:
        raise fault(TOO_DEEP)
    if isinstance(value, Mapping):
        keys = [str(plain(key, path, depth + 1)) for key in value]
        items = zip(keys, value.values(), strict=True)
        return {key: plain(item, (*path, key), depth + 1) for key, item in items}
    if _has_too_many_values(value):
        fix = "for an image, use the key image of a voxels medium"
        raise fault(f"has more than {_MOST_VALUES:,} values; give fewer, or {fix}")
    if isinstance(value, np.ndarray | np.generic):
        is_numbers = value.dtype.kind in "biuf"
        return value.tolist() if is_numbers else plain(value.tolist(), path, depth + 1)
    if isinstance(value, list | tuple | range):
        return [plain(item, path, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) >= _TOO_LARGE:
        raise fault(TOO_LONG)
    if isinstance(value, str) and path and path[0] in _TABLES_OF_TEXT:
        return _with_plain_spaces(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables and lists, under its dotted key.

    An empty table or list inside another counts as a value.
    """
    if not isinstance(value, Mapping | list) or (path and not value):
        yield ".".join(path), value
        return
    entries = value.items() if isinstance(value, Mapping) else enumerate(value)
    for key, item in entries:
        yield from leaves(item, (*path, str(key)))


def _has_too_many_values(value: object) -> bool:
    if isinstance(value, range):
        return bool(value[_MOST_VALUES:])  # `len` overflows for a huge range
    return isinstance(value, np.ndarray) and value.size > _MOST_VALUES


def _with_plain_spaces(text: str) -> str:
    """Drop the invisible marks and no-break spaces of text pasted from a paper or a web page."""
    characters = []
    for character in text:
        category = unicodedata.category(character)
        if category == "Zs":  # any kind of space
            characters.append(" ")
        elif category != "Cf":  # a mark that only formats
            characters.append(character)
    return "".join(characters)
