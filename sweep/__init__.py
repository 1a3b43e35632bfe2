"""From a study, through slices and ranks, to a Zarr store."""

from typing import TYPE_CHECKING, Any

from poresweep.errors import InputError, PoresweepError

if TYPE_CHECKING:
    from poresweep.sweep.runner import run

__all__ = ["InputError", "PoresweepError", "run"]


def __getattr__(name: str) -> Any:
    # The command sets its signal handlers and thread counts before NumPy and numba are imported.
    if name == "run":
        from poresweep.sweep.runner import run

        return run
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
