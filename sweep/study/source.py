"""A study as it was written: a TOML file or a dict, with the overrides of `--set`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from poresweep.errors import BadKey, InputError
from poresweep.sweep.request import StudyLike
from poresweep.sweep.study.overrides import apply_override
from poresweep.sweep.study.plain import plain
from poresweep.sweep.study.study_file import parse_toml, read_text


@dataclass(frozen=True)
class WrittenStudy:
    """The tables of a study, unchecked."""

    name: str  # for messages
    tables: dict[str, Any]
    folder: Path  # that file names are relative to
    text: str = ""  # of its file

    def refusal(self, fault: BadKey) -> InputError:
        """Return the error for a fault: one line with the study's name, the key and the fix."""
        key, problem = (part.replace("\n", "\\n") for part in (fault.key, fault.problem))
        return InputError(f"{self.name}: {BadKey(key, problem)}")


def read_source(study: StudyLike, overrides: Iterable[str] = ()) -> WrittenStudy:
    """Return the tables of a study's file or dict, with the overrides applied to a copy."""
    if isinstance(study, Mapping):
        name, folder, text = "study", Path.cwd(), ""
        tables = _plain(study, name)
    else:
        path = Path(study)
        name, folder, text = str(path), path.absolute().parent, read_text(path)
        tables = _plain(parse_toml(text, path), name)
    if overrides:
        for override in overrides:
            apply_override(override, tables)
        tables = _plain(tables, name)
    return WrittenStudy(name, tables, folder, text)


def _plain(tables: Mapping[str, Any], name: str) -> dict[str, Any]:
    try:
        return dict(plain(tables))
    except BadKey as fault:
        raise InputError(f"{name}: {fault}") from None
