"""A cache of compiled kernels that any number of ranks can fill at once.

numba's own keeps an index that concurrent writers corrupt, fails where no folder is writable, and
serves stale code when a function in another file changes. Here an entry is one file, published by
rename, whose name covers the CPU and the source of every kernel module that the function can reach.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba

from poresweep.kernels import numba_internals

_KERNELS = Path(__file__).parent
_IMPORT = re.compile(r"^\s*from poresweep\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32  # an entry begins with the SHA-256 of its rest


@functools.cache
def cache_folder() -> Path | None:
    """Return the first usable folder, or None if every process has to compile for itself."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows, as every file's owner is
    roots = [root for root in map(os.getenv, ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")) if root]
    candidates: list[Callable[[], Path]] = [
        *(functools.partial(Path, root, "poresweep") for root in roots),
        lambda: Path.home() / ".cache" / "poresweep",
        lambda: Path(tempfile.gettempdir(), f"poresweep-{user}"),
    ]
    for candidate in candidates:
        with contextlib.suppress(OSError, RuntimeError):
            folder = candidate()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The entries are code, so another user's folder is never trusted.
            if folder.stat().st_uid == user and os.access(folder, os.W_OK):
                return folder
    return None


@functools.cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")


def _imported(file: Path) -> list[Path]:
    """Return the kernel modules that a file imports."""
    found = []
    for package, names in _IMPORT.findall(_source(file)):
        base = _KERNELS.joinpath(*package.split("."))
        found += [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    return [path for path in found if path.is_file()]


@functools.cache
def _reachable_source(file: Path) -> str:
    """Return a digest of a file and of all that it imports from the kernels, at any remove."""
    files = [file]
    for reached in files:  # the list grows as it is read
        files += [path for path in dict.fromkeys(_imported(reached)) if path not in files]
    return hashlib.sha256("".join(map(_source, files)).encode()).hexdigest()


class CompileCache(numba_internals.NullCache):  # type: ignore[misc]
    """The cache of one function. numba asks it before compiling, and hands it what it compiled.

    The two methods take any arguments, so that another call from numba is a fault and no crash.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source: str | None = None
        # Read now, not at the first call: by then an upgrade may have replaced the files.
        with contextlib.suppress(OSError):
            self._source = _reachable_source(Path(function.__code__.co_filename))

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the compiled function for one signature, or None to have numba compile it."""
        with numba_internals.guarded("loading a kernel"):
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Keep the compiled function for one signature."""
        with numba_internals.guarded("saving a kernel"):
            self._save(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        entry = self._entry(signature, numba_internals.prepare_to_load(context))
        if entry is None:
            return None
        try:
            content = entry.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return numba_internals.load_compiled(payload, context)

    def _save(self, signature: Any, result: Any) -> None:
        entry = self._entry(signature, result.codegen)
        if entry is None:
            return
        payload = numba_internals.dump_compiled(result)
        if payload is None:
            return
        draft = entry.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(entry)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _entry(self, signature: Any, codegen: Any) -> Path | None:
        """Return the file for one signature, or None if the cache can't be used."""
        folder = cache_folder()
        if folder is None or self._source is None or numba_internals.fault():
            return None
        function = self._function
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        identity = (
            (self._source, function.__module__, function.__qualname__, captured),
            (function.__code__.co_firstlineno, str(signature), numba_internals.target_cpu(codegen)),
            (numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK, sys.version),
        )
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
        return folder / f"{function.__name__}-{digest}"
