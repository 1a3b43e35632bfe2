"""What works on Windows, as far as Linux can imitate it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from poresweep.sweep import run
from support.jobs import PATIENCE

STUDY = """
# Étude: μ and ρ
[axes]
T = 1.5
mu = [-3, -2]
[fluid]
name = "nitrogen"
energy_scale = 100
[medium]
kind = "random-graph"
cells = 50
degrees = 4
[runs.theory]
method = "cavity"
[runs.mc]
method = "metropolis"
equilibrate = 20
measure = 100
"""


@pytest.fixture
def on_windows(tmp_path):
    (tmp_path / "a.toml").write_text(STUDY, encoding="utf-8")

    def said(*commands):
        """The text and the exit status of each."""
        ended = subprocess.run(
            [sys.executable, "-m", "support.windows"],
            input="\n".join(commands).encode(),
            env={
                **os.environ,
                "PYTHONPATH": str(Path(__file__).parents[1]),
                "PYTHONIOENCODING": "cp1252",
                "IMPORT_FIRST": "psutil,asyncio,numpy",
            },
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=PATIENCE,
            check=False,
        )
        text = ended.stdout.decode("cp1252")
        assert "Traceback" not in text, text
        answers = re.findall(r"(.*?)^status (\d+)\n", text, re.DOTALL | re.MULTILINE)
        return dict(zip(commands, answers, strict=True))

    return said


def test_the_analysis_works_and_the_rest_says_why_not(on_windows, tmp_path):
    run(tmp_path / "a.toml")
    working = [
        *("--help", "run --help", "paper --help", "new", "new first"),
        *("plan a.toml", "status a.zarr", "verify a.zarr", "pack a.zarr -o a.zip", "report a.zip"),
        *(f"export a.zarr --format {kind} -o {kind}" for kind in ("csv", "netcdf", "aif")),
    ]
    refused = ["run first.toml", "submit first.toml", "paper 4", "doctor", "verify a.zarr --repair"]
    answers = on_windows(*working, *refused)
    assert [answers[command] for command in working if answers[command][1] != "0"] == []
    assert "Complete." in answers["status a.zarr"][0]
    assert "Étude: μ and ρ" in (tmp_path / "a.html").read_text(encoding="utf-8")
    for command in refused:
        text, status = answers[command]
        assert (status, text.count("\n")) == ("2", 1)
        assert "needs Linux or macOS" in text
    assert not (tmp_path / "first.zarr").exists()
