"""Slurm's commands as shell scripts over a folder. A job runs when a test starts it."""

import os

from support.batch import with_toys
from support.jobs import Job

_COMMANDS = {
    "sbatch": """
        if [ -e refusal ]; then cat refusal >&2; exit 1; fi
        for script; do :; done
        if [ -e no-memory ] && grep -q "^#SBATCH --mem" "$script"; then
            echo "Memory is not for asking" >&2; exit 1
        fi
        id=$(($(ls scripts | wc -l) + 1))
        cp "$script" scripts/$id; echo "$@" >arguments-$id; env >environment-$id
        echo "$id PENDING $(echo "$@" | grep -o 'afterany:[0-9:]*')(unfulfilled)" >queue/$id
        if [ -e mute ]; then echo "Socket timed out" >&2; exit 1; fi
        echo "Welcome to 2 clusters"; echo "$id;cluster"
    """,
    "squeue": "cat queue/* 2>/dev/null; true",
    "scancel": "[ ! -e busy ] && cd queue && rm -f $@",
    "scontrol": "cat shown-$4",
    "sacct": 'cat "accounts-${2#*=}"',
    "sinfo": "cat reasons",
    "srun": 'while [ "${1#-}" != "$1" ]; do shift; done; exec "$@"',
}


class FakeSlurm:
    def __init__(self, folder, monkeypatch):
        self.folder = folder
        for name in ("bin", "queue", "scripts"):
            (folder / name).mkdir(parents=True)
        for name, body in _COMMANDS.items():
            (folder / "bin" / name).write_text(f"#!/bin/sh\ncd '{folder}'\n{body}\n")
            (folder / "bin" / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder / 'bin'}:{os.environ['PATH']}")

    def queue(self):
        return sorted(int(path.name) for path in (self.folder / "queue").iterdir())

    def read(self, name):
        return (self.folder / name).read_text()

    def refuse(self, reason):
        (self.folder / "refusal").write_text(reason)

    def accept(self):
        (self.folder / "refusal").unlink()

    def suffer(self, fault):
        """When "mute", sbatch queues a job and fails. When "busy", scancel fails.

        With "no-memory", sbatch refuses a script that asks for memory.
        """
        (self.folder / fault).touch()

    def show(self, job, fields):
        """What scontrol says of a job from now on."""
        (self.folder / f"shown-{job}").write_text(f"JobId={job} JobName=any {fields} Requeue=0\n")

    def drop(self, job, shown="", accounted=""):
        """A job leaves the queue without having run."""
        (self.folder / "queue" / str(job)).unlink()
        (self.folder / f"accounts-{job}").write_text(accounted)
        if shown:
            self.show(job, shown)

    def mark_running(self, job):
        (self.folder / "queue" / str(job)).write_text(f"{job} RUNNING (null)\n")

    def start(self, job, **env):
        """The running job, which has left the queue. Its process is the batch script's."""
        (self.folder / "queue" / str(job)).unlink()
        env |= {"SLURM_JOB_ID": str(job), **with_toys(self.folder / "toys")}
        return Job(wrapper=["bash", self.folder / "scripts" / str(job)], env=env)

    def run(self, job, **env):
        with self.start(job, **env) as running:
            running.wait()
        assert "Traceback" not in running.err
        return running
