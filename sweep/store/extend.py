"""Making and extending groups. A new group is built beside the old one, and then swapped in."""

import itertools
import logging
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from poresweep.kernels.arrays import Array, Bools, Ints
from poresweep.sweep.stopping import Stop, Stopped
from poresweep.sweep.store import disk
from poresweep.sweep.store.arrays import ChunkedArray, Index
from poresweep.sweep.store.folder import Store, recorded_layout
from poresweep.sweep.store.inventory import Flags, Inventory
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.metadata import Added, fits, fixed_files
from poresweep.sweep.store.staging import Staging
from poresweep.variables import Labelled

Moves = dict[str, Ints]  # by dimension: the new position of each old one

log = logging.getLogger(__name__)


def _moves(old: Layout, new: Layout) -> Moves:
    moves = {axis.stored_name: new.axes[role].find(axis.values) for role, axis in old.axes.items()}
    for name, dimension in old.dimensions.items():
        if isinstance(dimension, Labelled):
            moves[name] = np.array(new.positions(dimension))
        else:
            moves[name] = np.arange(dimension.length)
    return moves


def moved_flags(flags: Flags, old: Layout, new: Layout) -> Flags:
    """The flags of an old layout's points, at their places in a new one."""
    moves = _moves(old, new)
    places = np.ix_(*(moves[extent.name] for extent in old.done.extents))
    moved = Flags.none(new)
    moved.done[places], moved.failed[places] = flags
    return moved


def slices_with(flags: Bools, layout: Layout) -> list[Index]:
    """The slices in which any point is flagged."""
    for axis, extent in enumerate(layout.done.extents):
        flags = np.logical_or.reduceat(flags, np.arange(0, extent.length, extent.chunk), axis)
    return [tuple(index) for index in np.argwhere(flags).tolist()]


def build_group(
    store: Store, staging: Staging, run: str, new: Layout, old: Inventory | None, stop: Stop
) -> None:
    """Build a run's group with the results of the old one, and leave it waiting for the swap."""
    draft = staging.draft()
    with staging.guarded():
        disk.make_folder(draft)
        for array in new.arrays():
            disk.make_folder(draft / array.name)
        added = _carry_over_added(old, new, draft) if old else {}
        for path, content in fixed_files(new, draft, added).items():
            disk.write(path, content)
        for _ in _carry_over(old, new, draft) if old else ():
            if stop.reason:
                raise Stopped(stop.reason)
        for array in new.arrays():
            disk.sync_folder(draft / array.name)
        disk.sync_folder(draft)
    staging.publish({store.incoming / run: draft})


def finish_swaps(store: Store, staging: Staging) -> None:
    """Put the waiting groups in place. Each step can be repeated after a kill."""
    waiting = sorted(disk.names(store.incoming))
    if not waiting:
        return
    contents = store.contents()
    layouts, attributes = contents.layouts, contents.attributes
    added = {name: store.inventory(name, layout).added for name, layout in layouts.items()}
    # Readers go by the root's metadata, so meanwhile they find no group rather than a wrong one.
    staying = {name: layout for name, layout in layouts.items() if name not in waiting}
    store.write_root(staging, staying, added, attributes)
    retired = []
    with staging.guarded():
        for name in waiting:
            if name in contents.names:
                _set_aside_the_rest(store, staging, name)
                retired.append(staging.draft())
                disk.move(store.path / name, retired[-1])
            disk.move(store.incoming / name, store.path / name)
        disk.sync_folder(store.path)
    store.write_root(staging, layouts, added, attributes)
    for folder in [*retired, store.incoming]:
        staging.remove(folder)


def _set_aside_the_rest(store: Store, staging: Staging, run: str) -> None:
    """Keep what a user has put into the old group, and the new one could not take."""
    group = store.path / run
    if (layout := recorded_layout(group)) is None:
        return
    old, new = Inventory(group, layout), recorded_layout(store.incoming / run)
    taken = Inventory(store.incoming / run, new).foreign if new else []
    for name in sorted(set(old.foreign) - set(taken)):
        target = store.set_aside(f"{run}-{name}")
        staging.publish({target: group / name})
        log.warning(f"{group / name} does not fit the run as it is now, and was moved to {target}")


