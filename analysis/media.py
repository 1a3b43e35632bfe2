"""Whether two runs are of one medium, however their studies spell it.

A store records what its medium means: without defaults, with every law spelled in one way, and
with a file's hash for its name. That record is of one point of the axes, so it settles only the
keys that no axis changes. The others are compared as formulae.
"""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

MEANING = "medium_meaning"  # the attribute in which `open_run` passes the store's record on


def same_medium(a: xr.Dataset, b: xr.Dataset, *, apart_from: Collection[str] = ()) -> bool:
    """Whether two runs have one medium wherever their axes agree, but for the keys `apart_from`."""
    if "medium" not in a.attrs or "medium" not in b.attrs:
        return False
    return medium_form(a, apart_from=apart_from) == medium_form(b, apart_from=apart_from)


def medium_form(ds: xr.Dataset, *, apart_from: Collection[str] = ()) -> str:
    """A text that two runs share only if they have one medium wherever their axes agree."""
    medium = _Medium(ds)
    form: dict[str, Any] = {}
    for key in medium.keys() - set(apart_from):
        form |= medium.meaning_of(key) if medium.is_settled(key) else {key: medium.formula_of(key)}
    return json.dumps(form, sort_keys=True)


def axes_of_medium(ds: xr.Dataset) -> set[str]:
    """The axes that a run's medium depends on."""
    return _names(json.loads(ds.attrs.get("medium", "{}"))) & set(ds.attrs.get("axes", ()))


def meaning_attribute(layout: object) -> dict[str, str]:
    """The medium's part of a group's `layout` attribute, or nothing if that can't be read."""
    try:
        meaning = json.loads(str(layout).partition(" ")[2])["meaning"]
    except (ValueError, KeyError):
        return {}
    prefix = "medium."
    own = {key.removeprefix(prefix): meaning[key] for key in meaning if key.startswith(prefix)}
    return {MEANING: json.dumps(own, sort_keys=True)}


class _Medium:
    """One run's medium, as it was written and as the store understood it."""

    def __init__(self, ds: xr.Dataset) -> None:
        attributes = meaning_attribute(ds.attrs.get("layout")) | ds.attrs  # plain xarray has layout
        self._written: dict[str, Any] = json.loads(attributes.get("medium", "{}"))
        self._meaning: dict[str, str] = json.loads(attributes.get(MEANING, "{}"))  # by dotted key
        self._axes = set(ds.attrs.get("axes", ()))

    def keys(self) -> set[str]:
        return {*self._written, *(dotted.partition(".")[0] for dotted in self._meaning)}

    def meaning_of(self, key: str) -> dict[str, str]:
        return {k: text for k, text in self._meaning.items() if k.partition(".")[0] == key}

    def formula_of(self, key: str) -> Any:
        return self._plain(self._written.get(key), key)

    def is_settled(self, key: str) -> bool:
        """Whether the record of this key holds at every point of the axes."""
        if not self._meaning or self._is_swept(key):
            return False
        # A wmf that depends on the degree is recorded only for the degrees at that one point.
        wmf = self._written.get("wmf")
        by_degree = "q" in _names(wmf) or (isinstance(wmf, Mapping) and min(wmf)[0].isdigit())
        degrees_may_change = any(map(self._is_swept, self._written.keys() - {"cells"}))
        return not (key == "wmf" and by_degree and degrees_may_change)

    def _is_swept(self, key: str) -> bool:
        return not self._axes.isdisjoint(_names(self.meaning_of(key)))

    def _plain(self, value: Any, dotted: str) -> Any:
        """A written value in the shortest of its spellings."""
        if isinstance(value, str):
            recorded = self._meaning.get(dotted, "")
            is_formula = not self._axes.isdisjoint(_names(recorded))
            return "".join((recorded.strip('"') if is_formula else value).split())
        if isinstance(value, list):
            entries = [self._plain(entry, f"{dotted}.{k}") for k, entry in enumerate(value)]
            is_cube = dotted == "size" and entries.count(entries[0]) == len(entries)
            return entries[0] if is_cube else entries
        if isinstance(value, Mapping):
            return _plain_law({key: self._plain(value[key], f"{dotted}.{key}") for key in value})
        return int(value) if isinstance(value, float) and value.is_integer() else value


def _plain_law(table: dict[str, Any]) -> Any:
    if table.get("law") in ("normal", "discrete"):
        del table["law"]
    if table.get("width") == 0 and table.get("law") != "cut-normal":
        return table["mean"]
    if "values" in table and len(set(table["values"])) == len(table["values"]):
        return dict(zip(map(str, table["values"]), table["weights"], strict=True))
    return table


def _names(value: Any) -> set[str]:
    """The names that the expressions in a value use."""
    if isinstance(value, Mapping | list):
        entries = value.values() if isinstance(value, Mapping) else value
        return set().union(*map(_names, entries))
    return set(re.findall(r"\b[^\W\d]\w*", value)) if isinstance(value, str) else set()
