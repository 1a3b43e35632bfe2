"""What Slurm does or did to a job: how long it has left, and why it ended."""

import math
import os
import re
from enum import Enum, auto

from poresweep.errors import InputError
from poresweep.jobs.slurm import commands
from poresweep.sweep.durations import parse_duration

_STARTING = 600  # seconds, within which a job has run its prolog on all of its nodes


class Fate(Enum):
    """A fate is a reason why Slurm ends a job."""

    CANCEL = auto()
    TIME_LIMIT = auto()
    LOSS = auto()  # of a node, or to preemption


def fate(job: str) -> Fate | None:
    """Return why Slurm ends or ended a job that ran. It is None if Slurm doesn't, or can't say."""
    fields = commands.described(job)
    state, reason = fields.get("JobState"), fields.get("Reason")
    if state == "TIMEOUT" or reason == "TimeLimit":
        return Fate.TIME_LIMIT
    preempted = fields.get("PreemptTime", "")[:1].isdigit()
    if state in ("NODE_FAIL", "PREEMPTED") or reason == "NodeDown" or preempted:
        return Fate.LOSS
    if _prolog_failed(job, fields):
        return Fate.LOSS
    # Until its processes have gone, a job is COMPLETING whatever ended it.
    return Fate.CANCEL if state in ("CANCELLED", "COMPLETING") else None


def _prolog_failed(job: str, fields: dict[str, str]) -> bool:
    """Tell a failed prolog from a user's cancel. Only the drained node shows the difference."""
    # While a job is ending, its NodeList lacks the nodes that it has left.
    own = job == os.getenv("SLURM_JOB_ID")
    nodes = os.getenv("SLURM_JOB_NODELIST") if own else fields.get("NodeList")
    if not nodes or seconds(fields.get("RunTime")) > _STARTING:
        return False
    return "Prolog" in commands.ask("sinfo", "--noheader", f"--nodes={nodes}", "--format=%E")


def was_withdrawn(job: str) -> bool:
    """Tell whether someone cancelled a job that never began its work.

    A job whose prolog failed is CANCELLED too, but it was given nodes, and got no signal.
    """
    if fields := commands.described(job):
        signalled = not fields.get("ExitCode", "0:0").endswith(":0")
        return fields.get("JobState") == "CANCELLED" and (signalled or "BatchHost" not in fields)
    # The accounts, where a site keeps them, name the user who cancelled. Slurm itself is user 0.
    record = commands.ask("sacct", "-nXP", f"--jobs={job}", "--format=State,NodeList")
    return bool(re.match(r"CANCELLED( by [1-9]|.*\|None assigned)", record))


def seconds_left(job: str) -> float | None:
    """Return the seconds until a running job's time limit, or None if Slurm can't say."""
    fields = commands.described(job)
    if fields.get("TimeLimit") == "UNLIMITED":
        return math.inf
    limit = seconds(fields.get("TimeLimit"))
    return limit - seconds(fields.get("RunTime")) if limit else None


def seconds(length: str | None) -> float:
    """Read a length of time as Slurm spells it. Anything else gives 0."""
    try:
        return parse_duration(length or "")
    except InputError:
        return 0.0