def _carry_over_added(old: Inventory, new: Layout, draft: Path) -> Added:
    """Copy the user's own arrays whose dimensions stay as they are."""
    own = {array.name for array in new.arrays()}
    added = {name: each for name, each in old.added.items() if name not in own and fits(each, new)}
    for name in added:
        _copy_folder(old.group / name, draft / name)
    return added


def _copy_folder(source: Path, target: Path) -> None:
    disk.make_folder(target)
    for name in disk.names(source):
        if disk.is_folder(source / name):
            _copy_folder(source / name, target / name)
        elif not _link(source / name, target / name):
            disk.write(target / name, disk.read(source / name) or b"")
    disk.sync_folder(target)


def _carry_over(stored: Inventory, new: Layout, draft: Path) -> Iterator[None]:
    """Copy the results into the draft, pausing after each slice."""
    old = stored.layout
    flags = moved_flags(stored.flags, old, new)
    for array, values in zip((new.done, new.failed), flags, strict=True):
        for index in slices_with(values, new):
            disk.write(array.path(draft, index), array.encode(values[array.region(index)]))
    moves = _moves(old, new)
    copiers = [
        _Copier(old.results.get(name), array, moves, stored.group, draft)
        for name, array in new.results.items()
    ]
    for index in slices_with(flags.done, new):
        done = flags.done[new.done.region(index)]
        for copier in copiers:
            for chunk in new.chunks_of(copier.new, index):
                copier.copy(chunk, partial(new.mark_holes, copier.new.name, index=chunk, done=done))
        yield


class _Copier:
    """Fills the chunks of a new array from those of the old one."""

    def __init__(
        self, old: ChunkedArray | None, new: ChunkedArray, moves: Moves, source: Path, target: Path
    ) -> None:
        self.new, self._old, self._source, self._target = new, old, source, target
        # By dimension and new chunk: each old chunk in it, with its positions in both.
        self._parts: list[dict[int, list[tuple[int, Array, Array]]]] = []
        for was, now in zip(old.extents, new.extents, strict=True) if old else ():
            old_chunk, old_at = np.divmod(np.arange(was.length), was.chunk)
            new_chunk, new_at = np.divmod(moves[was.name], now.chunk)
            breaks = np.flatnonzero(np.diff(old_chunk) | np.diff(new_chunk)) + 1
            parts: dict[int, list[tuple[int, Array, Array]]] = {}
            for part in np.split(np.arange(was.length), breaks):
                piece = (int(old_chunk[part[0]]), old_at[part], new_at[part])
                parts.setdefault(int(new_chunk[part[0]]), []).append(piece)
            self._parts.append(parts)

    def copy(self, index: Index, mark_holes: Callable[[Array], None]) -> None:
        chunk, path = self.new.blank(), self.new.path(self._target, index)
        along = [parts.get(i, []) for parts, i in zip(self._parts, index, strict=False)]
        sources = {}
        for pieces in itertools.product(*along) if self._old else ():
            assert self._old is not None
            source = tuple(piece[0] for piece in pieces)
            values = self._old.read_chunk(self._source, source)
            if values is not None:
                chunk[np.ix_(*(p[2] for p in pieces))] = values[np.ix_(*(p[1] for p in pieces))]
                sources[self._old.path(self._source, source)] = values
        mark_holes(chunk)
        for old_path, values in sources.items():
            if len(sources) == 1 and values.tobytes() == chunk.tobytes() and _link(old_path, path):
                return
        disk.write(path, self.new.encode(chunk))


def _link(source: Path, target: Path) -> bool:
    """A file that only moves is linked where that can be done: it needs no space and no sync."""
    try:
        os.link(source, target)
    except OSError:
        return disk.exists(target)  # the link may have been made all the same
    return True
