"""Commands whose output has nowhere to go."""

import contextlib
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from poresweep.jobs import progress
from poresweep.sweep import run
from poresweep.sweep.scheduling.coordinator import Progress, RunningSlice
from support.jobs import PATIENCE, opened, poresweep

needs_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
FULL = pytest.param(">/dev/full 2>&1", marks=needs_full)


def redirected(redirection):
    return {"wrapper": ["sh", "-c", f'exec "$@" {redirection}', "sh"], "toys": True}


@pytest.mark.parametrize("redirection", [">&- 2>&- <&-", FULL])
def test_run_does_its_work_without_a_log(study, store, redirection):
    poresweep("run", study, **redirected(redirection))
    assert opened(store, "walk").done.all()
    poresweep("run", study, "--time-limit=soon", expect=2, **redirected(redirection))


def into_a_pipe_with_no_reader(*arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        ended = subprocess.run(
            [sys.executable, "-m", "support.toy", *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])},
            stdout=pipe,
            stderr=subprocess.PIPE,
            timeout=PATIENCE,
            check=False,
        )
    return ended.returncode, ended.stderr


def test_a_reader_that_has_left_ends_a_watch_but_no_work(study, store):
    run(study, only="scan")
    assert into_a_pipe_with_no_reader("status", store, "--watch") == (0, b"")
    assert into_a_pipe_with_no_reader("run", study) == (0, b"")
    assert opened(store, "walk").done.all()


@needs_full
def test_an_answer_that_is_lost_on_a_full_disk_is_an_error():
    job = poresweep("new", expect=1, **redirected(">/dev/full"))
    assert job.err == "poresweep: can't write the output: No space left on device\n"


@pytest.mark.parametrize("launched", [False, True])
def test_a_launchers_terminal_gets_no_bar(monkeypatch, launched):
    if launched:
        monkeypatch.setenv("OMPI_COMM_WORLD_RANK", "0")
        monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("rich._console", None, raising=False)
    monkeypatch.setattr(progress, "_FIRST_GAP", 0)
    screen, terminal = pty.openpty()
    with os.fdopen(terminal, "w") as stdout, contextlib.redirect_stdout(stdout):
        with progress.display() as show:
            show(Progress(834, 0, 0, 0.25, 30, 30, 1, [RunningSlice(0, "mc", 128, 0.5)]))
        print("end", flush=True)
        shown = b""
        while b"end" not in shown:
            shown += os.read(screen, 9999)
    os.close(screen)
    assert b"64 of 834 points (0 stored)" in shown
    assert (b"\x1b[" in shown) != launched
