"""Making and extending groups. A new group is built beside the old one, and then swapped in."""

import logging
from pathlib import Path

from poresweep.sweep.stopping import Stop
from poresweep.sweep.store import disk
from poresweep.sweep.store.copying import copy_folder, copy_results
from poresweep.sweep.store.folder import Store, layout_of_group
from poresweep.sweep.store.inventory import Inventory
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.metadata import Added, fits, fixed_files
from poresweep.sweep.store.staging import Staging

log = logging.getLogger(__name__)


def build_group(
    store: Store, staging: Staging, run: str, new: Layout, old: Inventory | None, stop: Stop
) -> None:
    """Build a run's group with the results of the old one, and leave it waiting for the swap."""
    draft = staging.draft()
    with staging.guarded():
        disk.make_folder(draft)
        for array in new.arrays():
            disk.make_folder(draft / array.name)
        added = _copy_added_arrays(old, new, draft) if old else {}
        for path, content in fixed_files(new, draft, added).items():
            disk.write(path, content)
        if old:
            copy_results(old, new, draft, stop)
        for array in new.arrays():
            disk.sync_folder(draft / array.name)
        disk.sync_folder(draft)
    staging.publish({store.incoming / run: draft})


def _copy_added_arrays(old: Inventory, new: Layout, draft: Path) -> Added:
    """Copy the user's own arrays whose dimensions stay as they are, and return them."""
    own = {array.name for array in new.arrays()}
    added = {name: each for name, each in old.added.items() if name not in own and fits(each, new)}
    for name in added:
        copy_folder(old.group / name, draft / name)
    return added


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
    replaced = []
    with staging.guarded():
        for name in waiting:
            if name in contents.names:
                _set_aside_what_does_not_fit(store, staging, name)
                out_of_the_way = staging.draft()
                disk.move(store.path / name, out_of_the_way)
                replaced.append(out_of_the_way)
            disk.move(store.incoming / name, store.path / name)
        disk.sync_folder(store.path)
    store.write_root(staging, layouts, added, attributes)
    for folder in [*replaced, store.incoming]:
        staging.remove(folder)


def _set_aside_what_does_not_fit(store: Store, staging: Staging, run: str) -> None:
    """Keep what a user has put into the old group, and the new one could not take."""
    group, waiting = store.path / run, store.incoming / run
    if (old := layout_of_group(group)) is None:
        return
    left_behind = set(Inventory(group, old).foreign)
    if new := layout_of_group(waiting):
        left_behind -= set(Inventory(waiting, new).foreign)
    for name in sorted(left_behind):
        target = store.set_aside(f"{run}-{name}")
        staging.publish({target: group / name})
        log.warning(f"{group / name} does not fit the run as it is now, and was moved to {target}")
