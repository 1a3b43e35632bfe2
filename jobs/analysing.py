"""What the commands that analyse a store have in common."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from poresweep.errors import AnalysisError, InputError, PoresweepError, StoreError


@contextlib.contextmanager
def analysing() -> Iterator[None]:
    """Show what the analysis logs, and give its errors their exit status.

    A damaged store ends the command with 1, and a question that can't be answered with 2.
    """
    from poresweep.jobs.progress import logging_to_screen

    try:
        with logging_to_screen():
            yield
    except StoreError as error:
        raise PoresweepError(str(error)) from None
    except AnalysisError as error:
        raise InputError(str(error)) from None


def check_is_store(store: Path) -> None:
    """Refuse a path that is no store as bad input, unlike the damage that the analysis may find."""
    from poresweep.store_files import files_at, objection

    if problem := objection(files_at(store)):
        raise InputError(f"{store}: {problem}")
