"""How much memory `submit` asks Slurm for."""

import math
import os
import re

from poresweep.sweep.study.slurm import SlurmOptions

_OWN_VARIABLES = ("SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_GPU")


def with_memory(options: SlurmOptions, rank_bytes: int) -> SlurmOptions | None:
    """Add this much memory for each rank. Return None if the user has chosen an amount."""
    if options.value("mem", "mem-per-cpu", "mem-per-gpu") or any(map(os.getenv, _OWN_VARIABLES)):
        return None
    cpus = re.fullmatch(r"[1-9]\d*", options.value("cpus-per-task") or "")
    mebibytes = math.ceil(rank_bytes / 2**20 / (int(cpus[0]) if cpus else 1))
    return options.model_copy(update={"options": (*options.options, f"--mem-per-cpu={mebibytes}M")})
