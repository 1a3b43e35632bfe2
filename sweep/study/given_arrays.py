"""Arrays that a study gives in place of a file: an `image`, or a network's `arrays`.

Each is taken out of the study's tables, and held as the bytes of a NumPy file. In its place stays a
reference, "sha256:" and a digest. So the tables stay small, and a store that keeps the file can
give the array back to any rank, and to any later job.
"""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from poresweep import store_format
from poresweep.errors import BadKey, InputError
from poresweep.kernels.arrays import Array
from poresweep.retrying import retried
from poresweep.sweep.readers.input_file import numpy_arrays
from poresweep.sweep.tables import at_key

ARRAY_KEYS = {"voxels": "image", "network": "arrays"}  # by the kind of medium
_PREFIX = "sha256:"
_REFERENCE = re.compile(rf"{_PREFIX}[0-9a-f]{{64}}")
_ALONE = ""  # the name of an array that is not in a dict, as `numpy_arrays` gives it


@dataclass(eq=False)
class GivenArrays:
    """The arrays of one study, by their references."""

    stores: tuple[Path, ...] = ()  # that may keep them; the first is the one that a job writes
    in_memory: dict[str, bytes] = field(default_factory=dict)

    def content(self, reference: str) -> bytes:
        """Return the NumPy file that a reference stands for."""
        if not _REFERENCE.fullmatch(reference):
            raise InputError("must be an array, not text; to name a file, use the key file")
        if reference in self.in_memory:
            return self.in_memory[reference]
        for store in self.stores:
            try:
                if content := kept_content(store, reference):
                    return content
            except OSError as error:
                raise InputError(f"{error.filename} can't be read: {error.strerror}") from None
        if not self.stores:
            raise InputError("stands for an array in a store; give that store as the study")
        raise InputError(
            f"stands for an array that {self.stores[0]} doesn't have, or has with damage; "
            "call `run` with the array itself"
        )

    def take_from(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the arrays of a study, and return its tables with references in their place."""
        tables = dict(tables)
        shared, runs = tables.get("medium"), tables.get("runs")
        shared_kind = shared.get("kind") if isinstance(shared, Mapping) else None
        all_kinds = [shared_kind]
        if isinstance(runs, Mapping):
            tables["runs"] = dict(runs)
            for name, run in runs.items():
                if isinstance(run, Mapping) and isinstance(own := run.get("medium"), Mapping):
                    kind = own.get("kind", shared_kind)
                    all_kinds.append(kind)
                    with at_key("runs", name, "medium"):
                        tables["runs"][name] = {**run, "medium": self._take(own, [kind])}
        if isinstance(shared, Mapping):
            with at_key("medium"):
                tables["medium"] = self._take(shared, all_kinds)
        return tables

    def _take(self, medium: Mapping[str, Any], kinds: list[Any]) -> dict[str, Any]:
        """Take the arrays from one table, which media of these kinds will read."""
        medium = dict(medium)
        kinds = [kind for kind in kinds if isinstance(kind, str)]  # any other is refused later
        for kind, key in ARRAY_KEYS.items():
            value = medium.get(key)
            if kind not in kinds or value is None or isinstance(value, str | Path):
                continue
            with at_key(key):
                arrays = _as_arrays(value, may_be_several=key == "arrays")
            medium[key] = _reference_to(arrays)
            self.in_memory[medium[key]] = _numpy_file(arrays)
        return medium

    def __getstate__(self) -> dict[str, Any]:
        """Leave the arrays out of messages to other ranks, which read them from the store."""
        return self.__dict__ | {"in_memory": {}}


def references_in(medium: Mapping[str, Any]) -> Iterator[str]:
    """Yield the references to arrays in the table of a run's medium."""
    for kind, key in ARRAY_KEYS.items():
        value = medium.get(key)
        if medium["kind"] == kind and isinstance(value, str) and _REFERENCE.fullmatch(value):
            yield value


def kept_path(store: Path, reference: str) -> Path:
    """Return where a store keeps an array. `numpy.load` reads that file."""
    return store / store_format.PRIVATE / store_format.ARRAYS / reference.removeprefix(_PREFIX)


def kept_content(store: Path, reference: str) -> bytes | None:
    """Return the file that a store keeps for a reference, or None if it is absent or damaged."""
    path = kept_path(store, reference)
    try:
        content = retried(path.read_bytes, path)
        arrays = numpy_arrays(path.name, content)
    except (FileNotFoundError, NotADirectoryError, InputError):
        return None
    sound = {name: array for name, array in arrays.items() if array is not None}
    return content if _reference_to(sound) == reference else None


def _as_arrays(value: object, *, may_be_several: bool) -> dict[str, Array]:
    if not isinstance(value, Mapping):
        return {_ALONE: _as_array(value)}
    if not may_be_several:
        raise InputError("must be one array, not a table")
    if not value:
        raise InputError('is empty; give the bonds, as in {"bonds": [[0, 1], [1, 2]]}')
    arrays = {}
    for name in sorted(value, key=str):
        if not (isinstance(name, str) and name and name.isprintable()):
            raise BadKey("", f"{name!r} can't name an array; use one line of text")
        with at_key(name):
            arrays[name] = _as_array(value[name])
    return arrays


def _as_array(value: Any) -> Array:
    """Return an array in C order and little-endian, so that equal arrays have one digest."""
    if hasattr(value, "toarray"):
        raise InputError("is a sparse matrix; list its bonds, with numpy.transpose(A.nonzero())")
    if np.ma.is_masked(value):
        raise InputError("has masked values; say what they are, with its method filled()")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError("has rows of unequal length; give an array") from None
    if array.dtype.kind not in "biufSU":
        raise InputError("must be an array of numbers, or of true and false; convert it")
    return np.asarray(array, array.dtype.newbyteorder("<"), order="C")


def _reference_to(arrays: Mapping[str, Array]) -> str:
    """Return the reference to some arrays. Stores hold it, so it is for ever.

    It is a digest of the values and not of the file, which another NumPy may write otherwise.
    """
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.str, array.shape]).encode())
        digest.update(array.ravel().view(np.uint8).data)
    return _PREFIX + digest.hexdigest()


def _numpy_file(arrays: Mapping[str, Array]) -> bytes:
    """Return a .npy file for an array alone, and else a .npz file."""
    file = io.BytesIO()
    if _ALONE in arrays:
        np.save(file, arrays[_ALONE])
        return file.getvalue()
    # `numpy.savez` would take an array named `file` for its own argument.
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    return file.getvalue()
