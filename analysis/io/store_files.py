"""The files of a store, in a folder or packed, as the analysis reads and checks them."""

import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISDIR
from typing import Any, TypeVar

import google_crc32c
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import LocalStore, ZipStore

from poresweep.errors import StoreError
from poresweep.retrying import LastingError, is_transient, retried

T = TypeVar("T")

NEWEST_FORMAT = 1
_SPARE_LAYOUT = "failed/layout.txt"


def _patiently(reading: Callable[[], T], path: Path) -> T:
    try:
        return retried(reading, path)
    except (LastingError, PermissionError) as error:
        raise StoreError(f"{error.filename}: {error.strerror}") from None


def _zarr_store(path: Path, given: object) -> Store:
    try:
        if S_ISDIR(path.stat().st_mode):
            return LocalStore(path, read_only=True)
        return sync(ZipStore.open(path, mode="r"))
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"there is no store at {given}") from None
    except zipfile.BadZipFile as error:
        if isinstance(error.__context__, OSError) and is_transient(error.__context__):
            raise error.__context__ from None  # zipfile takes an error in reading for damage
        problem = "is neither a store's folder nor a complete packed store"
        raise StoreError(f"{given} {problem}") from None


def _are_of(attributes: dict[str, Any], layout: dict[str, Any], run: str) -> bool:
    """Whether a group's attributes are its own, and did not come with a variable of another run."""
    if "layout" in attributes:
        return f"runs.{run}.method" in attributes["layout"]
    own = layout["attributes"]
    return attributes["method"] == own["method"] and all(
        json.loads(attributes.get(name, "null")) == own[name] for name in ("medium", "settings")
    )


@dataclass(frozen=True)
class Source:
    path: Path
    store: Store

    @classmethod
    def at(cls, given: str | os.PathLike[str]) -> "Source":
        path = Path(given).expanduser().absolute()
        source = cls(path, _patiently(lambda: _zarr_store(path, given), path))
        version = (source.attributes("") or {}).get("format_version")
        if version is None:
            names = source.names("")
            if ".poresweep" in names or any(map(source.layout, names)):
                raise source.damage("zarr.json is missing, or has lost its attributes")
            raise StoreError(f"{given} is not a poresweep store")
        if not isinstance(version, int) or version > NEWEST_FORMAT:
            raise StoreError(
                f"{given} has format {version}, and this poresweep reads formats up to "
                f"{NEWEST_FORMAT}: upgrade poresweep"
            )
        return source

    def attributes(self, group: str) -> dict[str, Any] | None:
        """As they are on disk now. None if there is no such group."""
        key = f"{group}/zarr.json".lstrip("/")
        text = self._read(key)
        try:
            return None if text is None else dict(json.loads(text).get("attributes", {}))
        except ValueError as error:
            raise self.damage(f"{key} can't be read") from error

    def patiently(self, reading: Callable[[], T]) -> T:
        """Read again while an error of the file system may pass."""
        return _patiently(reading, self.path)

    def names(self, folder: str) -> list[str]:
        return sorted(self.patiently(lambda: collect_aiterator(self.store.list_dir(folder))))

    def runs(self) -> list[str]:
        """Those too that have lost their attributes, which must not just seem to be absent."""
        study = json.loads((self.attributes("") or {}).get("study", "{}"))
        return [
            name
            for name in self.names("")
            if "method" in (self.attributes(name) or {})
            or self._read(f"{name}/{_SPARE_LAYOUT}")
            or (name in study.get("runs", {}) and self.names(name))
        ]

    def layout(self, run: str) -> dict[str, Any]:
        """The store's own record of a run. It is empty for a group that a user saved."""
        spare = (self._read(f"{run}/{_SPARE_LAYOUT}") or b"").decode(errors="replace")
        for record in (spare, (self.attributes(run) or {}).get("layout", "")):
            checksum, _, text = record.partition(" ")
            if google_crc32c.value(text.encode()).to_bytes(4, "little").hex() == checksum:
                layout = dict(json.loads(text))
                return layout if f"runs.{run}.method" in layout["meaning"] else {}
        return {}

    def promised_arrays(self, run: str) -> set[str]:
        """The names of a run's own arrays, once its attributes are known to be its own."""
        attributes, layout = self.attributes(run), self.layout(run)
        if attributes is None:
            raise self.damage(f"{run}/zarr.json is missing")
        if "method" not in attributes or (layout and not _are_of(attributes, layout, run)):
            raise self.damage(
                f'run {run!r} has lost its attributes, as after `to_zarr(mode="a")`; '
                "a repair restores them, and keeps added variables"
            )
        coordinates = attributes.get("coordinates", "").split()
        return {"done", "failed", *coordinates, *layout.get("variables", ())}

    def identity(self, run: str) -> list[object]:
        """What changes when a run's chunks no longer belong under its labels.

        `generation` alone would miss a store that was deleted and made anew, which counts from 1.
        """
        attributes = self.attributes(run) or {}
        axes = [
            self._read(f"{run}/{axis}/{key}")
            for axis in attributes.get("axes", ())
            for key in ("c", "c.0")
        ]
        return [*(attributes.get(key) for key in ("generation", "method", "seed", "medium")), *axes]

    def _read(self, key: str) -> bytes | None:
        try:
            content = self.patiently(lambda: sync(self.store.get(key, default_buffer_prototype())))
        except zipfile.BadZipFile as error:
            raise self.damage(f"{key} can't be read") from error
        return None if content is None else content.to_bytes()

    def check_unchanged(self, run: str, identity: object) -> None:
        if self.identity(run) != identity:
            raise StoreError(
                f"run {run!r} of {self.path} was extended, redone or removed after it was opened: "
                "open it again"
            )

    def first_absent(self, keys: list[str]) -> str | None:
        async def search() -> str | None:
            for key in keys:
                if not await self.store.exists(key):
                    return key
            return None

        return self.patiently(lambda: sync(search()))

    def damage(self, what: str) -> StoreError:
        if self.path.is_dir():
            cure = f"run `poresweep verify {self.path} --repair`, and then the study again"
        else:
            cure = "run `poresweep verify --repair` on the store it came from, and pack that again"
        return StoreError(f"{self.path} is damaged ({what}): {cure}")
