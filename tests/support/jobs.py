"""Real `poresweep` processes, and comparisons of the stores that they write."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import psutil
import xarray as xr

MPIEXEC = Path(sys.executable).with_name("mpiexec")
PATIENCE = 300


class Job:
    """The command in a session of its own. On leaving `with`, nothing of it is left running."""

    def __init__(
        self, *arguments, ranks=0, toys=False, env=None, cwd=None, wrapper=(), module=None
    ):
        module = module or ("support.toy" if toys else "poresweep")
        launcher = [MPIEXEC, "-n", ranks] if ranks else []
        command = [*wrapper, *launcher, sys.executable, "-m", module, *arguments]
        self.process = subprocess.Popen(
            list(map(str, command)),
            env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[1]), **(env or {})},
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self._known = {psutil.Process(self.process.pid)}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def members(self):
        """Every process of the job. A launcher gives each rank a session of its own."""
        for member in list(self._known):
            with contextlib.suppress(psutil.Error):
                self._known.update(member.children(recursive=True))
        return sorted(self._known, key=lambda member: member.pid)

    def ranks(self):
        """By rank."""
        found = {}
        for member in self.members():
            with contextlib.suppress(psutil.Error, KeyError):
                found[int(member.environ()["PMI_RANK"])] = member
        return found

    def signal_all(self, number):
        for member in self.members():
            with contextlib.suppress(psutil.Error):
                member.send_signal(number)

    def suspend(self):
        """A process may still run for a moment after the signal was sent."""
        self.signal_all(signal.SIGSTOP)
        self.until(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)

    def kill(self):
        self.signal_all(signal.SIGSTOP)  # so that none starts a child unseen
        self.signal_all(signal.SIGKILL)
        return self.wait()

    def wait(self):
        if not hasattr(self, "out"):
            self.out, self.err = self.process.communicate(timeout=PATIENCE)
            self.status = self.process.returncode
        return self

    def until(self, condition):
        """Wait for something that the running job will bring about."""
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.poll() is None, f"ended first: {self.wait().out} {self.err}"
            assert time.monotonic() < deadline
            time.sleep(0.01)


def poresweep(*arguments, expect=0, **options):
    """Run the command to its end."""
    with Job(*arguments, **options) as job:
        job.wait()
    assert job.status == expect, job.out + job.err
    assert "Traceback" not in job.out + job.err
    return job


def checkpoints(store):
    return sorted(Path(store).glob(".poresweep/checkpoints/*/*.npz"))


def opened(store, run):
    """A run as plain xarray opens it, which must be without a warning."""
    with warnings.catch_warnings(action="error"):
        return xr.open_zarr(store, group=run, chunks=None).load()


def chunk_files(store):
    """The bytes of every chunk: results, flags and coordinates."""
    return {str(p.relative_to(store)): p.read_bytes() for p in Path(store).glob("[!.]*/*/c*")}


def assert_same_results(one, other):
    first, second = chunk_files(one), chunk_files(other)
    assert first.keys() == second.keys()
    assert len(first) > 0
    assert [name for name in first if first[name] != second[name]] == []


def flip_bit(path, at=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if at is None else at] ^= 4
    path.write_bytes(content)
