"""A store on disk: where things are, and which runs it holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from poresweep import store_format
from poresweep.errors import InputError
from poresweep.retrying import retried
from poresweep.store_files import FolderFiles, holds_only_arrays, holds_results, objection
from poresweep.store_format import (
    DONE,
    METADATA,
    SPARE_LAYOUT,
    Document,
    GroupAttribute,
    RootAttribute,
    table_in,
)
from poresweep.sweep.store import disk, metadata
from poresweep.sweep.store.inventory import Flags, Inventory
from poresweep.sweep.store.layout import Layout, layout_from
from poresweep.sweep.store.metadata import Added, layout_in
from poresweep.sweep.store.staging import Staging


@dataclass(frozen=True)
class Contents:
    """The runs of a store, at one moment."""

    names: set[str]  # of all that is in its folder
    attributes: dict[str, Any]  # of the root
    listed: list[str]  # the runs that the root promises to a reader
    layouts: dict[str, Layout] = field(default_factory=dict)
    # The runs whose `zarr.json` lacks their layout. It may still be known from a copy.
    wiped: list[str] = field(default_factory=list)
    # The remains of runs that have lost their `zarr.json` and every copy of their layout.
    nameless: list[str] = field(default_factory=list)

    @property
    def generations(self) -> dict[str, int]:
        """Each run's generation. They change whenever a job makes or replaces a group."""
        return {name: layout.generation for name, layout in self.layouts.items()}

    @property
    def study(self) -> dict[str, Any]:
        """The tables of the latest study."""
        return dict(json.loads(self.attributes.get(RootAttribute.STUDY, "{}")))

    def is_in_study(self, run: str) -> bool:
        return run in self.study.get("runs", {})


@dataclass(frozen=True)
class Store:
    """The folder of a store, which need not exist yet. Each call reads it afresh."""

    path: Path

    @property
    def private(self) -> Path:
        """The folder of all that is not Zarr."""
        return self.path / store_format.PRIVATE

    @property
    def incoming(self) -> Path:
        """The folder where a rebuilt group waits. Any job that finds one finishes its swap."""
        return self.private / store_format.INCOMING

    @property
    def summaries(self) -> Path:
        """The folder with each run's `done` in one file, which is quicker to read than many."""
        return self.private / store_format.SUMMARIES

    def set_aside(self, name: str) -> Path:
        """Return a free name for something that is in the way, and is not ours to delete."""
        folder = self.private / store_format.SET_ASIDE
        taken, number = disk.names(folder), 1
        while f"{name}-{number}" in taken:
            number += 1
        return folder / f"{name}-{number}"

    def group(self, run: str) -> Path:
        """Return the folder of a run's newest group."""
        return self.incoming / run if disk.exists(self.incoming / run) else self.path / run

    def check(self, *, may_be_new: bool = False) -> None:
        """Refuse anything but a store that this release can read."""
        if not disk.exists(self.path):
            self._refuse_links_to_nothing()
        fix = "unzip it first" if self.path.suffix == ".zip" else "give the folder of a store"
        if may_be_new:
            fix += ", or a new one with --store"
        if problem := objection(FolderFiles(self.path), fix=fix, may_be_new=may_be_new):
            raise InputError(f"{self.path}: {problem}")

    def _refuse_links_to_nothing(self) -> None:
        for link in (self.path, *self.path.parents):
            if retried(link.is_symlink, link) and not disk.exists(link):
                raise InputError(
                    f"{link}: is a link to {link.readlink()}, which is not there; "
                    "make that folder, or remove the link"
                )

    def attributes(self) -> dict[str, Any]:
        """Return the root's attributes."""
        return metadata.root_attributes(_document(self.path / METADATA))

    def contents(self) -> Contents:
        """Find the store's runs, and which of them have lost their metadata."""
        root = _document(self.path / METADATA)
        members = table_in(root, "consolidated_metadata", "metadata")
        in_root = {name: layout for name in members if (layout := layout_in(members[name]))}
        waiting, names = disk.names(self.incoming), disk.names(self.path)
        contents = Contents(names, metadata.root_attributes(root), listed=list(in_root))
        for name in sorted(waiting | names | in_root.keys()):
            if name == METADATA or name.startswith("."):
                continue
            group = self.incoming / name if name in waiting else self.path / name
            document = _document(group / METADATA)
            if not document:  # a job may just have moved the group
                group = self.group(name)
                document = _document(group / METADATA)
            _add_group(contents, group, document, in_root.get(name))
        return contents

    def layouts(self) -> dict[str, Layout]:
        return self.contents().layouts

    def generations(self) -> dict[str, int]:
        return self.contents().generations

    def inventory(self, run: str, layout: Layout) -> Inventory:
        return Inventory(self.group(run), layout, self.summaries / run)

    def flags(self, run: str, layout: Layout) -> Flags:
        """Return a run's `failed`, and its `done` wherever the results are there too."""
        return self.inventory(run, layout).flags

    def write_root(
        self,
        staging: Staging,
        layouts: Mapping[str, Layout],
        added: Mapping[str, Added],
        attributes: Mapping[str, Any],
    ) -> None:
        """Write the root's metadata, by which readers find these runs and no others."""
        content = metadata.root_metadata(layouts, added, attributes)
        metadata.write_changed(staging, {self.path / METADATA: content})


def layout_of_group(group: Path) -> Layout | None:
    """Return the layout that a group's own files record."""
    return _spare_layout(group) or layout_in(_document(group / METADATA))


def _add_group(contents: Contents, group: Path, document: Document, in_root: Layout | None) -> None:
    """Add a folder of the store to its contents, unless the folder is a user's own.

    A layout is recorded three times: in the group's `document`, in its spare file, and in the root.
    """
    run = group.name
    own, spare = layout_in(document), _spare_layout(group)
    if own and own.is_of(run) and not _is_overruled(own, spare, group):
        contents.layouts[run] = own
        return

    files, names = FolderFiles(group.parent), disk.names(group)
    is_remnant = bool(names) and METADATA not in names and holds_only_arrays(files, run)
    if spare and spare.is_of(run):
        contents.layouts[run] = spare
    elif in_root and in_root.is_of(run) and (DONE in names or is_remnant):
        contents.layouts[run] = in_root
    elif is_remnant and (holds_results(files, run) or contents.is_in_study(run)):
        contents.nameless.append(run)

    if METADATA in names:
        has_a_layout = GroupAttribute.LAYOUT in table_in(document, "attributes")
        is_damaged = not document or (has_a_layout and not own)
        seems_a_run = DONE in names and (is_damaged or contents.is_in_study(run))
        if run in contents.layouts or seems_a_run:
            contents.wiped.append(run)


def _is_overruled(own: Layout, spare: Layout | None, group: Path) -> bool:
    """Return whether the spare layout is to be believed over that in the group's attributes.

    A user who adds a variable may write an older group's attributes, or another store's.
    """
    if spare is None or spare.record() == own.record():
        return False
    return spare.generation > own.generation or metadata.is_rewritten(disk.read(group / METADATA))


def _spare_layout(group: Path) -> Layout | None:
    return layout_from(disk.read(group / SPARE_LAYOUT))


def _document(path: Path) -> Document:
    return store_format.parsed(disk.read(path))
