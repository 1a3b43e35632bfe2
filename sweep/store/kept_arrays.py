"""The arrays that runs were given in place of files, which their store keeps."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from poresweep.store_format import ARRAYS, GroupAttribute
from poresweep.sweep.store import disk
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.layout import Layout
from poresweep.sweep.store.staging import Staging
from poresweep.sweep.study.given_arrays import GivenArrays, kept_content, kept_path, references_in


def keep(store: Store, staging: Staging, arrays: GivenArrays, layouts: Iterable[Layout]) -> None:
    """Write those arrays of a study's runs that the store lacks, or has with damage."""
    for reference in _lost(store, layouts):
        staging.write([(kept_path(store.path, reference), arrays.content(reference))])


def drop_unused(store: Store, staging: Staging, layouts: Iterable[Layout]) -> None:
    """Remove the arrays that none of the store's runs has, as after `--redo` with a new one."""
    used = {kept_path(store.path, reference) for reference in _references(layouts)}
    folder = store.private / ARRAYS
    for name in disk.names(folder):
        if folder / name not in used:
            staging.remove(folder / name)


def lost_files(store: Store, layouts: Iterable[Layout]) -> list[Path]:
    """Return the files of these runs' arrays that are missing or damaged."""
    return [kept_path(store.path, reference) for reference in _lost(store, layouts)]


def _lost(store: Store, layouts: Iterable[Layout]) -> Iterator[str]:
    for reference in sorted(_references(layouts)):
        if kept_content(store.path, reference) is None:
            yield reference


def _references(layouts: Iterable[Layout]) -> set[str]:
    media = (layout.attributes[GroupAttribute.MEDIUM] for layout in layouts)
    return {reference for medium in media for reference in references_in(medium)}
