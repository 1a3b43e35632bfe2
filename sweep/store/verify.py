"""Finding damage in a store, and turning it into work to do again.

Damage is a file that is absent, or that was read and found wrong. One that can't be read is not
damaged: its error ends the search.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from poresweep.holes import holes
from poresweep.kernels.arrays import Array
from poresweep.sweep.store import checkpoints, disk, metadata
from poresweep.sweep.store.arrays import DamagedChunk, Index
from poresweep.sweep.store.extend import slices_with
from poresweep.sweep.store.folder import Contents, Store
from poresweep.sweep.store.inventory import Inventory
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.metadata import METADATA, NAMELESS, SPARE, WIPED
from poresweep.sweep.store.recovery import beyond_recovery, recovered
from poresweep.sweep.store.staging import Staging


@dataclass(frozen=True)
class Damage:
    """A file that is not as it should be, and its cure."""

    path: Path
    problem: str
    remove: tuple[Path, ...] = ()  # first any flags, so that their points are computed again
    write: Mapping[Path, bytes] = field(default_factory=dict)
    move_to: Path | None = None

    def __str__(self) -> str:
        return f"{self.path} {self.problem}"


def repair(store: Store, staging: Staging, damage: Iterable[Damage]) -> None:
    staging.remove(store.summaries)
    for found in damage:
        for path in found.remove:
            staging.remove(path)
        staging.write(found.write.items())
        if found.move_to:
            staging.publish({found.move_to: found.path})


def store_damage(store: Store) -> Iterator[Damage]:
    """Check all metadata, and read every chunk and checkpoint."""
    contents = recovered(store, store.path.absolute().parent)
    for run in contents.wiped:
        if run not in contents.layouts:
            raise beyond_recovery(store, run)
    for run in contents.listed:
        if run not in contents.layouts and not disk.exists(store.group(run)):
            yield Damage(store.group(run), "is missing, with all results of that run")
    yield from remains(store, contents)
    added = {}
    for run, layout in contents.layouts.items():
        inventory = Inventory(store.group(run), layout)
        added[run] = inventory.added
        yield from group_damage(inventory, layout.done.indices(), wiped=run in contents.wiped)
        for path in checkpoints.Checkpoints(store, run, layout).files():
            if not checkpoints.is_sound(path):
                yield Damage(path, "is damaged", remove=(path,))
    root = store.path / METADATA
    expected = metadata.root_metadata(contents.layouts, added, contents.attributes)
    if (found := disk.read(root)) != expected:
        yield Damage(root, _problem(found), write={root: expected})


def remains(store: Store, contents: Contents) -> Iterator[Damage]:
    """Nothing in them was found wrong, so they are kept."""
    for run in contents.nameless:
        yield Damage(store.group(run), NAMELESS, move_to=store.set_aside(run))


def group_damage(
    inventory: Inventory, read: Iterable[Index], *, wiped: bool = False
) -> Iterator[Damage]:
    """Check a group's metadata and that no chunk is missing, and read the given slices."""
    group, layout = inventory.group, inventory.layout
    in_chunks = list(chunk_damage(inventory, read))
    files = metadata.fixed_files(layout, group, inventory.added)
    wrong = dict(metadata.changed(files))
    if _is_mixed(inventory, files, wrong, has_bad_chunks=bool(in_chunks)):
        arrays = (group / name for name in (layout.done.name, *layout.results, layout.failed.name))
        problem = "mixes files from before and after an extension, as a copy made during one does"
        yield Damage(group, problem, remove=tuple(arrays), write=files)
        return
    yield from in_chunks
    # A group of the first release has no spare layout, so it is only renewed along with the rest.
    wrong.pop(group / SPARE, None)
    for path, found in wrong.items():
        if path == group / METADATA:
            records = metadata.group_files(layout, group, inventory.added)
            problem = WIPED if wiped and metadata.parsed(found) else _problem(found)
            yield Damage(path, problem, write=records)
        else:
            yield Damage(path, _problem(found), write={path: files[path]})


def _problem(found: bytes | None) -> str:
    return "is missing" if found is None else "is damaged"


def _is_mixed(
    inventory: Inventory,
    files: Mapping[Path, bytes],
    wrong: Mapping[Path, bytes | None],
    *,
    has_bad_chunks: bool,
) -> bool:
    """Whether sound chunks may stand under the wrong labels, which new metadata would only hide."""
    layout, shapes = inventory.layout, 0
    for path, found in wrong.items():
        if path == inventory.group / SPARE:
            other = metadata.layout_from((found or b"").decode(errors="replace"))
        else:
            document = metadata.parsed(found)
            attributes = {} if metadata.is_rewritten(found) else document.get("attributes")
            other = metadata.layout_from(metadata.table(attributes).get("layout"))
            if "shape" in document and document["shape"] != metadata.parsed(files[path])["shape"]:
                shapes += 1
        if other and other.is_of(inventory.group.name) and other.meaning != layout.meaning:
            return True
    # One wrong shape alone is a flipped bit.
    return shapes + has_bad_chunks > 1


def chunk_damage(inventory: Inventory, read: Iterable[Index]) -> Iterator[Damage]:
    """The chunks that done points lack, and those of the given slices that are wrong."""
    group, layout = inventory.group, inventory.layout
    incomplete = slices_with(inventory.claimed & ~inventory.flags.done, layout)
    read = set(read)
    for index in sorted({*incomplete, *read}):
        done = inventory.claimed[layout.done.region(index)]
        flags = (layout.done.path(group, index),) if done.any() else ()
        for name, array in layout.results.items():
            for chunk in layout.chunks_of(array, index):
                key, problem = array.key(chunk), None
                if key not in inventory.names(name):
                    problem = "is missing" if flags else None
                elif index in read:
                    problem = _chunk_problem(inventory, name, chunk, done)
                if problem:
                    yield Damage(group / name / key, problem, remove=(*flags, group / name / key))
        for array in (layout.done, layout.failed):
            if index in read and array.key(index) in inventory.names(array.name):
                try:
                    array.read_chunk(group, index)
                except DamagedChunk:
                    path = array.path(group, index)
                    yield Damage(path, "is damaged", remove=(path,))


def _chunk_problem(inventory: Inventory, name: str, index: Index, done: Array) -> str | None:
    layout = inventory.layout
    try:
        chunk = layout.results[name].read_chunk(inventory.group, index)
    except DamagedChunk:
        return "is damaged"
    if chunk is not None and np.isnan(chunk).any() and _has_holes(layout, name, index, chunk, done):
        return "has no results at points that are done, as in a copy made during a job"
    return None


def _has_holes(layout: Layout, name: str, index: Index, chunk: Array, done: Array) -> bool:
    array, own_dims = layout.results[name], len(layout.variables[name].dims)
    is_whole = all(extent.chunks == 1 for extent in array.extents[len(array.extents) - own_dims :])
    values, method = array.without_padding(chunk, index), layout.attributes["method"]
    found = holes(values, method, name, own_dims if is_whole else None)
    return bool((found & layout.points_of(name, done)).any())
