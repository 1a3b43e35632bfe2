"""Helpers for the keys of a medium that can be written in several ways."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from poresweep.errors import BadKey, InputError
from poresweep.sweep.tables import scope_of, shown

_LONGEST_PATH = 4096


@contextmanager
def reading_file() -> Iterator[None]:
    """Blame the key `file` for any bad input that names no key of its own."""
    try:
        yield
    except BadKey:
        raise
    except InputError as error:
        raise BadKey("file", str(error)) from None


def _read_file_name(value: object, info: ValidationInfo) -> Path:
    if isinstance(value, list | Mapping):
        raise InputError(
            "must be the name of one file, in quotes, not a list, an array or a table; save an "
            "array with numpy.save, and name that file"
        )
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"must be the name of a file, in quotes, not {shown(value)}")
    if len(str(value)) > _LONGEST_PATH:
        raise InputError("must be the name of a file, and not its text; save that, and name it")
    # Path.expanduser would raise for a name like ~draft.csv.
    return scope_of(info).folder / os.path.expanduser(value)  # noqa: PTH111


FileName = Annotated[Path, PlainValidator(_read_file_name)]


def is_by_degree(value: object) -> bool:
    """Whether this is a table like `{ 4 = ..., 10 = ... }`."""
    return isinstance(value, Mapping) and any(str(key).lstrip("+-")[:1].isdigit() for key in value)


def by_degree(table: Mapping[object, object]) -> dict[int, object]:
    entries: dict[int, object] = {}
    for key, entry in table.items():
        if not (str(key).isdecimal() and len(str(key)) < 10):
            raise BadKey(str(key), "is not a degree; in a table by degree each key is 0, 1, 2, ...")
        if int(str(key)) in entries:
            raise BadKey(str(key), "this degree is given twice; keep one")
        entries[int(str(key))] = entry
    return dict(sorted(entries.items()))
