"""What the batch script of a chain runs. Scripts in queues and in users' folders name this module,
so it stays here, with its options.
"""

import os
import sys
from pathlib import Path

import click

from poresweep.jobs.commands.options import checkpoint_option
from poresweep.jobs.slurm import names
from poresweep.jobs.slurm.chain_job import ChainJob
from poresweep.jobs.slurm.launching import launcher_words
from poresweep.sweep.request import Request


@click.command()
@click.argument("script", type=click.Path(path_type=Path))
@click.option("--launcher", required=True)
@click.option("--store", type=click.Path(path_type=Path), required=True)
@click.option("--set", "overrides", multiple=True)
@click.option("--only", multiple=True)
@click.option("--redo", multiple=True)
@checkpoint_option
def main(
    script: Path, launcher: str, store: Path, checkpoint_every: float, **chosen: tuple[str, ...]
) -> None:
    """Be one job of the chain that SCRIPT makes. The study is on the standard input."""
    if not (job := os.getenv("SLURM_JOB_ID")):
        raise click.UsageError("this script is for sbatch; without Slurm, use `poresweep run`")
    request = Request(names.folder(store) / "study.toml", store, **chosen)
    this_job = ChainJob(job, script, request, launcher_words(launcher), checkpoint_every)
    sys.exit(this_job.serve(sys.stdin.buffer.read()))


if __name__ == "__main__":
    main()
