"""`poresweep paper`."""

from collections.abc import Sequence
from pathlib import Path

import click

from poresweep.errors import InputError
from poresweep.jobs import text
from poresweep.jobs.analysing import analysing
from poresweep.jobs.commands.options import checkpoint_option, time_limit_option
from poresweep.jobs.commands.run import run_with_progress
from poresweep.jobs.paper import names, request
from poresweep.sweep.outcome import WORK_LEFT
from poresweep.sweep.request import Request
from poresweep.sweep.scheduling.launch import launch
from poresweep.sweep.stopping import Stop
from poresweep.sweep.systems import require_posix


@click.command(short_help="Reproduce the paper's figures.")
@click.argument("figures", nargs=-1)
@click.option("--quick", is_flag=True, help="Smaller samples, faster ramps and coarser grids.")
@click.option("--plan", is_flag=True, help="Only estimate the cost of what is left.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, file_okay=False),
    default="paper",
    show_default=True,
    metavar="FOLDER",
    help="For the stores, the figures and the table of numbers.",
)
@time_limit_option
@checkpoint_option
def paper(
    figures: Sequence[str],
    quick: bool,
    plan: bool,
    output: Path,
    time_limit: float | None,
    checkpoint_every: float,
) -> int:
    """Compute and draw FIGURES, such as 4 14 channels, or all of them, alone or under mpirun.

    The paper is Handford, Dear, Pérez-Reche and Taraskin, Phys. Rev. E 90, 012144 (2014).
    Repeating the command goes on where it stopped.
    """
    stop = Stop(time_limit)
    chosen = dict.fromkeys(map(_study_name, figures or names()))
    requests = {name: request(name, output, quick=quick) for name in chosen}
    if plan:
        costs = _costs(requests)  # on every rank, for one that fails alone waits for the others
        if launch().rank == 0:
            click.echo(costs)
        return 0

    require_posix("`paper`")
    stop.listen()
    output.mkdir(parents=True, exist_ok=True)
    status = 0
    for job in requests.values():
        status = max(status, run_with_progress(job, stop, checkpoint_every))
        if status == WORK_LEFT:
            return status
    if launch().rank == 0:
        status = _draw(requests, output, quick, stop) or status
    return status


def _study_name(given: str) -> str:
    """Return the study of a figure, which may be typed as 4, 04, fig4 or fig04.toml."""
    name = given.lower().removesuffix(".toml").removeprefix("fig")
    if name.isdecimal():
        name = f"fig{int(name):02}"
    if name in ("fig01", "fig13"):
        raise InputError(f"figure {given} is a sketch, with nothing to compute")
    if name not in names():
        known = ", ".join(name.removeprefix("fig").lstrip("0") for name in names())
        raise InputError(f'there is no figure "{given}"; choose from {known}')
    return name


def _costs(requests: dict[str, Request]) -> str:
    """Lay out what is left of each study as a table."""
    from poresweep.sweep.planning import plan

    plans = {name: plan(job) for name, job in requests.items()}
    rows: list[list[object]] = [["study", "core-hours", "longest slice (h)", "most ranks"]]
    for name, found in plans.items():
        longest = found.longest_slice_hours
        rows.append([name, text.hours(found.core_hours), text.hours(longest), found.most_ranks])
    total = sum(found.core_hours for found in plans.values())
    return text.table([*rows, ["all", text.hours(total), "", ""]])


def _draw(requests: dict[str, Request], output: Path, quick: bool, stop: Stop) -> int:
    """Draw the figures, write the table of numbers, and return the exit status."""
    from poresweep.jobs.paper.drawing import draw
    from poresweep.jobs.paper.numbers import table

    with analysing():
        for name, job in requests.items():
            if stop.reason:
                click.echo(f"Stopped by {stop.reason}. Repeat the command to draw the figures.")
                return WORK_LEFT
            click.echo(f"Drew {draw(name, job.store_path)}.")
        stores = {name: request(name, output, quick=quick).store_path for name in names()}
        numbers = output / ("numbers-quick.md" if quick else "numbers.md")
        numbers.write_text(table(stores), encoding="utf-8")
    click.echo(f"Wrote {numbers}.")
    return 0
