"""How far a store's study has come. It only reads, so it is safe during a job."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from poresweep.sweep.store import records
from poresweep.sweep.store.folder import Contents, Store
from poresweep.sweep.store.goals import Goal, announced
from poresweep.sweep.store.lease import running_job
from poresweep.sweep.store.metadata import METADATA, NAMELESS, WIPED


@dataclass(frozen=True)
class Counts:
    """Of the current study's points. `left` includes those that are `running`."""

    total: int
    done: int
    running: int
    failed: int
    left: int


@dataclass(frozen=True)
class Status(Counts):
    complete: bool
    job: str | None  # that is writing the store
    seconds_left: float | None  # for that job
    core_seconds_left: float | None  # as the latest job saw it
    runs: dict[str, Counts]
    slices: list[dict[str, Any]]  # that are running: rank, run, points and fraction
    failures: list[dict[str, Any]]  # run, point and reason
    flagged: list[str]  # what the last job said of points that are not to be trusted
    damage: list[str]  # to the metadata, which a job or `verify --repair` restores


def status(store: Store) -> Status:
    store.check()
    while True:  # until no job has replaced a group under the reading
        contents = store.contents()
        found = _read(store, contents)
        if store.generations() == contents.generations:
            return found


def _read(store: Store, contents: Contents) -> Status:
    layouts = contents.layouts
    owner, progress, goals = running_job(store), records.read_progress(store), announced(store)
    names = goals or contents.study.get("runs", layouts)
    goals = goals or {name: Goal(layouts[name]) for name in names if name in layouts}
    slices = progress.get("running", []) if owner and progress.get("lease") == owner.token else []
    runs, failures, flagged = {}, [], []
    for name, goal in goals.items():
        layout = goal.layout
        flags = goal.flags(layouts.get(name), partial(store.flags, name))
        wanted = layout.wanted_points()
        total, done, failed = (int((wanted & mask).sum()) for mask in (wanted, *flags))
        left = total - done - failed
        running = min(sum(one["points"] for one in slices if one["run"] == name), left)
        runs[name] = Counts(total, done, running, failed, left)
        flagged += records.read_flagged(store, name, layout, flags.done & wanted) or []
        for found in records.read_failures(store, name, layout, flags.failed & wanted).values():
            for failure in found:
                point = {layout.axes[role].name: value for role, value in failure["point"].items()}
                failures.append({"run": name, "point": point, "reason": failure["reason"]})
    sums = {key: sum(getattr(run, key) for run in runs.values()) for key in Counts.__annotations__}
    damage = [] if owner else list(lost_metadata(store, contents))
    return Status(
        **sums,
        complete=0 < len(runs) == len(names) and sums["done"] == sums["total"] and not damage,
        job=str(owner) if owner else None,
        seconds_left=progress["seconds_left"] if slices else None,
        core_seconds_left=progress.get("core_seconds_left") or None if sums["left"] else 0.0,
        runs=runs,
        slices=slices,
        failures=failures,
        flagged=flagged,
        damage=damage,
    )


def lost_metadata(store: Store, contents: Contents) -> Iterator[str]:
    """What keeps a reader from opening the store, as far as its folders' listings show it."""
    for run in contents.wiped:
        yield f"{store.path / run / METADATA} {WIPED}"
    for run in contents.nameless:
        yield f"{store.path / run} {NAMELESS}"
    if contents.layouts and METADATA not in contents.names:
        yield f"{store.path / METADATA} is missing"
    for run, layout in contents.layouts.items():
        for path in store.inventory(run, layout).missing_metadata():
            yield f"{path} is missing"
