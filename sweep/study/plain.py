"""A study's tables as plain values, of a size and depth that the checks can handle."""

import os
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from poresweep.errors import BadKey

DEEPEST = 100  # levels of lists and tables
MOST_DIGITS = 309  # of an integer: a float holds no more
_MOST_VALUES = 10_000_000
_TOO_LARGE = 10**MOST_DIGITS
_TABLES_OF_TEXT = ("fluid", "slurm")  # elsewhere, text is a choice, a formula, or a name in a file

TOO_DEEP = f"has lists or tables nested more than {DEEPEST} deep; write one flat list"
TOO_LONG = f"has a number of more than {MOST_DIGITS} digits, which no key takes; shorten it"


def plain(value: Any, path: tuple[str, ...] = (), depth: int = 0) -> Any:
    """A copy that holds only what TOML could. `path` has the keys that lead to the value."""

    def fault(problem: str) -> BadKey:
        return BadKey(".".join(path[:4]), problem)

    if depth > DEEPEST:
        raise fault(TOO_DEEP)
    if isinstance(value, Mapping):
        keys = [str(plain(key, path, depth + 1)) for key in value]
        items = zip(keys, value.values(), strict=True)
        return {key: plain(item, (*path, key), depth + 1) for key, item in items}
    if _length(value) > _MOST_VALUES:
        fix = "for an image, save it with numpy.save and name that file"
        raise fault(f"has more than {_MOST_VALUES:,} values; give fewer, or {fix}")
    if isinstance(value, np.ndarray | np.generic):
        is_numbers = value.dtype.kind in "biuf"
        return value.tolist() if is_numbers else plain(value.tolist(), path, depth + 1)
    if isinstance(value, list | tuple | range):
        return [plain(item, path, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) >= _TOO_LARGE:
        raise fault(TOO_LONG)
    if isinstance(value, str) and path[:1] and path[0] in _TABLES_OF_TEXT:
        return _with_plain_spaces(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _length(value: object) -> int:
    if isinstance(value, range):
        return len(value[: _MOST_VALUES + 1])
    return value.size if isinstance(value, np.ndarray) else 0


def _with_plain_spaces(text: str) -> str:
    """Text that is pasted from a paper or a web page has no-break spaces and invisible marks."""
    kinds = ((character, unicodedata.category(character)) for character in text)
    return "".join(" " if kind == "Zs" else character for character, kind in kinds if kind != "Cf")
