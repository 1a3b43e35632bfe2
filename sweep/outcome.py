"""How a job ended, and the exit statuses that say so. This module is quick to import."""

from dataclasses import dataclass
from pathlib import Path

COMPLETE = 0
FAILED = 1
BAD_INPUT = 2
WORK_LEFT = 75  # what Unix calls a temporary failure, which is worth another try


@dataclass(frozen=True)
class Outcome:
    """The state of the chosen runs when a job ends. Its counts are of points."""

    store: Path
    done: int
    failed: int
    left: int
    stopped_by: str | None = None  # a signal's name, or "the time limit"

    @property
    def exit_status(self) -> int:
        """The status with which `poresweep run` would end."""
        if self.left or self.stopped_by:
            return WORK_LEFT
        return FAILED if self.failed else COMPLETE
