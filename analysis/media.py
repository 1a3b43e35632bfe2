"""Whether two runs are of one medium, however their studies spell it.

A store records what its medium means: without defaults, with every law spelled in one way, and
with a file's hash for its name. That record is of one point of the axes, so it settles only the
keys that no axis changes. The others are compared as formulae.

With axes of text, each choice of texts is a medium of its own, and has a record of its own.

`_RecordedMedium.form` is the analysis's only test of this. Comparisons and the report ask
`same_medium`, and the replicas' `medium_id` is a digest of the same text.
"""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from poresweep.store_format import (
    GroupAttribute,
    LayoutRecord,
    MediumRecord,
    layout_record,
    meaning_of_medium,
)

# The attributes in which `open_run` passes the store's records on.
MEANING = "medium_meaning"
MEDIA = "media_by_text"  # if the medium has axes of text
_NAME = re.compile(r"\b[^\W\d]\w*")  # a word that starts with no digit
_DEGREE = "q"  # what a formula calls a cell's degree


def same_medium(a: xr.Dataset, b: xr.Dataset, *, apart_from: Collection[str] = ()) -> bool:
    """Return whether two runs have one medium wherever their axes agree.

    The medium's keys in `apart_from` may differ.
    """
    if GroupAttribute.MEDIUM not in a.attrs or GroupAttribute.MEDIUM not in b.attrs:
        return False
    ours, theirs = _media_of(a), _media_of(b)
    if not (ours and theirs):
        return False
    shared = sorted(ours[0].texts.keys() & theirs[0].texts.keys())
    our_forms, their_forms = (_forms_by_text(media, shared, apart_from) for media in (ours, theirs))
    common = our_forms.keys() & their_forms.keys()
    return bool(common) and all(len(our_forms[at] | their_forms[at]) == 1 for at in common)


def medium_forms(ds: xr.Dataset) -> xr.Variable:
    """Return a text that two runs share only if they have one medium wherever their axes agree.

    It lies along the medium's dimensions of text, of which most have none.
    """
    media = _media_of(ds)  # none, if a user has saved a run with other labels
    text_axes = {name for medium in media for name in medium.texts}
    dims = sorted(text_axes.intersection(map(str, ds.dims)))
    forms = np.full([ds.sizes[name] for name in dims], "", dtype=object)
    for medium in media:
        position = tuple(ds.indexes[name].get_loc(medium.texts[name]) for name in dims)
        forms[position] = medium.form()
    return xr.Variable(dims, forms)


def axes_of_medium(ds: xr.Dataset, keys: Collection[str] | None = None) -> set[str]:
    """Return the axes that a run's medium depends on, or that some of its `keys` do."""
    tables = [json.loads(ds.attrs.get(GroupAttribute.MEDIUM, "{}"))]
    # A text may be an expression, with further axes.
    tables += [medium["table"] for medium in json.loads(ds.attrs.get(MEDIA, "[]"))]
    written = tables if keys is None else [table.get(key) for table in tables for key in keys]
    return _names_in(written) & set(ds.attrs.get(GroupAttribute.AXES, ()))


def medium_attributes(layout: LayoutRecord | None) -> dict[str, str]:
    """Return the attributes that hold the medium's part of a layout, if there is a layout."""
    if layout is None:
        return {}
    attributes = {MEANING: json.dumps(meaning_of_medium(layout["meaning"]), sort_keys=True)}
    if "media" in layout:
        attributes[MEDIA] = json.dumps(layout["media"], sort_keys=True)
    return attributes


def _media_of(ds: xr.Dataset) -> list["_RecordedMedium"]:
    """Return a run's medium, or with axes of text, one for each choice of texts that it holds."""
    # A run that plain xarray opened has the whole layout, in place of the medium's part.
    layout = layout_record(ds.attrs.get(GroupAttribute.LAYOUT))
    attributes = medium_attributes(layout) | ds.attrs
    axes = set(attributes.get(GroupAttribute.AXES, ()))
    if MEDIA not in attributes:
        table = json.loads(attributes.get(GroupAttribute.MEDIUM, "{}"))
        meaning = json.loads(attributes.get(MEANING, "{}"))
        return [_RecordedMedium(MediumRecord(texts={}, table=table, meaning=meaning), axes)]
    records: list[MediumRecord] = json.loads(attributes[MEDIA])
    for name in records[0]["texts"].keys() & ds.coords.keys():
        held = set(ds[name].values.ravel().tolist())
        records = [record for record in records if record["texts"][name] in held]
    return [_RecordedMedium(record, axes) for record in records]


