"""Open MPI gives each rank a terminal, even if its own output goes to a file."""

import pytest

from support.batch import OPEN_MPI, instead, sleepy_study
from support.jobs import poresweep

pytestmark = pytest.mark.cluster


def test_a_log_gets_plain_lines(system_mpi_python, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 60, pace=0.02)
    wrapper = [*OPEN_MPI, "-n", 2, *instead(system_mpi_python)]
    options = {"toys": True, "wrapper": wrapper, "env": {"TERM": "xterm"}, "expect": 75}
    log = poresweep("run", study, "--time-limit=20s", **options).out
    assert "\x1b" not in log
    assert "points, about" in log or "stored), about" in log
