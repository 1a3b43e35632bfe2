"""Which variables Slurm's commands get from the process that calls them."""

import os
import re
from collections.abc import Iterable

# What Slurm and the launchers say of one job, which would mislead the next. All else is the user's.
_OF_ONE_JOB = re.compile(
    r"""
    SLURM_(
        JOB_?.* | STEP_?(?!GRES|KILLED).* | ARRAY_.* | HET_.* | .*_HET_GROUP_\d+ | RESTART_COUNT
        | SUBMIT_.* | CLUSTER_NAME | WORKING_CLUSTER | EXPORT_ENV | GET_USER_ENV | PRIO_PROCESS
        | NNODES | NODE.* | NPROCS | NTASKS.* | TASKS_PER_NODE | THREADS_PER_CORE | TOPOLOGY_.*
        | CPUS_.* | GPUS.* | MEM_PER_.* | SHARDS_.* | TRES_.* | RLIMIT_.*
        | PROCID | LOCALID | GTIDS | TASK_PID | LAUNCH_NODE_IPADDR | SRUN_COMM_.* | PTY_.*
        | (CPU|MEM)_BIND_.* | PMIXP_.* | PMIX_MAPPING_SERV | PMI2_.*
    )
    | SLURMD_NODENAME
    | PMI_(RANK | SIZE | FD | PORT | ID | JOBID | SPAWNED | HOSTNAME | LOCAL_.* | UNIVERSE_SIZE)
    | PMI_(CONTROL_(PORT|FD) | SHARED_SECRET)
    | PMIX_(RANK | ID | NAMESPACE | HOSTNAME | VERSION | SECURITY_MODE | SYSTEM_TMPDIR)
    | PMIX_(SERVER | DSTORE | BFROP | GDS | PTL)_.*
    | OMPI_COMM_WORLD_.* | MPI_LOCAL(RANKID|NRANKS)
    """,
    re.VERBOSE,
)
# sbatch prefers a variable to a script's own line. These aren't named after their option.
_ODD_VARIABLES = {"mem": "MEM_PER_NODE", "no-requeue": "REQUEUE", "time": "TIMELIMIT"}
_BREAKING_A_CHAIN = ("ARRAY_INX", "WAIT")
# A user's filters would hide jobs, and a user's formats would garble the answer.
_SHAPING_ANSWERS = re.compile("(SQUEUE|SCANCEL|SINFO|SACCT)_.*|SLURM_TIME_FORMAT")


def for_new_job(stated: Iterable[str]) -> dict[str, str]:
    """Return the environment for sbatch and its job, whose script states these options."""
    overriding = [_ODD_VARIABLES.get(name, name.upper().replace("-", "_")) for name in stated]
    dropped = {f"SBATCH_{name}" for name in (*overriding, *_BREAKING_A_CHAIN)}
    dropped |= {f"SLURM_{name}" for name in overriding}  # which the job's srun would read
    dropped |= {name for name in ("SLURM_CPU_BIND", "SLURM_MEM_BIND") if _is_from_srun(name)}
    return {
        name: value
        for name, value in os.environ.items()
        if name not in dropped and not _OF_ONE_JOB.fullmatch(name)
    }


def for_questions() -> dict[str, str]:
    """Return the environment for every command but sbatch."""
    return {
        name: value
        for name, value in for_new_job(()).items()
        if not _SHAPING_ANSWERS.fullmatch(name)
    }


def _is_from_srun(binding: str) -> bool:
    """Tell whether srun set a variable of binding, and not the user.

    srun reads a user's wish from the variable, and writes its own step's CPUs to it. Its own value
    can be told by the further variables in which it repeats the parts.
    """
    verbosity, kind = os.getenv(f"{binding}_VERBOSE"), os.getenv(f"{binding}_TYPE", "")
    parts = os.getenv(binding, "").split(",", 1)
    return parts[0] == verbosity and parts[-1].endswith(kind + os.getenv(f"{binding}_LIST", ""))
