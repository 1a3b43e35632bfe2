"""The private parts of numba on which `jit` and the compile cache rely, and the checks of them.

Any release of numba may change these. A part that is missing or that fails then costs time and
nothing else: the first such fault turns the compile cache off for the rest of the process.
"""

import contextlib
import logging
import pickle
import pkgutil
import uuid
from collections.abc import Iterator
from typing import Any

import numba

log = logging.getLogger(__name__)

# Each of these options saves time, and none changes a result.
_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline")


class _Status:
    """What this process has found out about its numba."""

    fault: str | None = None  # the first one
    noted = False  # whether the log has it
    cache_was_asked = False  # whether numba has ever asked our cache for a kernel
    loops_are_slower = False


def fault() -> str | None:
    """Return why this numba can't use the compile cache and what that costs, or None if it can."""
    if _Status.fault is None:
        return None
    cost = "every process compiles them at every start, which can take a minute"
    if _Status.loops_are_slower:
        cost += ", and they may run at half speed"
    return (
        f"numba {numba.__version__} differs from the versions that poresweep knows "
        f"({_Status.fault}), so compiled kernels are not kept: {cost}. Results are the same. "
        "Upgrade poresweep, or install an older numba."
    )


def note_fault() -> None:
    """Put the fault in the log, if there is one and the log doesn't have it yet."""
    if _Status.fault is not None and not _Status.noted:
        _Status.noted = True
        log.warning(fault())


@contextlib.contextmanager
def _relying_on(part: str) -> Iterator[None]:
    """Record any error of the block as a fault, and go on after the block."""
    try:
        yield
    except Exception as error:
        _Status.fault = _Status.fault or f"{part}: {type(error).__name__}"


@contextlib.contextmanager
def guarded(part: str) -> Iterator[None]:
    """Record any error of the block as a fault, tell the log, and go on after the block."""
    with _relying_on(part):
        yield
    note_fault()


def _find(module: str, name: str) -> Any:
    """Return an object of `numba.core`. A missing one is a fault, and a plain class stands in."""
    with _relying_on(name):
        return pkgutil.resolve_name(f"numba.core.{module}:{name}")
    return object


def _is_known_option(name: str) -> bool:
    with _relying_on(f"the option {name}"):
        options = pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions")
        options.parse_as_flags(pkgutil.resolve_name("numba.core.compiler:Flags")(), {name: True})
        return True
    _Status.loops_are_slower = True
    return False


UNKNOWN_OPTIONS = [name for name in _PRIVATE_OPTIONS if not _is_known_option(name)]

NullCache = _find("caching", "NullCache")
_Compiler = _find("compiler", "Compiler")
_FunctionIdentity = _find("bytecode", "FunctionIdentity")
_dumps = _find("serialize", "dumps")
_reduce = _find("compiler", "CompileResult._reduce")
_rebuild = _find("compiler", "CompileResult._rebuild")
_find("compiler", "Compiler.compile_extra")
_find("bytecode", "FunctionIdentity._unique_ids")
_find("codegen", "JITCPUCodegen.magic_tuple")

_serial_numbers: set[int] = set()  # all that this process has drawn


def _draw_serial_number() -> int:
    number = uuid.uuid4().int % 2**62
    _serial_numbers.add(number)
    return number


class UniqueSymbolCompiler(_Compiler):  # type: ignore[misc,valid-type]
    """numba's compiler, but the symbols that it makes are unique among all processes.

    numba tells the versions of a function apart by counters that start anew in each process. Two
    entries of the cache could so hold different code under one name, and a process that loads both
    would run the first for the second: the kernel for 128 lanes on the arrays of 8.

    So random numbers replace the counter while one of our kernels compiles, together with the
    helpers that numba compiles for it. numba holds its compiler lock for all of that time, so no
    other function, on any thread, is compiled with them.
    """

    def compile_extra(self, *arguments: Any, **keywords: Any) -> Any:
        with guarded("Dispatcher._cache"):
            if not _Status.cache_was_asked:
                raise LookupError("numba compiles a kernel without having asked the cache for it")
        counter = _FunctionIdentity._unique_ids
        _FunctionIdentity._unique_ids = iter(_draw_serial_number, None)
        try:
            return super().compile_extra(*arguments, **keywords)
        finally:
            _FunctionIdentity._unique_ids = counter


def attach_cache(kernel: Any, cache: Any) -> None:
    """Give a kernel our cache in place of the empty one that numba gave it."""
    with _relying_on("Dispatcher._cache"):
        if not isinstance(kernel._cache, NullCache):
            raise TypeError("the attribute holds something else")
        kernel._cache = cache


def prepare_to_load(context: Any) -> Any:
    """Make a target context ready for stored code, and return the code generator that it uses."""
    _Status.cache_was_asked = True
    context.refresh()
    return context.codegen()


def target_cpu(codegen: Any) -> tuple[str, str, str]:
    """Return the platform, the CPU's name and its features, for which numba generates code."""
    platform, name, features = codegen.magic_tuple()
    return platform, name, features


def dump_compiled(result: Any) -> bytes | None:
    """Return a compiled kernel as bytes, or None if it holds addresses of this process."""
    if not any(str(number) in result.fndesc.mangled_name for number in _serial_numbers):
        raise LookupError("the kernel's symbol has none of our random numbers, so it may clash")
    if result.library.has_dynamic_globals:
        return None
    return bytes(_dumps(_reduce(result)))


def load_compiled(payload: bytes, context: Any) -> Any:
    """Return the compiled kernel that `dump_compiled` turned into these bytes."""
    return _rebuild(context, *pickle.loads(payload))
