"""Writing a file of results whole or not at all."""

import contextlib
import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from poresweep.errors import AnalysisError


def output_path(given: str | os.PathLike[str], store: object, *, folder: bool = False) -> Path:
    """Return the path to write, or refuse one that can't be written or would harm the store."""
    path = _expanded(given)
    if isinstance(store, str | os.PathLike) and _real(path).is_relative_to(_real(store)):
        raise AnalysisError(f"{given} is the store or lies inside it: name another place")
    try:
        if not path.parent.is_dir():
            raise AnalysisError(f"there is no folder {path.parent}: make it first")
        _check_kind(path, stat.S_IFDIR if folder else stat.S_IFREG)
        tempfile.TemporaryFile(dir=path if path.is_dir() else _real(path).parent).close()
    except OSError as error:
        raise AnalysisError(f"can't write {given}: {error.strerror}") from None
    return path


def _expanded(path: str | os.PathLike[str]) -> Path:
    """Expand `~`. Unlike pathlib, this leaves alone a `~name` that is nobody's."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(_expanded(path)))


def _check_kind(path: Path, wanted: int) -> None:
    """Refuse a path that exists as another kind of thing. A draft would replace a device too."""
    kinds = {stat.S_IFDIR: "a folder", stat.S_IFREG: "a file"}
    with contextlib.suppress(FileNotFoundError):
        if (found := stat.S_IFMT(path.stat().st_mode)) != wanted:
            what = kinds.get(found, "a device or a pipe")
            raise AnalysisError(f"{path} is {what}: name {kinds[wanted]}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft, which replaces `path`, or what it links to, once it is complete."""
    target = _real(path)
    draft = target.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
