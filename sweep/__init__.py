"""From a study, through slices and ranks, to a Zarr store."""

import importlib
from typing import TYPE_CHECKING, Any

from poresweep.errors import InputError, PoresweepError

if TYPE_CHECKING:
    from poresweep.sweep.runner import run
    from poresweep.sweep.sampling import sample

__all__ = ["InputError", "PoresweepError", "run", "sample"]

# The command sets its signal handlers and thread counts before NumPy and numba are imported. So
# each function's module is imported only when the function is asked for.
_MODULES = {"run": "runner", "sample": "sampling"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
