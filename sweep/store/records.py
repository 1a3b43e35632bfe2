"""Small records beside the results: why points failed, which samples were used, and progress."""

import contextlib
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from poresweep.errors import PoresweepError
from poresweep.kernels.arrays import Bools
from poresweep.kernels.samples import streams
from poresweep.store_format import checksum
from poresweep.sweep.store import disk
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging

Failure = dict[str, Any]  # "point", by the axes' roles, and "reason"


def _read(path: Path, default: Any) -> Any:
    with contextlib.suppress(ValueError):
        return json.loads(disk.read(path) or b"")
    return default


def record_failures(store: Store, staging: Staging, run: str, failures: Sequence[Failure]) -> None:
    name = f"{streams.key([failure['point'] for failure in failures]):016x}.json"
    staging.write([(store.private / "failures" / run / name, json.dumps(failures).encode())])


def read_failures(
    store: Store, run: str, layout: Layout, failed: Bools
) -> dict[Path, list[Failure]]:
    """By file, the latest reason for each task that is still flagged as failed."""
    folder, written = store.private / "failures" / run, {}
    for name in disk.names(folder):
        if name.endswith(".json") and (status := disk.stat(folder / name)):
            written[folder / name] = status.st_mtime_ns
    found: dict[Path, list[Failure]] = {}
    unexplained = failed.copy() if written else failed
    for path in sorted(written, key=written.__getitem__, reverse=True):
        found[path] = []
        with contextlib.suppress(AttributeError, KeyError, TypeError):  # in a damaged file
            for failure in _read(path, []):
                place, reason = layout.locate(failure["point"]), failure["reason"]
                if place is not None and unexplained[place].any():
                    unexplained[place] = False
                    found[path].append({"point": failure["point"], "reason": reason})
    return found


def check_sample(store: Store, staging: Staging, name: int, digest: str) -> None:
    """Record a sample's digest, or refuse a sample that is not the one that earlier results had."""
    path = store.private / "samples" / f"{name:016x}"
    record = f"{digest} {checksum(digest.encode()).hex()}".encode()
    with staging.guarded():
        known, _, stamp = (disk.read(path) or b"").partition(b" ")
    if checksum(known).hex().encode() != stamp:
        staging.write([(path, record)], durable=False)
    elif known != digest.encode():
        raise PoresweepError(
            "this installation draws another sample than the one behind the stored results; "
            "go on with the versions in the store's attributes, or start another --store"
        )


def sample_names(store: Store) -> set[int]:
    names = disk.names(store.private / "samples")
    return {int(name, 16) for name in names if re.fullmatch("[0-9a-f]{16}", name)}


def record_flagged(
    store: Store, staging: Staging, run: str, layout: Layout, points: Bools, lines: Sequence[str]
) -> None:
    """Keep what was said of the flags of these points."""
    content = json.dumps({_state(layout, points): lines}).encode()
    staging.write([(store.private / "flagged" / run, content)], durable=False)


def read_flagged(store: Store, run: str, layout: Layout, points: Bools) -> list[str] | None:
    """What was said of the flags of just these points, if anything was."""
    record = _read(store.private / "flagged" / run, {})
    return record.get(_state(layout, points)) if isinstance(record, dict) else None


def _state(layout: Layout, points: Bools) -> str:
    return hashlib.sha256(layout.record().encode() + points.tobytes()).hexdigest()


def record_progress(
    store: Store, staging: Staging, progress: Mapping[str, Any], *, durable: bool = False
) -> None:
    content = json.dumps({**progress, "lease": staging.folder.name}).encode()
    staging.write([(store.private / "progress.json", content)], durable=durable)


def read_progress(store: Store) -> dict[str, Any]:
    progress = _read(store.private / "progress.json", {})
    return progress if isinstance(progress, dict) else {}
