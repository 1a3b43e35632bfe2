"""A real Slurm for one test, and what tests ask of a chain's work."""

import contextlib
import os
import pty
import select
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from poresweep import jobs
from support.batch import PATIENCE, until, with_toys
from support.jobs import assert_same_results, checkpoints, poresweep

PLAIN_SCRIPT = Path(jobs.__file__).with_name("poresweep.sbatch")
OFTEN = ("--tasks", 2, "--checkpoint-every", "1s")


class Cluster:
    """The Slurm of slurm.sh, which lives until its standard input closes.

    The settings are lines of slurm.conf, and `without` names programs that compute nodes lack.
    """

    def __init__(self, folder, *settings, nodes=1, without=()):
        options = ["--nodes", str(nodes)]
        options += [word for setting in settings for word in ("--set", setting)]
        options += [word for program in without for word in ("--without", program)]
        script = Path(__file__).parents[1] / "cluster" / "slurm.sh"
        self._process = subprocess.Popen(
            [script, *options, "sh", "-c", "echo $SLURM_CONF; cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self._configuration = self._process.stdout.readline().strip()
        assert self._configuration, "Slurm did not start"
        (unshare,) = psutil.Process(self._process.pid).children()
        (self._init,) = unshare.children()
        self._folder = folder
        self.env = {**os.environ, "SLURM_CONF": self._configuration, **with_toys(folder / "toys")}
        self.env["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"

    def close(self):
        self._process.communicate(timeout=PATIENCE)

    def _on_login_node(self, *command):
        enter = ["nsenter", "--all", f"--target={self._init.pid}", f"--wdns={self._folder}"]
        return [*enter, *map(str, command)]

    def run(self, *command, expect=0):
        """All that a command on the login node prints."""
        ended = subprocess.run(
            self._on_login_node(*command),
            env=self.env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE,
        )
        assert expect is None or ended.returncode == expect, ended.stdout
        return ended.stdout

    def in_terminal(self, *command, keys=""):
        """All that a command shows on its terminal, into which these keys are typed."""
        keyboard, terminal = pty.openpty()
        streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
        command, shown = self._on_login_node(*command), b""
        with subprocess.Popen(command, env=self.env, start_new_session=True, **streams) as process:
            os.close(terminal)
            try:
                while select.select([keyboard], [], [], PATIENCE / 4)[0]:
                    shown += os.read(keyboard, 4096)
                    if keys and shown.endswith(b"# "):  # the prompt
                        os.write(keyboard, keys.encode())
                        keys = ""
                os.killpg(process.pid, signal.SIGKILL)
            except OSError:
                pass  # how a terminal says that its program has gone
            os.close(keyboard)
        assert process.returncode == 0, shown.decode()
        return shown.decode()

    def jobs(self, states="all", field="%T"):
        """By id, the state of each job, or another of squeue's fields."""
        lines = self.run("squeue", "--noheader", f"--states={states}", f"--format=%i {field}")
        return {int(line.split()[0]): line.partition(" ")[2] for line in lines.splitlines()}

    def drain(self):
        """Wait for an empty queue, and return the states of all its jobs in order."""
        until(lambda: not self.jobs("PENDING,CONFIGURING,RUNNING,COMPLETING"), pause=1)
        return [state for _, state in sorted(self.jobs().items())]

    def processes_of(self, job):
        found = []
        for process in self._init.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if process.environ().get("SLURM_JOB_ID") == str(job):
                    found.append(process)
        return found

    def crash(self, job):
        """The job's processes vanish at once, and its node is down for a moment."""
        members = self.processes_of(job)
        for process in members:
            with contextlib.suppress(psutil.Error):
                process.suspend()
        self.run("scontrol", "update", "nodename=node1", "state=down", "reason=test")
        for process in members:
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.run("scontrol", "update", "nodename=node1", "state=resume")

    def switch_off(self, node):
        """The node falls silent for good, with all that runs on it. No one tells Slurm."""
        self.run("ip", "link", "set", node, "down")
        (boot,) = (child for child in self._init.children() if node in child.cmdline())
        boot.kill()


def log_of(study):
    log = study.with_suffix(".slurm.log")
    return log.read_text() if log.exists() else ""


def computing(study, job):
    until(lambda: "to compute" in log_of(study).partition(f"Job {job}: started")[2])


def hurry(study):
    """Ranks that start from now on don't sleep."""
    with (study.parent / "toys" / "sitecustomize.py").open("a") as startup:
        startup.write("import os; os.environ['TOY_HURRIES'] = '1'\n")


def saving(study):
    until(lambda: checkpoints(study.with_suffix(".zarr")))


def assert_equals_one_run(study):
    whole = study.with_name("whole.zarr")
    poresweep("run", study, "--store", whole, "--set", "runs.walk.pace=0", toys=True)
    assert_same_results(study.with_suffix(".zarr"), whole)
