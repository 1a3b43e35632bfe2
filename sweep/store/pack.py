"""A store as one zip file, which xarray opens through `zarr.storage.ZipStore`."""

import contextlib
import os
import re
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from poresweep.errors import InputError, PoresweepError
from poresweep.retrying import retried
from poresweep.store_format import (
    ARRAYS,
    CHUNK_NAME,
    CHUNK_PREFIX,
    DONE,
    FAILURES,
    METADATA,
    SAMPLES,
)
from poresweep.sweep.store import disk
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.lease import running_job
from poresweep.sweep.store.staging import explained
from poresweep.sweep.store.verify import store_damage

_PRIVATE_KEPT = (ARRAYS, FAILURES, SAMPLES)  # the folders that a report or a later job needs
_CHUNK = re.compile(CHUNK_NAME)
_READ_BY_ALL = 0o100644  # the mode of an unzipped file


def pack(store: Store, output: Path) -> int:
    """Pack a sound store without its checkpoints, and return the number of files."""
    store.check()
    _check_output(store, output)
    generations = store.generations()
    if disk.names(store.incoming) and not running_job(store):
        raise InputError(
            f"{store.path}: an extension was interrupted; repeat `poresweep run` first"
        )
    if damage := next(store_damage(store), None):
        advice = "; run `poresweep verify --repair` before packing" if damage.is_repairable else ""
        raise PoresweepError(f"{damage}{advice}")
    draft = output.with_name(f".{output.name}.{os.getpid()}")
    count = 0

    def write(file: BinaryIO) -> None:
        nonlocal count
        count = _zip(store, _files(store, list(generations)), file)

    try:
        # It is synced, for its owner may delete the store next.
        disk.write(draft, write)
        if store.generations() != generations:
            raise PoresweepError(f"{store.path}: a job extended it meanwhile; pack it again")
        disk.move(draft, output, replace=True)
    except OSError as error:
        raise explained(error, output) from None
    finally:
        with contextlib.suppress(OSError):
            retried(draft.unlink, draft)
    return count


def _check_output(store: Store, output: Path) -> None:
    is_inside = store.path.resolve() in output.resolve().parents
    if is_inside or (output.exists() and not output.is_file()):
        raise InputError(f"-o {output}: give the name of a file outside the store")
    if not output.parent.is_dir():
        raise InputError(f"-o {output}: there is no folder {output.parent}; make it first")
    if output.is_file() and output.stat().st_size and not zipfile.is_zipfile(output):
        raise InputError(f"-o {output}: would replace a file that is no zip; give another name")


def _zip(store: Store, paths: Iterator[Path], file: BinaryIO) -> int:
    """Write the files at these paths into a zip, and return how many there were."""
    with zipfile.ZipFile(file, "w") as archive:
        for path in paths:
            # A running job removes the flags and reasons of failures that it has made good.
            if (content := disk.read(path)) is not None:
                name = path.relative_to(store.path).as_posix()
                member = zipfile.ZipInfo(name, time.localtime()[:6])
                member.external_attr = _READ_BY_ALL << 16  # Unix keeps a mode in the upper half
                archive.writestr(member, content, zipfile.ZIP_DEFLATED)
        return len(archive.infolist())


def _files(store: Store, runs: list[str]) -> Iterator[Path]:
    """Yield the files to pack, listing each folder only when its turn has come.

    A run's `done` comes first, so that beside a running job no point is packed as done too early.
    """
    yield store.path / METADATA
    for run in runs:
        group = store.path / run
        yield group / METADATA
        for name in [DONE, *sorted(disk.names(group) - {DONE})]:
            yield from _under(group / name)
    for name in _PRIVATE_KEPT:
        yield from _under(store.private / name)


def _under(folder: Path) -> Iterator[Path]:
    """Yield every file under a folder."""
    for name in sorted(disk.names(folder)):
        # Asking about each of our own chunks would double the calls. A plain `c` may be the folder
        # of a user's chunks.
        is_our_chunk = name != CHUNK_PREFIX and _CHUNK.fullmatch(name)
        if not is_our_chunk and disk.is_folder(folder / name):
            yield from _under(folder / name)
        else:
            yield folder / name
