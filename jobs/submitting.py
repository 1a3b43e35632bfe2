"""`poresweep submit`."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from poresweep.jobs import chain, slurm
from poresweep.jobs.options import checkpoint_option, request_options
from poresweep.sweep.errors import BadKey, InputError
from poresweep.sweep.request import Request
from poresweep.sweep.systems import require_posix

if TYPE_CHECKING:
    from poresweep.sweep.study.slurm import SlurmOptions


@click.command(short_help="Queue a study as a chain of Slurm jobs.")
@request_options
@click.option("--nodes", type=int, metavar="N", help="The number of nodes.")
@click.option("--tasks", type=int, metavar="N", help="The number of ranks, on all nodes together.")
@click.option("--time", metavar="TIME", help="The limit of one job: 3h, 90, 4:00:00 or 2-12.")
@click.option("--warning", metavar="TIME", help="How long before that limit a job saves and ends.")
@click.option("--partition", metavar="NAME", help="Slurm's partition.")
@click.option("--account", metavar="NAME", help="The account to charge.")
@click.option("--module", "modules", metavar="NAME", multiple=True, help="A module to load.")
@click.option("--launcher", metavar="COMMAND", help="What starts the ranks; by default, srun.")
@click.option(
    "--option", "options", metavar="--NAME=VALUE", multiple=True, help="Another option of sbatch."
)
@checkpoint_option
@click.option("--dry-run", is_flag=True, help="Print the batch script, and do nothing.")
def submit(request: Request, checkpoint_every: float, dry_run: bool, **flags: Any) -> int:
    """Check STUDY, and queue a job that goes on in new jobs until the study is done.

    A flag replaces the key of the same name in the study's [slurm] table.
    """
    from poresweep.jobs.batch_script import batch_script, launcher, log_file
    from poresweep.sweep.planning import plan
    from poresweep.sweep.preparing import restore_metadata
    from poresweep.sweep.store.lease import running_job
    from poresweep.sweep.survey import opened

    require_posix("`submit`")
    study, store, _ = opened(request)
    options = _with_flags(study.source.tables.get("slurm", {}), flags)
    script = batch_script(study.source, request, options, checkpoint_every)
    if dry_run:
        click.echo(script, nl=False)
        return 0
    _require_programs(launcher(options), options)
    name = chain.job_name(store.path)
    _refuse_queued(store.path, slurm.jobs_named(name))
    if owner := running_job(store):
        raise InputError(
            f"{store.path}: a job is writing this store ({owner}); wait for it, or stop it"
        )
    if lost := restore_metadata(request):
        click.echo(f"{lost[0]}; the store's metadata has been restored.")
    work = plan(request, calibrate=False)
    if not work.points_left:
        click.echo(f"{store.path}: complete, so nothing was submitted.")
        return 0
    job = _queue(script, store.path.resolve())
    click.echo(f"Submitted job {job}: {work.points_left:,} of {work.points:,} points to compute.")
    click.echo(f"Log: {log_file(store.path.resolve())}\nTo stop the chain: scancel -n {name}")
    for note in (*_notes(options, work.slices_left), *work.warnings):
        click.echo(f"Note: {note}.")
    return 0


def _with_flags(table: dict[str, Any], flags: dict[str, Any]) -> "SlurmOptions":
    from poresweep.sweep.study.slurm import SlurmOptions

    given = {key: value for key, value in flags.items() if value not in (None, ())}
    try:
        return SlurmOptions.read(table | given)
    except BadKey as fault:
        key = fault.key.partition(".")[0]
        flag = {"modules": "module", "options": "option"}.get(key, key)
        where = f"--{flag}" if key in given else f"slurm.{key}"
        raise InputError(f"{where}: {fault.problem}") from None


def _require_programs(launcher: str, options: "SlurmOptions") -> None:
    if not shutil.which("sbatch"):
        raise InputError(
            "there is no sbatch here; submit on a login node of a Slurm cluster, "
            "use `poresweep run`, or see the script with --dry-run"
        )
    program = chain.launcher_words(launcher)[0]
    if not (options.modules or shutil.which(program)):
        raise InputError(
            f"the launcher {program} is not found; give its path, or name its module in [slurm]"
        )


def _refuse_queued(store: Path, jobs: list[dict[str, str]]) -> None:
    if jobs:
        listed = ", ".join(f"job {job['id']} is {job['state'].lower()}" for job in jobs)
        raise InputError(
            f"{store}: is already in the queue ({listed}); "
            f"wait, or stop that chain with `scancel -n {chain.job_name(store)}`"
        )


def _queue(script: str, store: Path) -> str:
    """Submit the script. If Slurm refuses it, a store that is new is taken away again."""
    path = chain.folder(store) / "job.sbatch"
    new = [folder for folder in path.parents if not folder.exists()]
    chain.write_whole(path, script.encode())
    try:
        job = slurm.submit(path)
    except slurm.SlurmError as error:
        with contextlib.suppress(slurm.SlurmError):  # sbatch can time out, and yet have queued it
            if queued := slurm.jobs_named(chain.job_name(store)):
                return queued[0]["id"]
        path.unlink()
        with contextlib.suppress(OSError):
            for folder in new:
                folder.rmdir()
        raise InputError(f"{error}; check [slurm] and the flags against --dry-run") from None
    # Of two submissions at the same moment, the later one gives way.
    with contextlib.suppress(slurm.SlurmError):
        queued = slurm.jobs_named(chain.job_name(store))
        if earlier := [other for other in queued if int(other["id"]) < int(job)]:
            slurm.cancel(job)
            _refuse_queued(store, earlier)
    return job


def _notes(options: "SlurmOptions", slices: int) -> Iterator[str]:
    if not (options.tasks or any(option.startswith("--ntasks-per") for option in options.options)):
        yield "Slurm starts one rank a node; ask for more with --tasks"
    if options.tasks and options.tasks > slices:
        yield f"{options.tasks - slices:,} of the ranks will have no slice; lower --tasks"
