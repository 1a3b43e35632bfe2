"""The base of the tables that other packages subclass: their keys need only plain annotations."""

import inspect
import types
import typing
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, ClassVar

import pydantic
from pydantic import ValidationInfo

from poresweep.errors import BadKey, InputError
from poresweep.sweep.tables import Table, read_number, read_whole

_Read = Callable[[Any, ValidationInfo], Any]
_READERS: dict[object, _Read] = {float: read_number, int: read_whole}


class Extensible(Table):
    """A table whose `float` and `int` keys take expressions, and so can be swept."""

    study_keys: ClassVar[tuple[str, ...]] = ()  # which the study takes from the table itself

    @pydantic.model_validator(mode="before")
    @classmethod
    def _read_plain_keys(cls, table: object, info: ValidationInfo) -> object:
        readers = _plain_readers(cls)
        if not (readers and isinstance(table, Mapping)):
            return table
        values = dict(table)
        for key in table:
            if key in readers and table[key] is not None:
                try:
                    values[key] = readers[key](table[key], info)
                except InputError as error:
                    raise BadKey(key, str(error)) from None
        return values

    @classmethod
    def definition_fault(cls) -> str | None:
        """Return what an author has to mend before this class can be used, if anything."""
        if inspect.isabstract(cls):
            return f"define {' and '.join(sorted(cls.__abstractmethods__))}"
        ours = [base for base in cls.__mro__[1:] if base.__module__.startswith("poresweep.")]
        for key in cls.model_fields:
            if key in cls.study_keys or any(key in vars(base) for base in ours):
                return f"rename the key {key}, since poresweep uses that name"
        try:
            cls.model_rebuild()
        except (pydantic.PydanticUserError, pydantic.PydanticUndefinedAnnotation) as error:
            cause = error.message.split(". ")[0]
            return f"give each key a plain type, such as float or list[int] ({cause})"
        return None


@cache
def _plain_readers(cls: type[Table]) -> dict[str, _Read]:
    """Return a reader for each key whose annotation doesn't bring its own."""
    readers = {}
    for name, field in cls.model_fields.items():
        if reader := _reader_of(field.rebuild_annotation()):
            readers[field.alias or name] = reader
    return readers


def _reader_of(annotation: Any) -> _Read | None:
    """Return the reader of a plain number, of an optional one, or of a list of them."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is None:
        return _READERS.get(annotation)
    if origin is Annotated:
        own_readers = (pydantic.BeforeValidator, pydantic.PlainValidator)
        if any(isinstance(part, own_readers) for part in parts):
            return None
        return _reader_of(parts[0])

    inner = {part for part in parts if part not in (types.NoneType, Ellipsis)}
    read = _reader_of(inner.pop()) if len(inner) == 1 else None
    if read is None or origin in (typing.Union, types.UnionType):
        return read
    if origin not in (list, tuple):
        return None

    def read_each(values: object, info: ValidationInfo) -> object:
        if isinstance(values, list | tuple):
            return [read(value, info) for value in values]
        return values

    return read_each
