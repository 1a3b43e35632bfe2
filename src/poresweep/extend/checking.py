"""What `check_method` and `check_medium` share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from poresweep import registry
from poresweep.errors import InputError, PoresweepError
from poresweep.sweep.extensible import Extensible, unknown_name

T = TypeVar("T", bound=Extensible)


def require(condition: object, advice: str) -> None:
    """Fail a check, also under `python -O`."""
    if not condition:
        raise AssertionError(advice)


@contextmanager
def refusals_fail() -> Iterator[None]:
    """Turn the refusals that a study would meet into a failed check."""
    try:
        yield
    except (InputError, PoresweepError) as error:
        raise AssertionError(str(error)) from None


def instance_of(base: type[T], given: object, role: str, key: str, own: Mapping[str, str]) -> T:
    """Return the method or medium that is given as an instance, a class, or a study's table.

    `key` is the one by which a table names it, and `own` has poresweep's own by name.
    """
    keys: dict[str, Any] = {}
    if isinstance(given, Mapping):
        keys = dict(given)
        name, known = keys.pop(key, None), registry.names(role, own)
        require(name in known, f"{key}: {unknown_name(role, name, known)}")
        given = registry.resolve(role, name, own)
    cls = given if isinstance(given, type) else type(given)
    if not issubclass(cls, base):
        raise AssertionError(f"make {cls.__name__} a subclass of poresweep.extend.{base.__name__}")
    fault = cls.definition_fault()
    require(fault is None, f"in {cls.__name__}, {fault}")
    return given if isinstance(given, base) else cls.read(keys)


def are_identical(one: Any, other: Any) -> bool:
    """Return whether two arrays, either of which may be None, hold exactly the same numbers."""
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other, equal_nan=True)
