"""What a job checks and mends first: all that it builds on, and more where that is quick."""

import logging
import math
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from poresweep.sweep.store import disk, metadata
from poresweep.sweep.store.arrays import Index
from poresweep.sweep.store.extend import slices_with
from poresweep.sweep.store.folder import Contents, Store
from poresweep.sweep.store.inventory import Inventory
from poresweep.sweep.store.staging import Staging
from poresweep.sweep.store.verify import Damage, chunk_damage, group_damage, remains, repair

_SMALL_RUN = 50e6  # bytes; a chunk counts as 10 kB more, for opening it
_SLOW_READ = 1e-3  # seconds for a small file; a local disk takes a fiftieth of that
_TRIAL_READS = 3

log = logging.getLogger(__name__)


def mend(
    store: Store,
    staging: Staging,
    contents: Contents,
    runs: Mapping[str, Inventory],
    copied: Collection[str],
) -> list[str]:
    """Mend the runs that the job goes on with, and return the names of those that changed.

    Every chunk is read of those that will be `copied` into a new group.
    """
    _repair(store, staging, list(remains(store, contents)))
    # The others' layouts may be known only from the study that this job replaces.
    for run in (contents.layouts.keys() - runs.keys()) & set(contents.wiped):
        inventory = store.inventory(run, contents.layouts[run])
        _repair(store, staging, list(group_damage(inventory, [], wiped=True)))
    is_quick = bool(runs) and _reads_quickly(next(iter(runs.values())))
    changed = []
    for run, inventory in runs.items():
        records = metadata.group_files(inventory.layout, inventory.group, inventory.added)
        read = _slices_to_read(inventory, is_copied=run in copied, is_quick=is_quick)
        if is_quick or run in copied or _shows_damage(inventory, records, read):
            if damage := list(group_damage(inventory, read, wiped=run in contents.wiped)):
                _repair(store, staging, damage)
                changed.append(run)
            metadata.write_changed(staging, records)
    return changed


def _repair(store: Store, staging: Staging, damage: list[Damage]) -> None:
    if damage:
        more = f", and {len(damage) - 1:,} more files need mending" if damage[1:] else ""
        log.warning(f"{damage[0]}{more}; what was lost will be made again")
        repair(store, staging, damage)


def _reads_quickly(inventory: Inventory) -> bool:
    """By the quickest of a few files, so that a busy machine is not taken for a slow disk."""

    def times() -> Iterator[float]:
        for array in inventory.layout.arrays()[-_TRIAL_READS:]:
            began = time.perf_counter()
            disk.read(inventory.group / array.name / metadata.METADATA)
            yield time.perf_counter() - began

    return any(seconds < _SLOW_READ for seconds in times())


def _slices_to_read(inventory: Inventory, *, is_copied: bool, is_quick: bool) -> list[Index]:
    layout = inventory.layout
    flagged = inventory.present(layout.done) | inventory.present(layout.failed)
    begun = [tuple(index) for index in np.argwhere(flagged).tolist()]
    size = sum(8 * math.prod(array.shape) + 1e4 * len(begun) for array in layout.results.values())
    if is_copied or (is_quick and size <= _SMALL_RUN):
        return begun
    # New results will be merged into these.
    return [index for index in slices_with(~inventory.claimed, layout) if flagged[index]]


def _shows_damage(inventory: Inventory, records: Mapping[Path, bytes], read: list[Index]) -> bool:
    """A look that spares the reading of every array's metadata."""
    return bool(
        inventory.missing_metadata()
        or any(metadata.changed(records))
        or any(chunk_damage(inventory, read))
    )
