"""A cache of compiled kernels that any number of ranks can fill at once.

numba's own keeps an index that concurrent writers corrupt, fails where no folder is writable, and
serves stale code when a function in another file changes. Here an entry is one file, published by
rename, whose name covers the CPU and the source of every kernel module that the function can reach.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import bytecode, caching, compiler, serialize

_KERNELS = Path(__file__).parent
_IMPORT = re.compile(r"^\s*from poresweep\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32

# numba's symbols tell a function's versions apart by counters that start anew in each process. Two
# entries could so hold different code under one name, and a process that loads both would run the
# first for the second: the kernel for 128 lanes on the arrays of 8. Random numbers don't repeat.
bytecode.FunctionIdentity._unique_ids = iter(lambda: uuid.uuid4().int % 2**62, None)


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder, or None when every process has to compile for itself."""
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
    """The kernel modules that a file imports."""
    found = []
    for package, names in _IMPORT.findall(_source(file)):
        base = _KERNELS.joinpath(*package.split("."))
        found += [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    return [path for path in found if path.is_file()]


@functools.cache
def _reachable_source(file: Path) -> str:
    files = [file]
    for reached in files:
        files += [path for path in dict.fromkeys(_imported(reached)) if path not in files]
    return hashlib.sha256("".join(map(_source, files)).encode()).hexdigest()


class CompileCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one function, as numba's dispatcher uses it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source: str | None = None
        # Read now, not at the first call: by then an upgrade may have replaced the files.
        with contextlib.suppress(OSError):
            self._source = _reachable_source(Path(function.__code__.co_filename))

    def _entry(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        if folder is None or self._source is None:
            return None
        function = self._function
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        identity = (
            (self._source, function.__module__, function.__qualname__, captured),
            (function.__code__.co_firstlineno, str(signature), codegen.magic_tuple()),
            (numba.__version__, numba.config.BOUNDSCHECK, sys.version),
        )
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
        return folder / f"{function.__name__}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        entry = self._entry(signature, context.codegen())
        try:
            content = entry.read_bytes() if entry else b""
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        entry = self._entry(signature, result.codegen)
        if entry is None or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        draft = entry.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(entry)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
