"""Whether a run still means what the stored one did.

One point is not enough to compare: where a width is 0, every law is the same. So a layout keeps a
digest of the meaning at each stored variant, and the meaning itself at the first.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from poresweep.errors import BadKey
from poresweep.kernels.samples import streams
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.study.plain import leaves
from poresweep.sweep.study.runs import Point, Run
from poresweep.sweep.tables import shown

_FILES = ("medium.file", "medium.cell_file")
_READING = "medium.reading"


def variant(run: Run, point: Point) -> tuple[str, str]:
    """An entry of `Layout.variants`."""
    name = json.dumps({role: point[role] for role in run.varying})
    return name, f"{streams.key(run.meaning(point)):016x}"


def differences(run: Run, stored: Layout) -> list[str]:
    """How a run differs from a stored one in ways that would change what its results mean."""
    return [*(_in_tables(run, stored) or _in_variants(run, stored)), *_in_constants(run, stored)]


def misreading(run: Run, stored: Layout) -> str:
    """How a file is read, if the stored results come from the same file, read in another way."""
    point = _first_stored_point(run, stored)
    old, new = stored.meaning, run.meaning(point)
    is_same_file = all(old.get(key) == new.get(key) for key in _FILES)
    if is_same_file and old.get(_READING) != new.get(_READING):
        departures = run.medium.at(point).departures()
        return "; ".join(departures.values()) or "a key that says how to read it was changed"
    return ""


def _compared(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [
        f"{key} is {old.get(key, 'the default')} in the store "
        f"and {new.get(key, 'the default')} in the study"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]


def _first_stored_point(run: Run, stored: Layout) -> Point:
    point: Point = run.first_point | json.loads(next(iter(stored.variants)))
    try:
        run.meaning(point)
    except BadKey:  # a changed table may be invalid at the stored point
        return run.first_point
    return point


def _in_tables(run: Run, stored: Layout) -> list[str]:
    old, new = stored.meaning, run.meaning(_first_stored_point(run, stored))
    if _is_given_up(run, json.loads(next(iter(stored.variants)))):
        # The record is of a file that is gone, so the other variants have to speak for the tables.
        old, new = _beside_tables(run, old), _beside_tables(run, new)
    return _compared(old, new)


def _beside_tables(run: Run, meaning: Mapping[str, str]) -> dict[str, str]:
    """Return the part of a meaning that no axis can change, such as the seed."""
    tables, classes = ("medium.", "runs."), ("medium.kind", f"runs.{run.name}.method")
    return {k: text for k, text in meaning.items() if k in classes or not k.startswith(tables)}


def _is_given_up(run: Run, point: Point) -> bool:
    """Return whether a stored variant has a text that the study drops, and can't be read.

    Whoever takes a file off an axis may delete it too.
    """
    texts = [role for role in run.text_axes if isinstance(point.get(role), str)]
    if all(run.axes[role].find(point[role])[0] >= 0 for role in texts):
        return False
    try:
        run.meaning({**run.first_point, **point})
    except BadKey:
        return True
    return False


def _is_written_alike(run: Run, stored: Layout) -> bool:
    """Then all variants agree if the first does, and 10⁴ of them need no digests.

    That rests on the variants' sharing their files, and their way of reading them.
    """
    if run.text_axes:  # each text may name a file of its own
        return False
    tables = json.loads(json.dumps(run.tables()))
    if any(table != stored.attributes[name] for name, table in tables.items()):
        return False
    if stored.meaning.keys().isdisjoint(_FILES):
        return True
    try:
        media = [run.medium.at(json.loads(name)) for name in stored.variants]
    except BadKey:
        return False
    return len({tuple(medium.departures()) for medium in media}) == 1


def _in_variants(run: Run, stored: Layout) -> list[str]:
    def written(tables: Mapping[str, Any]) -> dict[str, str]:
        named = {"medium": tables["medium"], f"runs.{run.name}": tables["settings"]}
        return {key: shown(value) for key, value in leaves(named)}

    if _is_written_alike(run, stored):
        return []
    rewritten = _compared(written(stored.attributes), written(run.tables()))
    points = {name: json.loads(name) for name in stored.variants}
    points = {name: point for name, point in points.items() if not _is_given_up(run, point)}
    if not points:
        return rewritten
    for name, point in points.items():
        try:
            same = variant(run, point) == (name, stored.variants[name])
        except BadKey:
            same = False
        if not same:
            at = ", ".join(f"{role} = {shown(value)}" for role, value in point.items())
            if run.text_axes:  # a file may have changed, whatever else was rewritten
                return [f"the medium, its file or the settings differ at {at}", *rewritten]
            return rewritten or [f"the medium or the settings differ at {at}"]
    return []


def _in_constants(run: Run, stored: Layout) -> Iterator[str]:
    for role in [role for role in run.axes if role in stored.axes]:
        old, new = stored.axes[role], run.axes[role]
        if not (old.is_dimension or new.is_dimension) and old.find(new.values)[0] < 0:
            was, now = shown(old.values[0].item()), shown(new.values[0].item())
            yield (
                f"{new.name} is {was} in the store and {now} in the study "
                f"(write [{was}, {now}] to have both)"
            )
