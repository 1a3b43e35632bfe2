"""What can't be done on every operating system. This module is quick to import."""

import signal
import sys

from poresweep.errors import InputError


def require_posix(what: str) -> None:
    """Refuse work that writes a store or starts a job, where it could not survive a kill."""
    if sys.platform == "win32" or not hasattr(signal, "SIGUSR1"):
        raise InputError(
            f"{what} needs Linux or macOS, since Windows lacks the signals and the synced folders "
            "that keep a store safe; use WSL. Here, plan, status, report and export work"
        )
