"""What the launcher's variables say."""

import os

import pytest

from poresweep.sweep.scheduling import launch as launching
from poresweep.sweep.scheduling.launch import launch, would_abort

STEP = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_ID": "0"}
SHELL = STEP | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "6000", "SLURM_TASK_PID": "99999999"}
PMI = {"PMI_RANK": "0", "PMI_SIZE": "4", "PMI_JOBID": "7.0"}
PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}
# `srun --mpi=pmix`, typed into the shell.
INNER_PMIX = STEP | {"SLURM_STEP_ID": "1", "PMIX_RANK": "1", "PMIX_NAMESPACE": "slurm.pmix.7.1"}
MPIRUN = {"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "8", "PMIX_RANK": "2"}


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        ({}, 0, 1),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, 0, 1),  # a batch script
        (STEP, 1, 4),
        (STEP | MPIRUN, 2, 8),
        (SHELL, 0, 1),
        (SHELL | PMI, 0, 1),
        (SHELL | PMIX, 0, 1),
        (SHELL | PMIX | MPIRUN, 2, 8),
        (SHELL | PMI | {"MPI_LOCALRANKID": "0"}, 0, 4),  # mpiexec, typed into the shell
        (SHELL | PMI | {"SLURM_TASK_PID": str(os.getpid())}, 0, 4),  # srun --pty poresweep
        (SHELL | PMI | INNER_PMIX, 1, None),
        ({"PMIX_RANK": "3"}, 3, None),
    ],
)
def test_rank_and_size(monkeypatch, variables, rank, size):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.delattr("sys.ps1", raising=False)
    assert (launch().rank, launch().size) == (rank, size)


@pytest.mark.parametrize(
    ("variables", "build", "wheel", "aborts"),
    [
        (MPIRUN, "--with-device=ch4", None, True),
        (MPIRUN, "--with-pmix=/usr", None, False),
        (STEP | {"PMIX_RANK": "1"}, "", "mpiexec", True),
        (STEP | {"PMIX_RANK": "1"}, "CRAY MPICH", None, False),
        (STEP | {"PMI_RANK": "1"}, "", "mpiexec", False),
    ],
)
def test_mpich_is_refused_only_when_sure(monkeypatch, variables, build, wheel, aborts):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(launching, "wheel_launcher", lambda: wheel)
    assert would_abort("MPICH", (5, 0, 2), build) == aborts


@pytest.mark.parametrize(
    ("version", "component", "aborts"),
    [("4.1.4", "ext3x", True), ("4.1.4", "s2", False), ("3.0.0", "ext3x", False)],
)
def test_open_mpi_is_refused_only_when_sure(monkeypatch, version, component, aborts):
    info = f"ompi:version:full:{version}\nmca:pmix:{component}:version:x\n"
    monkeypatch.setattr(os, "environ", STEP)
    monkeypatch.setattr("subprocess.check_output", lambda *_, **__: info)
    assert would_abort("Open MPI", (4, 1, 4), "") == aborts
