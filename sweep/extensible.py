"""The base of the tables that other packages subclass: their keys need only plain annotations."""

import inspect
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import ValidationInfo

from poresweep import registry
from poresweep.errors import BadKey, InputError
from poresweep.sweep.tables import Table, read_number, read_whole, shown, suggestion

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Table)  # which has no public name

_Read = Callable[[Any, ValidationInfo], Any]
_READERS: dict[object, _Read] = {float: read_number, int: read_whole}
# pydantic lets a value of these types stand in a class with no annotation, so that
# `definition_fault` can say what to do about it.
_VALUES = (int, float, str, list, tuple, dict, set, range, types.NoneType, np.ndarray, np.generic)


def unknown_name(role: str, name: object, known: Iterable[str]) -> str:
    """Return what to say of a name that no method, medium or observable has."""
    known = list(known)
    install = (
        f"the package that adds it, again after each change to its {registry.GROUPS[role].name} "
        "entry points"
    )
    if not known:
        return f"{shown(name)} is unknown; install {install}"
    fix = suggestion(name, known)
    stop = "" if fix.endswith("?") else "."
    return f"{shown(name)} is unknown; {fix}{stop} If it is an extension's, install {install}"


def needs_arguments(cls: type) -> bool:
    """Return whether a class can't be made without arguments."""
    try:
        inspect.signature(cls).bind()
    except TypeError:
        return True
    except ValueError:  # a built-in class may have no signature
        return False
    return False


class _ReadWhenCalled(ModelMetaclass):
    """This makes `MyMethod(key=1)` refuse a key in the words that a study would get.

    An `__init__` can't: pydantic would call it for a study too, and without the study's axes.
    """

    def __call__(cls: Any, /, **keys: object) -> Any:
        try:
            return cls.read(keys)
        except BadKey:
            if fault := cls.definition_fault():
                raise InputError(f"in {cls.__name__}, {fault}") from None
            raise


class Extensible(Table, metaclass=_ReadWhenCalled):
    """A table whose `float` and `int` keys take expressions, and so can be swept."""

    model_config = pydantic.ConfigDict(ignored_types=_VALUES)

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

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"self.{name} can't be set; keep the value in a local variable")
        super().__setattr__(name, value)

    @classmethod
    def definition_fault(cls) -> str | None:
        """Return what an author has to mend before this class can be used, if anything."""
        if inspect.isabstract(cls):
            return f"define {' and '.join(sorted(cls.__abstractmethods__))}"
        ours = [base for base in cls.__mro__[1:] if base.__module__.startswith("poresweep.")]
        for key in cls.model_fields:
            if key in cls.study_keys or any(key in vars(base) for base in ours):
                return f"rename the key {key}, since poresweep uses that name"
        if unannotated := _unannotated(cls):
            name, value = unannotated.popitem()
            if any(inspect.isfunction(vars(base).get(name)) for base in ours):
                return f"make {name} a function that returns its value: `def {name}(self...)`"
            return (
                f"{name} has no annotation; write `{name}: {type(value).__name__} = ...` to make "
                "it a key, or move it out of the class if it is a constant"
            )
        try:
            cls.model_rebuild()
        except (pydantic.PydanticUserError, pydantic.PydanticUndefinedAnnotation) as error:
            cause = error.message.split(". ")[0]
            return f"give each key a plain type, such as float or list[int] ({cause})"
        return None


def _unannotated(cls: type[Table]) -> dict[str, object]:
    """Return the public values in a class that are neither keys nor settings such as `needs`."""
    known = {"model_config", *cls.__class_vars__, *cls.model_fields}
    return {
        name: value
        for base in cls.__mro__
        if issubclass(base, Extensible)
        for name, value in vars(base).items()
        if isinstance(value, _VALUES) and not name.startswith("_") and name not in known
    }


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
