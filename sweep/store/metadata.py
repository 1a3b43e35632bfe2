"""The files that follow from the layouts: Zarr's metadata, and the coordinates."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from poresweep import store_format
from poresweep.store_format import (
    METADATA,
    SPARE_LAYOUT,
    Document,
    GroupAttribute,
    RootAttribute,
    parsed,
    table_in,
)
from poresweep.sweep.store import disk
from poresweep.sweep.store.layout import Layout, layout_from
from poresweep.sweep.store.staging import Staging

Added = Mapping[str, Document]  # the arrays that a user has saved in a group, by name

# What the user is told of a group whose metadata is lost.
WIPED = 'has lost the run\'s attributes, as after `to_zarr(mode="a")`'
NAMELESS = "has lost all of its metadata, so nothing says what its results are of"


def layout_in(group_document: object) -> Layout | None:
    """Return the layout among the attributes in a group's `zarr.json`, if it is there and sound."""
    return layout_from(table_in(group_document, "attributes").get(GroupAttribute.LAYOUT))


def root_attributes(root: Document) -> dict[str, Any]:
    """Return the root's attributes, without the study and the versions if those are damaged."""
    found = table_in(root, "attributes")
    if found.get(RootAttribute.CHECKSUM) == store_format.provenance_checksum(found):
        return dict(found)
    return {name: value for name, value in found.items() if name not in RootAttribute.PROVENANCE}


def is_rewritten(content: bytes | None) -> bool:
    """Return whether Zarr has written a `zarr.json`, which shows in its spacing.

    Its attributes may then be those of any run.
    """
    return content != _encoded(parsed(content))


def root_metadata(
    layouts: Mapping[str, Layout], added: Mapping[str, Added], attributes: Mapping[str, Any]
) -> bytes:
    """Return the root's `zarr.json`, which holds a copy of every group's and every array's."""
    members = {}
    for run, layout in sorted(layouts.items()):
        members[run] = _group_document(layout.group_attributes(), {})
        arrays = {**_array_documents(layout), **added.get(run, {})}
        members |= {f"{run}/{name}": document for name, document in arrays.items()}
    complete = {
        **attributes,
        RootAttribute.CREATOR: store_format.CREATOR,
        RootAttribute.FORMAT_VERSION: store_format.VERSION,
        RootAttribute.CHECKSUM: store_format.provenance_checksum(attributes),
    }
    return _encoded(_group_document(dict(sorted(complete.items())), members))


def array_files(layout: Layout, group: Path) -> dict[Path, bytes]:
    """Return each array's metadata, and the coordinates' values."""
    documents = _array_documents(layout)
    files = {group / name / METADATA: _encoded(documents[name]) for name in documents}
    for array, values in layout.coordinates:
        files[array.only_chunk(group)] = array.encode(values)
    return files


def group_files(layout: Layout, group: Path, added: Added) -> dict[Path, bytes]:
    """Return the two files that record the layout. They are written after the arrays' files."""
    document = _group_document(layout.group_attributes(), {**_array_documents(layout), **added})
    return {group / SPARE_LAYOUT: layout.record().encode(), group / METADATA: _encoded(document)}


def fixed_files(layout: Layout, group: Path, added: Added) -> dict[Path, bytes]:
    """Return all files of a group that need no computing, in the order of their writing."""
    return array_files(layout, group) | group_files(layout, group, added)


def fits(array: Document, layout: Layout) -> bool:
    """Return whether a user's array has the layout's length along each dimension of both."""
    lengths = {
        extent.name: extent.length
        for own in layout.arrays()
        for extent in own.extents
        if not extent.hidden
    }
    dimensions = zip(array.get("dimension_names") or (), array.get("shape", ()), strict=False)
    return all(lengths.get(name, length) == length for name, length in dimensions)


def changed(files: Mapping[Path, bytes]) -> Iterator[tuple[Path, bytes | None]]:
    """Yield the files that are not as given, each with what it holds.

    A coordinate only has to pass its checksum: the last bit of a pressure varies with the CPU.
    """
    for path, expected in files.items():
        found = disk.read(path)
        if found == expected:
            continue
        if found and len(found) == len(expected) and store_format.is_sound_chunk(found):
            continue
        yield path, found


def write_changed(staging: Staging, files: Mapping[Path, bytes]) -> None:
    """Write those of the files that are not yet as given."""
    staging.write((path, files[path]) for path, _ in changed(files))


def _group_document(attributes: Mapping[str, Any], members: Mapping[str, Any]) -> Document:
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": dict(attributes),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
    }


def _array_documents(layout: Layout) -> dict[str, Document]:
    return {array.name: array.metadata() for array in layout.arrays()}


def _encoded(document: Document) -> bytes:
    return json.dumps(document).encode()