def _forms_by_text(
    media: list["_RecordedMedium"], axes: list[str], apart_from: Collection[str]
) -> dict[tuple[str, ...], set[str]]:
    """Return the forms of some media, grouped by their texts on these axes."""
    forms: dict[tuple[str, ...], set[str]] = {}
    for medium in media:
        texts = tuple(medium.texts[name] for name in axes)
        forms.setdefault(texts, set()).add(medium.form(apart_from))
    return forms


class _RecordedMedium:
    """One medium, as it was written and as the store understood it."""

    def __init__(self, record: MediumRecord, axes: set[str]) -> None:
        self.texts = record["texts"]
        self._written = record["table"]
        self._meaning = record["meaning"]
        self._axes = axes - self.texts.keys()

    def form(self, apart_from: Collection[str] = ()) -> str:
        """Return a text that two media share only if they are one wherever their axes agree."""
        form: dict[str, Any] = {}
        for key in self.keys() - set(apart_from):
            if self.is_settled(key):
                form |= self.meaning_of(key)
            else:
                form[key] = self.formula_of(key)
        return json.dumps(form, sort_keys=True)

    def keys(self) -> set[str]:
        """Return the keys of the medium's table that are written or recorded."""
        return {*self._written, *map(_first_part, self._meaning)}

    def meaning_of(self, key: str) -> dict[str, str]:
        """Return what the store recorded under a key: for `wmf`, `wmf.mean` and the like."""
        recorded = self._meaning.items()
        return {dotted: text for dotted, text in recorded if _first_part(dotted) == key}

    def formula_of(self, key: str) -> Any:
        """Return what the study wrote under a key, in the shortest of its spellings."""
        return self._shortest(self._written.get(key), key)

    def is_settled(self, key: str) -> bool:
        """Return whether the record of this key holds at every point of the axes."""
        if not self._meaning or self._is_swept(key):
            return False
        if key == "wmf" and _depends_on_degree(self._written.get("wmf")):
            # It is recorded only for the degrees at that one point. An axis may change those
            # through any key but the number of cells.
            return not any(map(self._is_swept, self._written.keys() - {"cells"}))
        return True

    def _is_swept(self, key: str) -> bool:
        return self._uses_an_axis(self.meaning_of(key))

    def _uses_an_axis(self, value: Any) -> bool:
        return not self._axes.isdisjoint(_names_in(value))

    def _shortest(self, value: Any, dotted: str) -> Any:
        """Return the shortest spelling of the value that was written at a dotted key."""
        if isinstance(value, str):
            recorded = self._meaning.get(dotted, "")
            if self._uses_an_axis(recorded):  # the store has it as a formula, in one spelling
                value = recorded.strip('"')
            return "".join(value.split())
        if isinstance(value, list):
            entries = [self._shortest(entry, f"{dotted}.{k}") for k, entry in enumerate(value)]
            is_cube = dotted == "size" and all(entry == entries[0] for entry in entries)
            return entries[0] if is_cube else entries
        if isinstance(value, Mapping):
            table = {key: self._shortest(value[key], f"{dotted}.{key}") for key in value}
            return _shortest_law(table)
        if isinstance(value, float) and value.is_integer():
            return int(value)
        return value


def _first_part(dotted: str) -> str:
    return dotted.partition(".")[0]


def _depends_on_degree(wmf: Any) -> bool:
    """Return whether `wmf` is written as a formula in the degree, or as a table by degree."""
    is_table_by_degree = isinstance(wmf, Mapping) and any(key[:1].isdigit() for key in wmf)
    return is_table_by_degree or _DEGREE in _names_in(wmf)


def _shortest_law(table: dict[str, Any]) -> Any:
    """Return the shortest spelling of a law of strengths or of degrees."""
    if table.get("law") in ("normal", "discrete"):  # the other keys imply these
        del table["law"]
    if table.get("width") == 0 and table.get("law") != "cut-normal":
        return table["mean"]
    if "values" in table and len(set(table["values"])) == len(table["values"]):
        return dict(zip(map(str, table["values"]), table["weights"], strict=True))
    return table


def _names_in(value: Any) -> set[str]:
    """Return the names that the expressions in a value use."""
    if isinstance(value, str):
        return set(_NAME.findall(value))
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list):
        return {name for entry in value for name in _names_in(entry)}
    return set()
