"""Checkpoints: the states of a slice's tasks, each under its own values.

A file is a zip of `.npy` arrays and a header, and every member has a checksum. It names no slice,
so a task finds its state whichever slice it belongs to after an extension.
"""

import contextlib
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from poresweep.kernels.arrays import Bools
from poresweep.kernels.samples import streams
from poresweep.store_format import (
    CHECKPOINT_HEADER,
    CHECKPOINT_NAME,
    CHECKPOINTS,
    CheckpointHeader,
    SavedTask,
    checkpoint_member,
    checkpoint_name,
    key_name,
)
from poresweep.sweep.methods.base import State
from poresweep.sweep.store import disk
from poresweep.sweep.store.arrays import Index
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging, explained
from poresweep.sweep.study.runs import Point

_KEPT = 2  # of each slice: the latest, and one to fall back on
_BUFFER = 2**16  # bytes


class DamagedCheckpoint(Exception):
    """A checkpoint was read, and is not what was written."""


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, CheckpointHeader]]:
    """Open a checkpoint, and tell damage from an error of the file system while it is read."""
    file = disk.RetryingFile(path)
    try:
        with io.BufferedReader(file, _BUFFER) as buffered, zipfile.ZipFile(buffered) as archive:
            yield archive, json.loads(archive.read(CHECKPOINT_HEADER))
    except MemoryError:
        raise
    except Exception as error:  # a flipped bit in a zip's index can raise almost anything
        if file.error:
            raise file.error from None
        raise DamagedCheckpoint(path) from error


def is_sound(path: Path) -> bool:
    """Read all of a checkpoint, and return whether every member passes its checksum."""
    try:
        with _opened(path) as (archive, header):
            for number, task in enumerate(header["tasks"]):
                for name in task["arrays"]:
                    archive.read(checkpoint_member(number, name))
    except DamagedCheckpoint:
        return False
    except OSError:
        if disk.exists(path):  # or else a running job has replaced it
            raise
    return True


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one run. A file's name is its serial number, and a key of its tasks."""

    store: Store
    run: str
    layout: Layout

    @property
    def folder(self) -> Path:
        return self.store.private / CHECKPOINTS / self.run

    @property
    def _context(self) -> int:
        """A key of the whole axes' values. A state is of no use once such an axis has grown."""
        return streams.key([self.layout.axes[role].values for role in self.layout.whole])

    def files(self) -> list[Path]:
        """Return the run's checkpoints, newest first."""
        names = [name for name in disk.names(self.folder) if re.fullmatch(CHECKPOINT_NAME, name)]
        return [self.folder / name for name in sorted(names, reverse=True)]

    def survey(self, done: Bools) -> dict[Path, dict[Index, float]]:
        """Return, for each sound file, the slices that it can help and how far it had come."""
        found: dict[Path, dict[Index, float]] = {}
        for path in self.files():
            unusable = contextlib.suppress(DamagedCheckpoint, FileNotFoundError)
            with unusable, _opened(path) as (_, header):
                found[path] = dict.fromkeys(self._slices_helped(header, done), header["fraction"])
        return found

    def _slices_helped(self, header: CheckpointHeader, done: Bools) -> Iterator[Index]:
        """Yield the slice of each task in a checkpoint that is still to be done."""
        if header["context"] != self._context:
            return
        for task in header["tasks"]:
            position = self.layout.locate(task["point"])
            if position is not None and not done[position].all():
                yield self.layout.slice_of(position)

    def load(
        self, files: Sequence[Path], points: Sequence[Point], warn: Callable[[str], None]
    ) -> list[State | None]:
        """Return each task's state, from the first sound file that has it."""
        keys = [streams.key(point) for point in points]
        states: dict[int, State] = {}
        for path in files:
            try:
                states |= _read_states(path, set(keys) - states.keys())
            except DamagedCheckpoint:
                warn(f"{path} is damaged; going back to the checkpoint before, or to the start")
            except FileNotFoundError:
                continue
            except OSError as error:
                raise explained(error, path) from error
        return [states.get(key) for key in keys]

    def save(
        self,
        staging: Staging,
        points: Sequence[Point],
        states: Sequence[State | None],
        fraction: float,
    ) -> None:
        """Write a checkpoint, and keep the one before it to fall back on."""
        pairs = zip(points, states, strict=True)
        tasks = [(point, state) for point, state in pairs if state is not None]
        if not tasks:
            return
        header = CheckpointHeader(
            context=self._context,
            fraction=fraction,
            tasks=[SavedTask(point=point, arrays=list(state)) for point, state in tasks],
        )

        def write(file: BinaryIO) -> None:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(CHECKPOINT_HEADER, json.dumps(header))
                for number, (_, state) in enumerate(tasks):
                    _write_state(archive, number, state)

        with staging.guarded():
            serial = max(map(_serial, self.files()), default=0) + 1
        staging.write([(self.folder / checkpoint_name(serial, streams.key(points)), write)])
        self.drop(staging, points, keep=_KEPT)

    def drop(self, staging: Staging, points: Sequence[Point], keep: int = 0) -> None:
        """Remove the files that were saved for just these tasks, but for the newest `keep`."""
        with staging.guarded():
            files = self.files()
        if not files:  # as for most slices, which are spared making the key
            return
        ending = f"-{key_name(streams.key(points))}"
        theirs = [path for path in files if path.stem.endswith(ending)]
        for path in theirs[keep:]:
            staging.remove(path)


def _serial(path: Path) -> int:
    return int(path.name.partition("-")[0])


def _write_state(archive: zipfile.ZipFile, number: int, state: State) -> None:
    for name, values in state.items():
        with archive.open(checkpoint_member(number, name), "w", force_zip64=True) as member:
            np.save(member, values, allow_pickle=False)


def _read_states(path: Path, keys: set[int]) -> dict[int, State]:
    """Return the states that a checkpoint has of some tasks, by the keys of their points."""
    if not keys:
        return {}
    states: dict[int, State] = {}
    with _opened(path) as (archive, header):
        for number, task in enumerate(header["tasks"]):
            if (key := streams.key(task["point"])) in keys:
                states[key] = {
                    name: np.load(io.BytesIO(archive.read(checkpoint_member(number, name))))
                    for name in task["arrays"]
                }
    return states
