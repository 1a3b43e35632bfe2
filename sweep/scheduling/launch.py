"""What the launcher says about this process, through the environment. No MPI is loaded here."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

# The launcher's name, and its variables for the rank and the size. An MPI's own launcher comes
# before srun, since it starts its helpers through srun. SLURM_NTASKS is set in a batch script too.
_LAUNCHERS = [
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec, or srun)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
]
# Other launchers give only the rank.
_SIZELESS = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")
# What an MPI's own launcher sets, and srun doesn't.
_OF_MPIRUN = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "MPI_LOCALRANKID", "PALS_RANKID")


@dataclass(frozen=True)
class Launch:
    """This says what started the process, and as which of how many ranks."""

    launcher: str = ""  # empty for a process that was started alone
    rank: int = 0
    size: int | None = 1  # None when only MPI knows


def launch() -> Launch:
    """Read from the environment how this process was started."""
    if _is_typed_into_srun_shell():
        return Launch()
    stale = outer_variables()
    numbers = {
        name: int(text)
        for name, text in os.environ.items()
        if re.fullmatch(r"\d{1,9}", text) and name not in stale
    }
    for name, rank, size in _LAUNCHERS:
        if name == "srun" and "SLURM_PTY_PORT" in os.environ:
            break  # its other tasks may be idle, and no library will look for them
        if rank in numbers and size in numbers:
            return Launch(name, numbers[rank], numbers[size])
    if _step_of("PMIX_NAMESPACE") and numbers.get("SLURM_STEP_NUM_TASKS") == 1:
        return Launch()
    for rank in _SIZELESS:
        if rank in numbers:
            return Launch("a launcher", numbers[rank], None)
    return Launch()


def outer_variables() -> set[str]:
    """Return the variables that an outer srun left for its own tasks, as in `srun --pty bash`.

    A launcher that speaks another protocol doesn't replace them, and they mislead the library.
    """
    pmix, pmi = _step_of("PMIX_NAMESPACE"), _step_of("PMI_JOBID")
    if _is_under_mpirun():
        stale_pmix, stale_pmi = pmix is not None, False
    elif "SLURM_PTY_PORT" in os.environ and (step := os.getenv("SLURM_STEP_ID")):
        stale_pmix, stale_pmi = pmix not in (None, step), pmi not in (None, step)
    else:
        return set()
    return {
        name
        for name in os.environ
        if (stale_pmix and re.match("PMIX_(?!MCA_)", name))
        or (stale_pmi and re.fullmatch("PMI_(JOBID|RANK|SIZE|FD)", name))
    }


def _step_of(variable: str) -> str | None:
    """Return the step of srun that a variable names, as "slurm.pmix.JOB.STEP" or "JOB.STEP"."""
    found = re.fullmatch(r"(?:slurm\.pmix\.)?\d+\.(\d+)", os.getenv(variable, ""))
    return found[1] if found else None


def _is_under_mpirun() -> bool:
    return any(name in os.environ for name in _OF_MPIRUN)


def _is_typed_into_srun_shell() -> bool:
    """Tell whether this process was typed into the shell of `srun --pty`.

    It then runs once, although it inherits a rank's variables.
    """
    if "SLURM_PTY_PORT" not in os.environ or _is_under_mpirun():
        return False
    if os.getenv("SLURM_PROCID", "0") != "0":
        return False  # only the first task has the terminal
    if hasattr(sys, "ps1"):
        return True  # at Python's own prompt
    try:
        # A shell with a prompt gives each command a process group of its own, and a script doesn't.
        return os.getpgid(int(os.environ["SLURM_TASK_PID"])) != os.getpgrp()
    except (KeyError, OSError, ValueError):
        return True


def wheel_launcher() -> Path | None:
    """Find the mpiexec of the `mpich` wheel. Where that is installed, no other MPI is loaded."""
    from importlib import metadata

    try:
        files = metadata.files("mpich") or []
    except metadata.PackageNotFoundError:
        return None
    found = (Path(file.locate()) for file in files if file.name == "mpiexec")
    return next((path.parent.resolve() / path.name for path in found), None)


def would_abort(vendor: str, version: tuple[int, ...], build: str) -> bool:
    """Tell whether this library can't speak to the launcher, and would kill the process.

    The answer is yes only when that is sure, since clusters build their MPIs in many ways.
    """
    pmix = "PMIX_RANK" in os.environ
    if vendor == "MPICH" and pmix and "PMI_RANK" not in os.environ:
        foreign = "OMPI_COMM_WORLD_RANK" in os.environ and "pmix" not in build.lower()
        return foreign or wheel_launcher() is not None
    if vendor == "Open MPI" and not pmix and "SLURM_STEP_NUM_TASKS" in os.environ:
        try:
            info = subprocess.check_output(["ompi_info", "--parsable"], text=True, timeout=60)
        except (OSError, subprocess.SubprocessError):
            return False
        same = f"ompi:version:full:{'.'.join(map(str, version))}" in info
        return same and not re.search("^mca:pmix:(s1|s2|cray):", info, re.MULTILINE)
    return False
