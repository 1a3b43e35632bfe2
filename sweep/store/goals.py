"""What the latest study asks of each run, also while the store does not yet follow it.

Before a job changes any group it records the layouts that it will make, as its progress. If it is
stopped half way, `status` can so count the points of the new study.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from poresweep.sweep.store import records
from poresweep.sweep.store.extend import moved_flags
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.inventory import Flags
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging


@dataclass(frozen=True)
class Goal:
    layout: Layout  # as the group will be
    afresh: bool = False  # so the results of an earlier group don't count

    def flags(self, stored: Layout | None, read: Callable[[Layout], Flags]) -> Flags:
        """Those of the group that is `stored` now, at their places in the goal."""
        if stored and stored.generation == self.layout.generation:
            return read(stored)
        if stored is None or self.afresh:
            return Flags.none(self.layout)
        return moved_flags(read(stored), stored, self.layout)


def announce(store: Store, staging: Staging, goals: Mapping[str, Goal]) -> None:
    encoded = {name: [goal.layout.record(), goal.afresh] for name, goal in goals.items()}
    records.record_progress(store, staging, {"goals": encoded}, durable=True)


def announced(store: Store) -> dict[str, Goal]:
    """The goals of a job that has not reached them."""
    try:
        return {
            name: Goal(Layout.from_record(record), afresh)
            for name, (record, afresh) in records.read_progress(store).get("goals", {}).items()
        }
    except (AttributeError, TypeError, ValueError):  # a damaged record
        return {}
