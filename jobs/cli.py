"""The `poresweep` command.

Each command imports what it needs when it runs, after its signal handlers are in place.
"""

import importlib
import os
import signal
import sys
import time

import click

from poresweep import __version__
from poresweep.errors import InputError, PoresweepError
from poresweep.jobs import streams
from poresweep.sweep.outcome import BAD_INPUT, FAILED
from poresweep.sweep.scheduling import roll_call
from poresweep.sweep.scheduling.launch import launch

# In the order of the help. Each has a module of its own name in `commands`.
_COMMANDS = (
    *("new", "plan", "run", "submit", "status"),
    *("verify", "pack", "report", "export", "paper", "doctor"),
)
_COMPUTING = ("run", "paper")  # all ranks take part, and what they print is only a log
_HELP = ["-h", "--help"]
_PATIENCE = 10.0  # seconds that a rank without MPI leaves rank 0 to speak first
_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")


class _Commands(click.Group):
    """This group imports a command only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"poresweep.jobs.commands.{cmd_name}")
        command: click.Command = getattr(module, cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": _HELP})
@click.version_option(__version__, prog_name="poresweep")
def poresweep() -> None:
    """Parameter sweeps of fluid condensation in disordered porous media.

    Exit status: 0 complete; 75 stopped with work left; 2 bad input, nothing touched;
    1 some points failed, or damage was found.
    """


def main() -> None:
    """Run the command, and turn any error that a user can mend into one line and a status."""
    # One thread a rank. It also keeps sums in one order, so that results repeat bit for bit.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS})
    streams.protect()
    command = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
    try:
        # On Windows, click would expand `*` in an expression as it does in a file's name.
        status = poresweep(prog_name="poresweep", standalone_mode=False, windows_expand_args=False)
        if command in _COMPUTING and not set(_HELP).isdisjoint(sys.argv):
            _leave_after_help()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = BAD_INPUT
    except click.ClickException as error:
        status = _complain(InputError(error.format_message()), command)
    except PoresweepError as error:
        status = _complain(error, command)
    except OSError as error:
        status = _complain(
            PoresweepError(f"{error.filename or 'a file'}: {error.strerror}"), command
        )
    except click.Abort:
        status = 128 + signal.SIGINT
    if (lost := streams.lost_output()) and command not in _COMPUTING:
        click.echo(f"poresweep: can't write the output: {lost.strerror}", err=True)
        status = status or FAILED
    sys.exit(status)


def _leave_after_help() -> None:
    """Leave after printing help. That is an error if other ranks wait for this one."""
    excuse = InputError("--help was given, so no job can begin; give all ranks the same command")
    if str(error := roll_call.withdraw(excuse)) != str(excuse):
        raise error


def _complain(error: PoresweepError, command: str | None) -> int:
    """Say an error once for all ranks, and return the exit status."""
    rank, cut_off = launch().rank, False
    if command in _COMPUTING or command not in _COMMANDS:
        error, cut_off = roll_call.withdraw(error), roll_call.is_cut_off()
    status = BAD_INPUT if isinstance(error, InputError) else FAILED
    if rank == 0:
        click.echo(f"poresweep: {error}", err=True)
    elif cut_off:
        time.sleep(_PATIENCE)  # if rank 0 has no MPI either, it says so and ends the job
        click.echo(f"poresweep: on rank {rank}: {error}", err=True)
    else:
        time.sleep(1)  # a launcher may kill rank 0 as soon as another rank ends
    if cut_off:
        roll_call.end_job(status)
    return status
