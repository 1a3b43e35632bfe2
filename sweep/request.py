"""A study, a store, and what to do with them. This module is quick to import."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poresweep.errors import InputError

StudyLike = str | os.PathLike[str] | Mapping[str, Any]
StoreLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Request:
    study: StudyLike
    store: StoreLike | None = None
    overrides: Sequence[str] = ()
    only: Sequence[str] = ()
    redo: Sequence[str] = ()

    @property
    def store_path(self) -> Path:
        if self.store is not None:
            return Path(self.store)
        if isinstance(self.study, Mapping):
            raise InputError("a study that is a dict has no name; give the store")
        return Path(self.study).with_suffix(".zarr")
