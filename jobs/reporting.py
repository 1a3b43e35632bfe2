"""`poresweep report` and `poresweep export`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import click

from poresweep.jobs.options import store_argument
from poresweep.sweep.errors import InputError, PoresweepError


@contextlib.contextmanager
def analysing() -> Iterator[None]:
    """Show what the analysis logs, and give its errors their exit status."""
    from poresweep.analysis.errors import AnalysisError, StoreError
    from poresweep.jobs.progress import logging_to_screen

    try:
        with logging_to_screen():
            yield
    except StoreError as error:
        raise PoresweepError(str(error)) from None
    except AnalysisError as error:
        raise InputError(str(error)) from None


def _check_is_store(store: Path) -> None:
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


@click.command(short_help="Write one HTML page about a store.")
@store_argument
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="By default, the store's name with .html.",
)
def report(store: Path, output: Path | None) -> int:
    """Write the progress, figures, tables and warnings of STORE as one page that works offline."""
    _check_is_store(store)
    with analysing():
        from poresweep.analysis.report import write_report

        click.echo(f"Wrote {write_report(store, output or _page_beside(store))}.")
    return 0


def _page_beside(store: Path) -> Path:
    """Not every dot begins a suffix: the stores `T0.5` and `T0.7` have a page each."""
    store = store.resolve() if store.name in ("", "..") else store
    return store.with_name(
        f"{store.stem if store.suffix in ('.zarr', '.zip') else store.name}.html"
    )


@click.command(short_help="Write a store's results for other tools.")
@store_argument
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "netcdf", "aif"], case_sensitive=False),
    required=True,
)
@click.option("-o", "--output", type=click.Path(path_type=Path), required=True, metavar="PATH")
def export(store: Path, kind: str, output: Path) -> int:
    """Write the results of STORE: for csv and aif into a folder, and for netcdf into one file."""
    _check_is_store(store)
    with analysing():
        from poresweep.analysis.aif import export_aif
        from poresweep.analysis.export import export_csv, export_netcdf

        if kind == "netcdf":
            files = [export_netcdf(store, output)]
        else:
            files = (export_csv if kind == "csv" else export_aif)(store, output)
    click.echo(f"Wrote {f'{len(files):,} files into {output}' if files[1:] else files[0]}.")
    return 0
