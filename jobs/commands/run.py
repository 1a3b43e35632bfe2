"""`poresweep run`."""

import click

from poresweep.jobs.commands.options import checkpoint_option, request_options, time_limit_option
from poresweep.sweep.request import Request
from poresweep.sweep.scheduling.launch import launch
from poresweep.sweep.stopping import Stop
from poresweep.sweep.systems import require_posix


@click.command(short_help="Compute what the store lacks of a study.")
@request_options
@time_limit_option
@checkpoint_option
def run(request: Request, time_limit: float | None, checkpoint_every: float) -> int:
    """Compute what the store lacks of STUDY, alone or under mpirun or srun.

    A first run, a resume and an extension are all this command.
    """
    require_posix("`run`")
    stop = Stop(time_limit)
    stop.listen()
    return run_with_progress(request, stop, checkpoint_every)


def run_with_progress(request: Request, stop: Stop, checkpoint_every: float) -> int:
    """Run a job with its log and its closing line, and return the exit status."""
    from poresweep.jobs.progress import display, summary
    from poresweep.sweep.runner import execute

    with display() as show:
        outcome = execute(request, stop, checkpoint_every, show)
    if launch().rank == 0:
        click.echo(summary(outcome))
    return outcome.exit_status
