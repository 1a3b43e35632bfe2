"""Reading a study's TOML file, with a hint at the likely cause of a fault in it."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from poresweep.errors import InputError
from poresweep.sweep.study.plain import DEEPEST, MOST_DIGITS, TOO_DEEP, TOO_LONG

_LARGEST_FILE = 20_000_000  # bytes; a larger one is a medium's file, named by mistake
_TYPOGRAPHY = {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "–": "-", "\xa0": " "}
# The first pattern that matches the faulty line gives the hint.
_HINTS = [
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "write decimals with a point, and put a list in [ ]"),
    (r"[=\[,]\s*-?\.\d|\d\.(\s|,|\]|}|$)", "a decimal point needs a digit on each side, as in 0.5"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"=\s*\{\w+\}", 'put the braces in quotes, as in "{rock}"'),
    (r"=\s*[^\s\"'\[{]*([A-DF-Za-df-z*^/]|\s[-+*/])", "put text and expressions in quotes"),
]


def read_text(path: Path) -> str:
    """Return a study file's text with plain line ends, from UTF-8, UTF-16 or Windows-1252."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        fix = "give a study file; `poresweep new` lists ready-made ones"
        raise InputError(f"{' '.join(str(path).splitlines())}: {error.strerror}; {fix}") from None
    text = _decoded(content)
    if "\0" in text or len(content) > _LARGEST_FILE:
        raise InputError(f"{path}: is not a study; save it as plain TOML text in UTF-8")
    return re.sub(r"\r\n?", "\n", text)


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Return the tables in a study's text. `path` names it in messages."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = _faulty_line(text, error)
        raise InputError(f"{path}: {error}: `{line.strip()[:80]}`; {_hint(line, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: {_line_at(text, _too_deep(text))} {TOO_DEEP}") from None
    except ValueError:  # Python refuses to read such an integer
        digits = re.search(rf"[\d_]{{{MOST_DIGITS + 1}}}", text)
        place = digits.start() if digits else 0
        raise InputError(f"{path}: {_line_at(text, place)} {TOO_LONG}") from None


def _faulty_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    if where := re.search(r"at line (\d+)", str(error)):
        return text.split("\n")[int(where[1]) - 1]
    return text.rstrip().split("\n")[-1]  # the fault is "at end of document"


def _too_deep(text: str) -> int:
    """Return the place of the first bracket that opens too deep."""
    depth = 0
    for bracket in re.finditer(r"[][{}]", text):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > DEEPEST:
            return bracket.start()
    return 0


def _line_at(text: str, place: int) -> str:
    """Return the number and the beginning of the line that holds a place, for a message."""
    number = text.count("\n", 0, place) + 1
    line = text.split("\n")[number - 1]
    return f"line {number}, `{line.strip()[:30]}...`,"


def _hint(line: str, error: Exception) -> str:
    if re.search("twice|overwrite|Duplicate", str(error)):
        return "this is given twice; keep one"
    without_comment = line.partition("#")[0]
    for character, usual in _TYPOGRAPHY.items():
        if character in without_comment:
            return f"replace {character!r} with the plain {usual!r}"
    for pattern, hint in _HINTS:
        if re.search(pattern, line):
            return hint
    return "write key = value, close each quote and bracket, and start a comment with #"


def as_toml(tables: Mapping[str, Any]) -> str:
    """Return the text of a study file with these tables, one line for each."""
    return "".join(f"{entry}\n" for entry in _toml_entries(tables))


def _toml_entries(table: Mapping[str, Any]) -> list[str]:
    # TOML has no None. In a study, it means the same as leaving the key out.
    given = {key: value for key, value in table.items() if value is not None}
    return [f"{_toml_value(key)} = {_toml_value(value)}" for key, value in given.items()]


def _toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_toml_entries(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)  # numbers, text and flags are written alike
