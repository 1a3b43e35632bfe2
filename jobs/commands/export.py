"""`poresweep export`."""

from pathlib import Path

import click

from poresweep.jobs.analysing import analysing, check_is_store
from poresweep.jobs.commands.options import store_argument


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
    check_is_store(store)
    with analysing():
        from poresweep.analysis.io.aif import export_aif
        from poresweep.analysis.io.export import export_csv, export_netcdf

        if kind == "netcdf":
            files = [export_netcdf(store, output)]
        elif kind == "csv":
            files = export_csv(store, output)
        else:
            files = export_aif(store, output)
    written = f"{len(files):,} files into {output}" if len(files) > 1 else files[0]
    click.echo(f"Wrote {written}.")
    return 0
