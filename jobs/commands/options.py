"""The arguments and options that several commands share."""

import functools
import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from poresweep.errors import InputError
from poresweep.sweep.durations import parse_duration
from poresweep.sweep.request import Request


class Duration(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """This reads an option that is a length of time, into seconds."""

    name = "time"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_duration(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


store_argument = click.argument("store", type=click.Path(path_type=Path))
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
time_limit_option = click.option(
    "--time-limit", type=Duration(), help="Save and stop after this long, such as 3h."
)
checkpoint_option = click.option(
    "--checkpoint-every",
    type=Duration(),
    default="10m",
    show_default=True,
    help="How often a running slice is saved.",
)


def request_options(command: Callable[..., int]) -> Callable[..., int]:
    """Add STUDY and the options that choose its work, and pass them on as one `Request`."""

    @click.argument("study")
    @click.option("--store", metavar="DIR", help="By default, the study's name with .zarr.")
    @click.option(
        "--set",
        "overrides",
        metavar="KEY=VALUE",
        multiple=True,
        help="Override a key of the study, such as medium.cells=1e5.",
    )
    @click.option("--only", metavar="RUN", multiple=True, help="Compute just this run.")
    @click.option("--redo", metavar="RUN", multiple=True, help="Restart a run that has changed.")
    @functools.wraps(command)
    def with_request(**options: Any) -> int:
        request = Request(**{name: options.pop(name) for name in Request.__annotations__})
        return command(request, **options)

    return with_request


def echo_json(record: Any, **more: Any) -> None:
    """Print a dataclass's fields, and any more, as JSON. Scripts rely on their names."""
    click.echo(json.dumps(asdict(record) | more, indent=2))
