"""`poresweep submit`."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from poresweep.errors import BadKey, InputError
from poresweep.jobs import text
from poresweep.jobs.commands.options import checkpoint_option, request_options
from poresweep.jobs.slurm import names
from poresweep.jobs.slurm.launching import launcher_words
from poresweep.sweep.request import Request
from poresweep.sweep.systems import require_posix

if TYPE_CHECKING:
    from poresweep.jobs.slurm.queueing import Submission
    from poresweep.sweep.planning import Plan
    from poresweep.sweep.study.schema import Study
    from poresweep.sweep.study.slurm import SlurmOptions


@click.command(short_help="Queue a study as a chain of Slurm jobs.")
@request_options
@click.option("--nodes", type=int, metavar="N", help="The number of nodes.")
@click.option("--tasks", type=int, metavar="N", help="The number of ranks, on all nodes together.")
@click.option("--time", metavar="TIME", help="The limit of one job: 3h, 90, 4:00:00 or 2-12.")
@click.option("--warning", metavar="TIME", help="How long before that limit a job saves and ends.")
@click.option("--jobs", type=int, metavar="N", help="How many to queue now, where nodes can't.")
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
    from poresweep.jobs.slurm import queueing
    from poresweep.jobs.slurm.memory import with_memory
    from poresweep.jobs.slurm.script import batch_script, launcher
    from poresweep.sweep.planning import plan
    from poresweep.sweep.preparing import restore_metadata
    from poresweep.sweep.store.lease import running_job
    from poresweep.sweep.survey import opened

    require_posix("`submit`")
    study, store, _ = opened(request)
    _require_arrays(study, store.path)
    options = _with_flags(study.source.tables.get("slurm", {}), flags)
    plain = batch_script(study.source, request, options, checkpoint_every)
    if not dry_run:
        _require_programs(launcher(options), options)
        queueing.refuse_queued(store.path)
        if owner := running_job(store):
            raise InputError(
                f"{store.path}: a job is writing this store ({owner}); wait for it, or stop it"
            )
        if lost := restore_metadata(request):
            click.echo(f"{lost[0]}; the store's metadata has been restored.")
    work = plan(request, calibrate=False)
    sized = with_memory(options, work.memory_bytes)
    scripts = queueing.Scripts(
        plain, batch_script(study.source, request, sized, checkpoint_every) if sized else None
    )
    if dry_run:
        click.echo(scripts.acceptable(), nl=False)
    elif not work.points_left:
        click.echo(f"{store.path}: complete, so nothing was submitted.")
    else:
        path = store.path.resolve()
        _announce(queueing.queue(scripts, path, options.jobs), path, work, options)
    return 0


def _require_arrays(study: "Study", store: Path) -> None:
    """Refuse a study whose arrays only another store keeps, since the script can't hold them."""
    from poresweep.sweep.study.given_arrays import kept_path, references_in

    if not study.source.is_from_store:
        return
    for run in study.runs.values():
        references = references_in(run.tables()["medium"])
        if not all(kept_path(store, reference).exists() for reference in references):
            raise InputError(
                f"--store {store}: lacks the arrays of {study.source.name}; copy that store there "
                "first, or leave --store out"
            )


def _with_flags(table: dict[str, Any], flags: dict[str, Any]) -> "SlurmOptions":
    """Read the study's [slurm] table, with the flags in place of its keys."""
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
    """Refuse to submit where sbatch or the launcher is missing."""
    if not shutil.which("sbatch"):
        raise InputError(
            "there is no sbatch here; submit on a login node of a Slurm cluster, "
            "use `poresweep run`, or see the script with --dry-run"
        )
    program = launcher_words(launcher)[0]
    if not (options.modules or shutil.which(program)):
        raise InputError(
            f"the launcher {program} is not found; give its path, or name its module in [slurm]"
        )


def _announce(queued: "Submission", store: Path, work: "Plan", options: "SlurmOptions") -> None:
    """Say what was queued, where its log is, and how to stop it."""
    first, *others = queued.jobs
    click.echo(f"Submitted job {first}: {work.points_left:,} of {work.points:,} points to compute.")
    if others:
        click.echo(f"Waiting behind it: {', '.join(others)}")
    click.echo(f"Log: {names.log_file(store)}")
    click.echo(f"To stop the chain: scancel -n {names.job_name(store)}")
    for note in (*_notes(queued, work, options), *work.warnings):
        click.echo(f"Note: {note}.")


def _notes(queued: "Submission", work: "Plan", options: "SlurmOptions") -> Iterator[str]:
    """Yield warnings where the jobs don't suit the work."""
    if not (options.tasks or any(option.startswith("--ntasks-per") for option in options.options)):
        yield "Slurm starts one rank a node; ask for more with --tasks"
    if options.tasks and options.tasks > work.slices_left:
        yield f"{options.tasks - work.slices_left:,} of the ranks will have no slice; lower --tasks"
    if queued.memory_refused:
        yield (
            f"a rank may need {text.size(work.memory_bytes)}, which Slurm would not grant "
            f"({queued.memory_refused}), so the jobs get the site's usual memory; if that is less, "
            "choose another partition, or fewer ranks a node"
        )
    if queued.more_refused:
        yield f"Slurm took {len(queued.jobs)} of {options.jobs} jobs ({queued.more_refused})"
