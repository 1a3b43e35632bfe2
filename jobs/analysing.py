"""What the commands that analyse a store have in common."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from poresweep.errors import AnalysisError, InputError, PoresweepError, StoreError


@contextlib.contextmanager
def analysing() -> Iterator[None]:
    """Show what the analysis logs, and give its errors their exit status."""
    from poresweep.jobs.progress import logging_to_screen

    try:
        with logging_to_screen():
            yield
    except StoreError as error:
        raise PoresweepError(str(error)) from None
    except AnalysisError as error:
        raise InputError(str(error)) from None


def check_is_store(store: Path) -> None:
    """A wrong path is bad input, unlike the damage that the analysis may find."""
    import zipfile

    from poresweep.sweep.store.folder import Store
    from poresweep.sweep.store.metadata import METADATA

    if not store.is_file():
        Store(store).check()
        return
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(store) as packed:
        if METADATA in packed.namelist():
            return
    raise InputError(f"{store} is neither a store's folder nor a whole file from `poresweep pack`")
