"""`poresweep pack`."""

from pathlib import Path

import click

from poresweep.jobs import text
from poresweep.jobs.commands.options import store_argument


@click.command(short_help="Pack a store into one file.")
@store_argument
@click.option("-o", "--output", type=click.Path(path_type=Path), required=True, metavar="FILE")
def pack(store: Path, output: Path) -> int:
    """Pack STORE into one zip file, which xarray opens through zarr.storage.ZipStore."""
    from poresweep.sweep.store import pack as packing
    from poresweep.sweep.store.folder import Store

    count = packing.pack(Store(store), output)
    click.echo(f"{output}: {count:,} files, {text.size(output.stat().st_size)}.")
    return 0
