"""A study as it was written: a TOML file, a dict or a store's record, with `--set` applied."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from poresweep import store_format
from poresweep.errors import BadKey, InputError
from poresweep.retrying import retried
from poresweep.store_format import RootAttribute
from poresweep.sweep.request import StudyLike, is_store
from poresweep.sweep.study.given_arrays import GivenArrays
from poresweep.sweep.study.overrides import apply_override
from poresweep.sweep.study.plain import plain
from poresweep.sweep.study.study_file import as_toml, parse_toml, read_text

# This key names the folder of a study's files. A batch script holds a copy of the study, and sets
# it to the folder of the original. Without the underscore, `--set` could mean an axis by it.
FOLDER_KEY = "_folder"


@dataclass(frozen=True)
class WrittenStudy:
    """The tables of a study, unchecked."""

    name: str  # for messages
    tables: dict[str, Any]
    found_in: Path  # the folder of its file or store, or for a dict the current one
    text: str = ""  # of its file
    arrays: GivenArrays = field(default_factory=GivenArrays)
    is_from_store: bool = False

    @property
    def folder(self) -> Path:
        """The folder that file names are relative to."""
        return self.found_in / str(self.tables.get(FOLDER_KEY, "."))

    @property
    def toml(self) -> str:
        """A study file that gives these tables, once the overrides are applied to it.

        The text in a store won't do: it lacks that job's overrides, and a dict has none.
        """
        return as_toml(self.tables) if self.is_from_store else self.text

    def refusal(self, fault: BadKey) -> InputError:
        """Return the error for a fault: one line with the study's name, the key and the fix."""
        key, problem = (part.replace("\n", "\\n") for part in (fault.key, fault.problem))
        return InputError(f"{self.name}: {BadKey(key, problem)}")


def read_source(
    study: StudyLike, overrides: Iterable[str] = (), store: Path | None = None
) -> WrittenStudy:
    """Return a copy of a study's tables, with the overrides. `store` may keep its arrays."""
    stores = [] if store is None else [store]
    is_from_store = False
    if isinstance(study, Mapping):
        name, folder, text, tables = "study", Path.cwd(), "", study
    else:
        path = Path(study)
        name, folder = str(path), path.absolute().parent
        is_from_store = is_store(path)
        if is_from_store:
            stores.append(path)
            text, tables = _recorded_study(path)
        else:
            text = read_text(path)
            tables = parse_toml(text, path)

    arrays = GivenArrays(tuple(store.absolute() for store in stores))
    copy = _plain(tables, name, arrays)
    if overrides:
        for override in overrides:
            apply_override(override, copy)
        copy = _plain(copy, name, arrays)
    return WrittenStudy(name, copy, folder, text, arrays, is_from_store)


def _plain(tables: Mapping[str, Any], name: str, arrays: GivenArrays) -> dict[str, Any]:
    try:
        return dict(plain(arrays.take_from(tables)))
    except BadKey as fault:
        raise InputError(f"{name}: {fault}") from None


def _recorded_study(store: Path) -> tuple[str, dict[str, Any]]:
    """Return the text and the tables of a store's latest study."""
    path = store / store_format.METADATA
    try:
        root = store_format.parsed(retried(path.read_bytes, path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the study itself") from None
    attributes = store_format.table_in(root, "attributes")
    is_sound = attributes.get(RootAttribute.CHECKSUM) == store_format.provenance_checksum(
        attributes
    )
    if not (is_sound and RootAttribute.STUDY in attributes):
        raise InputError(f"{store}: has no sound record of a study; give the study itself")
    return attributes[RootAttribute.STUDY_TEXT], json.loads(attributes[RootAttribute.STUDY])
