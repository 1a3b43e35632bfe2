"""The one place that sets numba's options."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from poresweep.kernels import numba_internals
from poresweep.kernels.compile_cache import CompileCache

F = TypeVar("F", bound=Callable[..., Any])


def jit_with(**options: Any) -> Callable[[F], F]:
    """Return `jit` with further numba options, such as `fastmath` or `inline`."""
    for name in numba_internals.UNKNOWN_OPTIONS:
        options.pop(name, None)
    # nogil lets a rank talk to the others while its kernel runs.
    njit = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)

    def decorate(function: F) -> F:
        if numba_internals.fault() or numba.config.DISABLE_JIT:
            return cast(F, njit(function))
        kernel = njit(function, pipeline_class=numba_internals.UniqueSymbolCompiler)
        numba_internals.attach_cache(kernel, CompileCache(function))
        return cast(F, kernel)

    return decorate


def jit(function: F) -> F:
    """Compile a kernel at its first call, and keep the machine code for later processes."""
    return jit_with()(function)


def bare(function: F) -> F:
    """Compile a hot loop that allocates nothing: counting references would double its cost."""
    return jit_with(_nrt=False, no_cfunc_wrapper=True)(function)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return jit_with(inline="always")(function)
