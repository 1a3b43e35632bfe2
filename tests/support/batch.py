"""Studies for batch jobs, whose work is sleep, so that a job can reach its limit on no CPU."""

import os
import time
from pathlib import Path

from support.toy import TOYS

PATIENCE = 400
OPEN_MPI = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"]

SLEEPY = """
[axes]
T = 1.0
mu = [-1, 0]

[medium]
kind = "random-graph"
cells = 100
degrees = {{ 4 = 1 }}

[runs.walk]
method = "walk"
replicas = 2
steps = {steps}
pace = {pace}
"""


def sleepy_study(path, seconds, pace=0.1):
    """Two slices that take this long each."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(SLEEPY.format(steps=round(seconds / pace), pace=pace))
    return path


def deadly_study(path):
    """Its largest slice, at T = 9, claims much memory and would go first. TOY_DIES can name it."""
    sleepy_study(path, 0.1)
    other = '[runs.large]\nmethod = "walk"\nsteps = 9\npace = 0.1\nmemory = 4e8\naxes = { T = 9.0 }'
    path.write_text(f"{path.read_text()}\n{other}\n")
    return path


def with_toys(folder):
    """Variables under which every Python process knows the toy methods."""
    folder.mkdir(exist_ok=True)
    (folder / "sitecustomize.py").write_text(
        f"from poresweep.sweep.methods import METHODS\nMETHODS.update({TOYS!r})\n"
    )
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parents[1])])}


def until(condition, pause=0.1):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause)
    return result


def instead(python):
    """The end of a `Job`'s wrapper that puts this Python in place of the tests' own."""
    return ["sh", "-c", 'shift; exec "$0" "$@"', python]
