"""A study as it was written: a TOML file or a dict, with the overrides of `--set`."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from poresweep.errors import BadKey, InputError
from poresweep.sweep.request import StudyLike
from poresweep.sweep.study.axes import SPELLINGS
from poresweep.sweep.study.plain import DEEPEST, MOST_DIGITS, TOO_DEEP, TOO_LONG, plain

_LARGEST_FILE = 20_000_000
_TYPOGRAPHY = {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "–": "-", "\xa0": " "}
_HINTS = [
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "write decimals with a point, and put a list in [ ]"),
    (r"[=\[,]\s*-?\.\d|\d\.(\s|,|\]|}|$)", "a decimal point needs a digit on each side, as in 0.5"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"=\s*[^\s\"'\[{]*([A-DF-Za-df-z*^/]|\s[-+*/])", "put text and expressions in quotes"),
]


@dataclass(frozen=True)
class Source:
    """The tables of a study, unchecked."""

    name: str  # for messages
    tables: dict[str, Any]
    folder: Path  # that file names are relative to
    text: str = ""


def read_source(study: StudyLike, overrides: Iterable[str] = ()) -> Source:
    if isinstance(study, Mapping):
        source = Source("study", _plain(study, "study"), Path.cwd())
    else:
        path = Path(study)
        text = _read_text(path)
        source = Source(str(path), _plain(_parse(text, path), path), path.absolute().parent, text)
    for override in overrides:
        _apply(override, source.tables)
    return replace(source, tables=_plain(source.tables, source.name)) if overrides else source


def _plain(tables: Mapping[str, Any], name: object) -> dict[str, Any]:
    try:
        return dict(plain(tables))
    except BadKey as fault:
        raise InputError(f"{name}: {fault}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        fix = "give a study file; `poresweep new` lists ready-made ones"
        raise InputError(f"{' '.join(str(path).splitlines())}: {error.strerror}; {fix}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    if "\0" in text or len(content) > _LARGEST_FILE:
        raise InputError(f"{path}: is not a study; save it as plain TOML text in UTF-8")
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
        raise InputError(f"{path}: {error}: `{line.strip()[:80]}`; {_hint(line, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: {_line_at(text, _too_deep(text))} {TOO_DEEP}") from None
    except ValueError:  # Python refuses to read such an integer
        found = re.search(rf"[\d_]{{{MOST_DIGITS + 1}}}", text)
        raise InputError(
            f"{path}: {_line_at(text, found.start() if found else 0)} {TOO_LONG}"
        ) from None


def _too_deep(text: str) -> int:
    """The place of the first bracket that opens too deep."""
    depth = 0
    for bracket in re.finditer(r"[][{}]", text):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > DEEPEST:
            return bracket.start()
    return 0


def _line_at(text: str, place: int) -> str:
    number = text.count("\n", 0, place) + 1
    line = text.split("\n")[number - 1]
    return f"line {number}, `{line.strip()[:30]}...`,"


def _hint(line: str, error: Exception) -> str:
    if re.search("twice|overwrite|Duplicate", str(error)):
        return "this is given twice; keep one"
    for character, usual in _TYPOGRAPHY.items():
        if character in line.partition("#")[0]:
            return f"replace {character!r} with the plain {usual!r}"
    for pattern, hint in _HINTS:
        if re.search(pattern, line):
            return hint
    return "write key = value, close each quote and bracket, and start a comment with #"


def _apply(override: str, tables: dict[str, Any]) -> None:
    """Set `KEY=VALUE`, whose key is dotted and whose value is TOML or bare text."""
    key, _, text = (part.strip() for part in override.partition("="))
    path = key.split(".")
    if not (text and all(path)):
        raise InputError(f"--set {override}: write KEY=VALUE, such as runs.mc.measure=1000")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(
                f"--set {override}: the value is not TOML; check its brackets"
            ) from None
        value = text
    except RecursionError:
        raise InputError(f"--set {key}: {TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"--set {key}: {TOO_LONG}") from None
    axes = tables.get("axes")
    if key in SPELLINGS or (isinstance(axes, dict) and key in axes):
        path = ["axes", key]
    *parents, last = path
    table: Any = tables
    try:
        for name in parents:
            table = table[int(name)] if isinstance(table, list) else table.setdefault(name, {})
        if parents[-1:] == ["axes"] and last in SPELLINGS:
            for spelling in SPELLINGS:
                if SPELLINGS[spelling] == SPELLINGS[last]:
                    table.pop(spelling, None)
        table[int(last) if isinstance(table, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"--set {override}: the study has no table at {'.'.join(parents)}; set that key whole"
        ) from None
