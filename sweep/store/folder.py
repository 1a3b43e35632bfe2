"""A store on disk: where things are, and which runs it holds."""

import itertools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poresweep.errors import InputError
from poresweep.retrying import retried
from poresweep.sweep.store import disk, metadata
from poresweep.sweep.store.inventory import Flags, Inventory
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.metadata import (
    FORMAT_VERSION,
    IDENTITY,
    METADATA,
    SPARE,
    Added,
    Document,
    layout_from,
    table,
)
from poresweep.sweep.store.staging import Staging

_FILE_OF_AN_ARRAY = re.compile(rf"c(\.\d+)*|{METADATA}|{SPARE.name}")


@dataclass(frozen=True)
class Contents:
    """The runs of a store, at one moment."""

    names: set[str]  # of all that is in its folder
    attributes: dict[str, Any]  # of the root
    listed: list[str]  # the runs that the root promises to a reader
    layouts: dict[str, Layout]
    wiped: list[str]  # runs whose `zarr.json` lacks their layout, which may be known from a copy
    nameless: list[str]  # remains of runs that have lost their `zarr.json` and every copy of it

    @property
    def generations(self) -> dict[str, int]:
        """They change whenever a job makes or replaces a group."""
        return {name: layout.generation for name, layout in self.layouts.items()}

    @property
    def study(self) -> dict[str, Any]:
        """The tables of the latest study."""
        return dict(json.loads(self.attributes.get("study", "{}")))


@dataclass(frozen=True)
class Store:
    path: Path

    @property
    def private(self) -> Path:
        """The folder of all that is not Zarr."""
        return self.path / ".poresweep"

    @property
    def incoming(self) -> Path:
        """Where a rebuilt group waits. That it is there is the journal of its swap."""
        return self.private / "incoming"

    @property
    def summaries(self) -> Path:
        """Where each run's `done` is kept in one file, which is quicker to read than many."""
        return self.private / "summaries"

    def set_aside(self, name: str) -> Path:
        """A free name for something that is in the way, and is not ours to delete."""
        folder = self.private / "set-aside"
        taken = disk.names(folder)
        return folder / next(
            free for n in itertools.count(1) if (free := f"{name}-{n}") not in taken
        )

    def group(self, run: str) -> Path:
        """The folder of a run's newest group."""
        return self.incoming / run if disk.exists(self.incoming / run) else self.path / run

    def check(self, *, may_be_new: bool = False) -> None:
        """Refuse anything but a store that this release can read."""
        names = disk.names(self.path)
        if not names and (disk.is_folder(self.path) or not disk.exists(self.path)):
            self._refuse_links_to_nothing()
            if may_be_new:
                return
            raise InputError(f"{self.path}: there is no store here; check the path")
        attributes = self.attributes()
        is_ours = attributes.get("creator") == IDENTITY["creator"] or self.private.name in names
        if not (is_ours or self._is_purged(names)):
            fix = "unzip it first" if self.path.suffix == ".zip" else "give the folder of a store"
            fix += ", or a new one with --store" if may_be_new else ""
            raise InputError(f"{self.path}: is not a poresweep store; {fix}")
        if (version := attributes.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(f"{self.path}: has format {version}, from a later release; upgrade")

    def _refuse_links_to_nothing(self) -> None:
        for link in (self.path, *self.path.parents):
            if retried(link.is_symlink, link) and not disk.exists(link):
                raise InputError(
                    f"{link}: is a link to {link.readlink()}, which is not there; "
                    "make that folder, or remove the link"
                )

    def _is_purged(self, names: set[str]) -> bool:
        """Whether the root and the private folder are gone, and runs or their remains are left."""
        if METADATA in names or not names:
            return False
        if self.layouts():
            return True
        groups = [self.path / name for name in names]
        return all(map(_holds_only_arrays, groups)) and any(map(_holds_a_file, groups))

    def attributes(self) -> dict[str, Any]:
        return metadata.root_attributes(_document(self.path / METADATA))

    def contents(self) -> Contents:
        root = _document(self.path / METADATA)
        copies = {
            name: layout
            for name, copy in table(root, "consolidated_metadata", "metadata").items()
            if (layout := _layout(copy))
        }
        waiting, names = disk.names(self.incoming), disk.names(self.path)
        found = Contents(names, metadata.root_attributes(root), list(copies), {}, [], [])
        for name in sorted(waiting | names | copies.keys()):
            if name != METADATA and not name.startswith("."):
                group = self.incoming / name if name in waiting else self.path / name
                document = _document(group / METADATA)
                if not document:  # a job may just have moved the group
                    group = self.group(name)
                    document = _document(group / METADATA)
                _enter(found, group, document, copies.get(name))
        return found

    def layouts(self) -> dict[str, Layout]:
        return self.contents().layouts

    def generations(self) -> dict[str, int]:
        return self.contents().generations

    def inventory(self, run: str, layout: Layout) -> Inventory:
        return Inventory(self.group(run), layout, self.summaries / run)

    def flags(self, run: str, layout: Layout) -> Flags:
        """`done` where the results are there too, and `failed`."""
        return self.inventory(run, layout).flags

    def write_root(
        self,
        staging: Staging,
        layouts: Mapping[str, Layout],
        added: Mapping[str, Added],
        attributes: Mapping[str, Any],
    ) -> None:
        content = metadata.root_metadata(layouts, added, attributes)
        metadata.write_changed(staging, {self.path / METADATA: content})


def _enter(found: Contents, group: Path, document: Document, copy: Layout | None) -> None:
    """Enter a folder of the store, unless it is a user's own."""
    run = group.name
    own, spare = _layout(document), _spare_layout(group)
    if own and own.is_of(run) and not (spare and _overrules(spare, own, group)):
        found.layouts[run] = own
        return
    names = disk.names(group)
    is_remnant = bool(names) and METADATA not in names and _holds_only_arrays(group)
    if spare and spare.is_of(run):
        found.layouts[run] = spare
    elif copy and copy.is_of(run) and ("done" in names or is_remnant):
        found.layouts[run] = copy
    elif is_remnant and (_holds_a_file(group) or run in found.study.get("runs", {})):
        found.nameless.append(run)
    if METADATA in names:
        is_damaged = not own and (not document or "layout" in table(document, "attributes"))
        looks_like_a_run = "done" in names and (is_damaged or run in found.study.get("runs", {}))
        if run in found.layouts or looks_like_a_run:
            found.wiped.append(run)


def _overrules(spare: Layout, own: Layout, group: Path) -> bool:
    """A user who adds a variable may write an older group's attributes, or another store's."""
    if spare.record() == own.record():
        return False
    return spare.generation > own.generation or metadata.is_rewritten(disk.read(group / METADATA))


def recorded_layout(group: Path) -> Layout | None:
    return _spare_layout(group) or _layout(_document(group / METADATA))


def _spare_layout(group: Path) -> Layout | None:
    return layout_from((disk.read(group / SPARE) or b"").decode(errors="replace"))


def _holds_only_arrays(group: Path) -> bool:
    return disk.is_folder(group) and all(
        disk.is_folder(group / name)
        and all(map(_FILE_OF_AN_ARRAY.fullmatch, disk.names(group / name)))
        for name in disk.names(group)
    )


def _holds_a_file(group: Path) -> bool:
    return any(name == "done" or disk.names(group / name) for name in disk.names(group))


def _document(path: Path) -> Document:
    return metadata.parsed(disk.read(path))


def _layout(document: object) -> Layout | None:
    return layout_from(table(document, "attributes").get("layout"))
