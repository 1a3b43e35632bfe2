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
from typing import Any, BinaryIO

import numpy as np

from poresweep.kernels.arrays import Bools
from poresweep.kernels.samples import streams
from poresweep.sweep.methods.base import State
from poresweep.sweep.store import disk
from poresweep.sweep.store.arrays import Index
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging, explained
from poresweep.sweep.study.runs import Point

_HEADER = "header.json"
_KEPT = 2
_NAME = re.compile(r"\d{9}-.*\.npz")
_BUFFER = 2**16  # bytes


class DamagedCheckpoint(Exception):
    """It was read, and is not what was written."""


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    file = disk.Reader(path)
    try:
        with io.BufferedReader(file, _BUFFER) as buffered, zipfile.ZipFile(buffered) as archive:
            yield archive, json.loads(archive.read(_HEADER))
    except MemoryError:
        raise
    except Exception as error:  # a flipped bit in a zip's index can raise almost anything
        if file.error:
            raise file.error from None
        raise DamagedCheckpoint(path) from error


def is_sound(path: Path) -> bool:
    try:
        with _opened(path) as (archive, header):
            for number, task in enumerate(header["tasks"]):
                for name in task["arrays"]:
                    archive.read(f"{number}/{name}.npy")
    except DamagedCheckpoint:
        return False
    except OSError:
        if disk.exists(path):  # or else a running job has replaced it
            raise
    return True


@dataclass(frozen=True)
class Checkpoints:
    """Those of one run. A file's name is its serial number, and a key of its tasks."""

    store: Store
    run: str
    layout: Layout

    @property
    def folder(self) -> Path:
        return self.store.private / "checkpoints" / self.run

    @property
    def _context(self) -> int:
        """A state is of no use once a whole axis has grown."""
        return streams.key([self.layout.axes[role].values for role in self.layout.whole])

    def files(self) -> list[Path]:
        """Newest first."""
        names = filter(_NAME.fullmatch, disk.names(self.folder))
        return [self.folder / name for name in sorted(names, reverse=True)]

    def survey(self, done: Bools) -> dict[Path, dict[Index, float]]:
        """For each sound file, the slices that it can help, and how far it had come."""
        found: dict[Path, dict[Index, float]] = {}
        for path in self.files():
            unusable = contextlib.suppress(DamagedCheckpoint, FileNotFoundError)
            with unusable, _opened(path) as (_, header):
                tasks = header["tasks"] if header["context"] == self._context else []
                places = [self.layout.locate(task["point"]) for task in tasks]
                undone = [at for at in places if at is not None and not done[at].all()]
                found[path] = dict.fromkeys(map(self.layout.slice_of, undone), header["fraction"])
        return found

    def load(
        self, files: Sequence[Path], points: Sequence[Point], warn: Callable[[str], None]
    ) -> list[State | None]:
        """Each task's state, from the first sound file that has it."""
        keys = [streams.key(point) for point in points]
        states: dict[int, State] = {}
        for path in files:
            try:
                states |= self._read(path, set(keys) - states.keys())
            except DamagedCheckpoint:
                warn(f"{path} is damaged; going back to the checkpoint before, or to the start")
            except FileNotFoundError:
                continue
            except OSError as error:
                raise explained(error, path) from error
        return [states.get(key) for key in keys]

    def _read(self, path: Path, keys: set[int]) -> dict[int, State]:
        if not keys:
            return {}
        with _opened(path) as (archive, header):
            return {
                key: {
                    name: np.load(io.BytesIO(archive.read(f"{number}/{name}.npy")))
                    for name in task["arrays"]
                }
                for number, task in enumerate(header["tasks"])
                if (key := streams.key(task["point"])) in keys
            }

    def save(
        self,
        staging: Staging,
        points: Sequence[Point],
        states: Sequence[State | None],
        fraction: float,
    ) -> None:
        """Write a checkpoint, and keep the one before it to fall back on."""
        tasks = [(p, state) for p, state in zip(points, states, strict=True) if state is not None]
        if not tasks:
            return
        header = {
            "context": self._context,
            "fraction": fraction,
            "tasks": [{"point": point, "arrays": list(state)} for point, state in tasks],
        }

        def write(file: BinaryIO) -> None:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, json.dumps(header))
                for number, (_, state) in enumerate(tasks):
                    for name, values in state.items():
                        with archive.open(f"{number}/{name}.npy", "w", force_zip64=True) as member:
                            np.save(member, values, allow_pickle=False)

        with staging.guarded():
            serial = max((int(path.name[:9]) for path in self.files()), default=0) + 1
        staging.write([(self.folder / f"{serial:09d}-{streams.key(points):016x}.npz", write)])
        self.drop(staging, points, keep=_KEPT)

    def drop(self, staging: Staging, points: Sequence[Point], keep: int = 0) -> None:
        """Remove the files that were saved for just these tasks."""
        with staging.guarded():
            files = self.files()
        if files:
            suffix = f"-{streams.key(points):016x}.npz"
            for path in [path for path in files if path.name.endswith(suffix)][keep:]:
                staging.remove(path)
