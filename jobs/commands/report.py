"""`poresweep report`."""

from pathlib import Path

import click

from poresweep.jobs.analysing import analysing, check_is_store
from poresweep.jobs.commands.options import store_argument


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
    check_is_store(store)
    with analysing():
        from poresweep.analysis.report.page import write_report

        click.echo(f"Wrote {write_report(store, output or _page_beside(store))}.")
    return 0


def _page_beside(store: Path) -> Path:
    """Name a store's page. Not every dot begins a suffix: `T0.5` and `T0.7` get a page each."""
    if store.name in ("", ".."):
        store = store.resolve()
    stem = store.stem if store.suffix in (".zarr", ".zip") else store.name
    return store.with_name(f"{stem}.html")
