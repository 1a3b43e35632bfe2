"""Upper bounds on the memory of a rank, in bytes. This module is quick to import."""

import contextlib
import re
import sys
from pathlib import Path
from typing import NamedTuple

_IDLE_RANK = 200e6  # Python, NumPy, numba and MPI
_COMPILING = 350e6  # every kernel, with an empty cache; LLVM gives little of it back
_CHAIN = 150e6  # a Slurm job's own process, and its launcher
_MARGIN = 1.15  # on what is measured


class StudyMemory(NamedTuple):
    """These are the bytes that reading a study and its files takes, above an idle rank."""

    peak: float = 0.0
    kept: float = 0.0

    @classmethod
    def in_this_process(cls) -> "StudyMemory":
        """Measure a process that has read the files, since no formula holds for every format."""
        import psutil

        now = psutil.Process().memory_info()
        peak = getattr(now, "peak_wset", None) or _peak_on_unix()
        return cls(_above_idle(peak), _above_idle(now.rss))


def _above_idle(measured: float) -> float:
    return max(_MARGIN * measured - _IDLE_RANK, 0)


def _peak_on_unix() -> int:
    # Linux's getrusage counts the parent's memory too.
    with contextlib.suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return 1024 * int(found[1])
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def rank_bytes(working: float, study: StudyMemory | None = None) -> int:
    """Return all that a job of one rank takes. A Slurm job's own process reads the files too."""
    peak, kept = study or StudyMemory()
    return int(_IDLE_RANK + _COMPILING + _CHAIN + kept + max(peak, kept + working))


def spoken_size(count: float) -> str:
    """Write a number of bytes as people do, such as "1.5 GB"."""
    for unit in ("kB", "MB", "GB"):
        count /= 1000
        if count < 999.5:
            return f"{count:.3g} {unit}"
    return f"{count / 1000:,.1f} TB"
