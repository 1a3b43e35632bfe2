"""A study, a store, and what to do with them. This module is quick to import."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poresweep import store_format
from poresweep.errors import InputError

StudyLike = str | os.PathLike[str] | Mapping[str, Any]  # a study file, a store, or a dict
StoreLike = str | os.PathLike[str]


def is_store(study: StoreLike) -> bool:
    """Return whether the path of a study leads to a store, and not to a study file."""
    return os.path.isfile(Path(study, store_format.METADATA))  # noqa: PTH113 - never raises


@dataclass(frozen=True)
class Request:
    """The arguments that `run`, `plan` and `submit` share."""

    study: StudyLike
    store: StoreLike | None = None
    overrides: Sequence[str] = ()
    only: Sequence[str] = ()
    redo: Sequence[str] = ()

    @property
    def store_path(self) -> Path:
        """The store that was asked for, or else the one that goes with the study."""
        if self.store is not None:
            return Path(self.store)
        if isinstance(self.study, Mapping):
            raise InputError("a study that is a dict has no name; give the store")
        path = Path(self.study)
        return path if is_store(path) else path.parent / f"{path.stem}.zarr"
