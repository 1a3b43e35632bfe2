"""Intel MPI under Slurm. Its mpirun is a shell script, which dies of USR1 and passes nothing on."""

import pytest

from support.batch import sleepy_study, until
from support.cluster import OFTEN, PLAIN_SCRIPT, assert_equals_one_run, hurry, log_of, saving
from support.jobs import assert_same_results, checkpoints

pytestmark = pytest.mark.cluster


@pytest.fixture
def intel(cluster, intel_python):
    """A cluster whose `poresweep` and `mpirun` are those of Intel MPI's environment."""
    command = intel_python.with_name("poresweep")
    command.write_text(f'#!/bin/sh\nexec {intel_python} -m poresweep "$@"\n')
    command.chmod(0o755)
    cluster.env["PATH"] = f"{intel_python.parent}:{cluster.env['PATH']}"
    cluster.env |= {"I_MPI_ROOT": str(intel_python.parents[1]), "I_MPI_FABRICS": "shm"}
    assert "Intel" in cluster.run("mpirun", "--version")
    return cluster


def test_two_ranks_write_what_one_process_does(intel, real_study, one_process, tmp_path):
    said = intel.run("mpirun", "-n", 2, "poresweep", "run", real_study, "--store", "two.zarr")
    assert "on 2 ranks" in said
    assert_same_results(tmp_path / "two.zarr", one_process)


def test_a_chain_saves_on_the_warning_and_goes_on(intel, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    intel.run("poresweep", "submit", study, *OFTEN, "--launcher", "mpirun")
    saving(study)
    hurry(study)
    intel.run("scancel", "--batch", "--signal=USR1", 1)
    assert intel.drain() == ["COMPLETED", "COMPLETED", "CANCELLED"]
    assert (log_of(study).count("on 2 ranks"), log_of(study).count("Stopping on SIGUSR1")) == (2, 1)
    assert_equals_one_run(study)


def test_a_chain_saves_in_time_though_no_warning_comes(intel, tmp_path):
    study, script = sleepy_study(tmp_path / "long.toml", 600), tmp_path / "mine.sh"
    flags = ("--tasks", 2, "--launcher", "mpirun", "--time", 2, "--warning", "40s", "--dry-run")
    script.write_text(intel.run("poresweep", "submit", study, *flags))
    intel.run("sbatch", "--signal=B:CONT@1", script)
    until(lambda: "goes on" in log_of(study) or "chain ends" in log_of(study))
    assert "Stopping on the time limit" in log_of(study)
    assert "goes on from here" in log_of(study)


def test_a_cancel_saves(intel, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    intel.run("poresweep", "submit", study, "--tasks", 2, "--launcher", "mpirun")
    until(lambda: "points, about" in log_of(study))
    intel.run("scancel", 1)
    assert intel.drain() == ["CANCELLED", "CANCELLED"]
    assert len(checkpoints(study.with_suffix(".zarr"))) == 2


def test_the_plain_script_saves_in_time(intel, tmp_path):
    study, script = sleepy_study(tmp_path / "long.toml", 600), tmp_path / "mine.sh"
    script.write_text(PLAIN_SCRIPT.read_text().replace("srun --kill-on-bad-exit", "mpirun"))
    intel.run("sbatch", "--ntasks=2", "--time=1", "--signal=B:USR1@10", script, study)
    assert intel.drain() == ["FAILED"]
    assert "Stopping on the time limit" in (tmp_path / "poresweep-1.log").read_text()
    assert len(checkpoints(study.with_suffix(".zarr"))) == 2
