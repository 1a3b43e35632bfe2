"""The files that follow from the layouts: Zarr's metadata, and the coordinates."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from poresweep.store_format import checksum
from poresweep.sweep.store import disk
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging

Document = dict[str, Any]  # the content of a `zarr.json`
Added = Mapping[str, Document]  # the arrays that a user has saved in a group, by name

FORMAT_VERSION = 1
METADATA = "zarr.json"
IDENTITY = {"creator": "poresweep", "format_version": FORMAT_VERSION}
# A copy of the layout. In an array's folder Zarr leaves it alone, and it moves with its group.
SPARE = Path("failed", "layout.txt")
# What is said of a group.
WIPED = 'has lost the run\'s attributes, as after `to_zarr(mode="a")`'
NAMELESS = "has lost all of its metadata, so nothing says what its results are of"
_PROVENANCE = ("study", "study_text", "versions", "earlier_versions")


def parsed(content: bytes | None) -> Document:
    """Empty for a file that is absent or damaged."""
    try:
        document = json.loads(content or b"")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def table(document: Any, *keys: str) -> Document:
    """A table inside a document, which is empty if damage has taken it."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}


def layout_from(record: object) -> Layout | None:
    try:
        return Layout.from_record(record) if isinstance(record, str) else None
    except ValueError:
        return None


def root_attributes(root: Document) -> dict[str, Any]:
    """Without the study and the versions, if those fail their checksum."""
    found = table(root, "attributes")
    sound = found.get("checksum") == _provenance_checksum(found)
    return {key: value for key, value in found.items() if sound or key not in _PROVENANCE}


def _provenance_checksum(attributes: Mapping[str, Any]) -> str:
    return checksum(json.dumps([attributes.get(key) for key in _PROVENANCE]).encode()).hex()


def _group(attributes: Mapping[str, Any], members: Mapping[str, Any]) -> Document:
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": dict(attributes),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
    }


def _encoded(document: Document) -> bytes:
    return json.dumps(document).encode()


def is_rewritten(content: bytes | None) -> bool:
    """Whether Zarr wrote a document, in its own spacing. Its attributes may then be any run's."""
    return content != _encoded(parsed(content))


def _members(layout: Layout) -> dict[str, Document]:
    return {array.name: array.metadata() for array in layout.arrays()}


def root_metadata(
    layouts: Mapping[str, Layout], added: Mapping[str, Added], attributes: Mapping[str, Any]
) -> bytes:
    members = {}
    for run, layout in sorted(layouts.items()):
        members[run] = _group(layout.group_attributes(), {})
        arrays = {**_members(layout), **added.get(run, {})}
        members |= {f"{run}/{name}": document for name, document in arrays.items()}
    stamped = {**attributes, **IDENTITY, "checksum": _provenance_checksum(attributes)}
    return _encoded(_group(dict(sorted(stamped.items())), members))


def array_files(layout: Layout, group: Path) -> dict[Path, bytes]:
    """Each array's metadata, and the coordinates' values."""
    files = {group / name / METADATA: _encoded(each) for name, each in _members(layout).items()}
    for array, values in layout.coordinates:
        files[array.path(group, next(array.indices()))] = array.encode(values)
    return files


def group_files(layout: Layout, group: Path, added: Added) -> dict[Path, bytes]:
    """The two records of the layout. They are written after the arrays' files."""
    document = _group(layout.group_attributes(), {**_members(layout), **added})
    return {group / SPARE: layout.record().encode(), group / METADATA: _encoded(document)}


def fixed_files(layout: Layout, group: Path, added: Added) -> dict[Path, bytes]:
    return array_files(layout, group) | group_files(layout, group, added)


def fits(array: Document, layout: Layout) -> bool:
    """Whether a user's array has the layout's length along each dimension that they share."""
    lengths = {e.name: e.length for each in layout.arrays() for e in each.extents if not e.hidden}
    dimensions = zip(array.get("dimension_names") or (), array.get("shape", ()), strict=False)
    return all(lengths.get(name, length) == length for name, length in dimensions)


def changed(files: Mapping[Path, bytes]) -> Iterator[tuple[Path, bytes | None]]:
    """The files that are not as given, each with what it holds.

    A coordinate only has to pass its checksum: the last bit of a pressure varies with the CPU.
    """
    for path, new in files.items():
        old = disk.read(path)
        is_sound_chunk = old and len(old) == len(new) and old[-4:] == checksum(old[:-4])
        if old != new and not is_sound_chunk:
            yield path, old


def write_changed(staging: Staging, files: Mapping[Path, bytes]) -> None:
    staging.write((path, files[path]) for path, _ in changed(files))
