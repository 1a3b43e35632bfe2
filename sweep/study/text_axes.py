"""Axes of text, and the keys that name them in braces, as in `file = "{rock}"`.

Braces around anything but an axis of text are ordinary characters: a file's name may have them.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from poresweep import roles
from poresweep.errors import InputError
from poresweep.sweep.expressions import parse
from poresweep.sweep.study.plain import leaves

IN_BRACES = re.compile(r"\{([A-Za-z]\w*)\}", re.ASCII)
_NAMING_A_CLASS = ("medium.kind", ".method")  # the ends of such dotted keys


def names_in_braces(value: object) -> list[str]:
    """Return the names that a value has in braces. Only text has any."""
    return IN_BRACES.findall(value) if isinstance(value, str) else []


def filled(value: Any, texts: Mapping[str, str]) -> Any:
    """Return a table, or a value in one, with each `{name}` replaced by that axis's text."""
    if isinstance(value, str):
        return IN_BRACES.sub(lambda found: texts.get(found[1], found[0]), value)
    if isinstance(value, Mapping):
        return {key: filled(item, texts) for key, item in value.items()}
    if isinstance(value, list):
        return [filled(item, texts) for item in value]
    return value


class AxisUses:
    """How the keys of a study's medium and runs name its axes: in braces, or in expressions."""

    def __init__(self, medium: Mapping[str, Any], runs: Mapping[str, Mapping[str, Any]]) -> None:
        without_axes = {
            name: {key: value for key, value in table.items() if key != "axes"}
            for name, table in runs.items()
        }
        keys = leaves({"medium": medium, "runs": without_axes})
        self._texts = {key: value for key, value in keys if isinstance(value, str)}

    def key_with_braces(self, axis: str) -> str | None:
        """Return the first key that names a user's axis in braces, if there is one."""
        if axis in roles.BY_SPELLING:
            return None
        keys = (key for key, text in self._texts.items() if axis in names_in_braces(text))
        return next(keys, None)

    def is_in_an_expression(self, axis: str) -> bool:
        """Return whether a key uses an axis as a number, as `kind = "network"` does not."""
        texts = [text for key, text in self._texts.items() if not key.endswith(_NAMING_A_CLASS)]
        return axis in _names_in_expressions(texts)


def _names_in_expressions(texts: Iterable[str]) -> set[str]:
    names: set[str] = set()
    for text in texts:
        try:
            names |= parse(text).names
        except InputError:
            continue  # it is a choice or a file's name
    return names
