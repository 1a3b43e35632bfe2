"""`poresweep new`."""

from pathlib import Path

import click

from poresweep.errors import InputError
from poresweep.jobs.studies import ready_made


@click.command(short_help="List the ready-made studies, or copy one here.")
@click.argument("name", required=False)
def new(name: str | None) -> int:
    """Copy the ready-made study NAME into this folder. Without NAME, list them."""
    studies = ready_made()
    if name is None:
        width = max(map(len, studies))
        for known, path in studies.items():
            description = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            click.echo(f"{known:{width}}  {description}")
        return 0
    name = name.removesuffix(".toml")
    if name not in studies:
        from poresweep.sweep.tables import suggestion

        raise InputError(f'there is no ready-made study "{name}"; {suggestion(name, studies)}')
    files = [studies[name], *studies[name].parent.glob(f"{name}-*.csv")]
    for path in files:
        if Path(path.name).exists():
            raise InputError(f"{path.name} is already here; move it, or use another folder")
    for path in files:
        Path(path.name).write_bytes(path.read_bytes())
    click.echo(f"Wrote {', '.join(path.name for path in files)}. Next: poresweep run {name}.toml")
    return 0
