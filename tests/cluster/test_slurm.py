"""`poresweep submit` against a real Slurm."""

import json
import re

import pytest

from support.batch import sleepy_study, until
from support.cluster import (
    OFTEN,
    PLAIN_SCRIPT,
    assert_equals_one_run,
    computing,
    hurry,
    log_of,
    saving,
)
from support.jobs import assert_same_results, checkpoints, opened

pytestmark = pytest.mark.cluster


def test_a_study_finishes_over_chained_jobs(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    written = study.read_text()
    cluster.run("poresweep", "submit", study, "--tasks", 2, "--time", 2, "--warning", "40s")
    study.write_text("an edit that no job may see")
    computing(study, 2)
    hurry(study)
    assert cluster.drain() == ["COMPLETED"] * 3 + ["CANCELLED"]
    assert log_of(study).count("Stopping on SIGUSR1") == 2
    assert log_of(study).endswith("the chain ends: the study is complete.\n")
    study.write_text(written)
    assert_equals_one_run(study)
    assert "nothing was submitted" in cluster.run("poresweep", "submit", study)


@pytest.mark.parametrize("by", ["id", "name"])
def test_a_cancel_ends_the_chain(cluster, tmp_path, by):
    study = sleepy_study(tmp_path / "long.toml", 600, pace=12)  # so that saving takes seconds
    store = study.with_suffix(".zarr")
    said = cluster.run("poresweep", "submit", study, "--tasks", 2)
    until(lambda: "points, about" in log_of(study))
    queue = json.loads(cluster.run("poresweep", "status", store, "--json"))["queue"]
    assert queue == [{"id": "1", "state": "RUNNING"}, {"id": "2", "state": "PENDING"}]
    assert "already in the queue" in cluster.run("poresweep", "submit", study, expect=2)
    cluster.run(*(["scancel", 1] if by == "id" else re.search("scancel.*", said)[0].split()))
    assert cluster.drain() == ["CANCELLED", "CANCELLED"]
    assert "Job 2: started" not in log_of(study)
    assert "the chain ends: it was cancelled" in log_of(study)
    assert len(checkpoints(store)) == 2


def test_a_cancel_of_a_job_that_still_waits_ends_the_chain(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    cluster.run("scontrol", "update", "partition=main", "state=down")
    cluster.run("poresweep", "submit", study)
    cluster.run("scancel", 1)
    assert "Submitted job 3" in cluster.run("poresweep", "submit", study)
    cluster.run("scancel", 3)
    cluster.run("scontrol", "update", "partition=main", "state=up")
    assert cluster.drain() == ["CANCELLED", "CANCELLED", "CANCELLED", "FAILED"]
    assert "the chain ends: it was cancelled" in log_of(study)
    assert "to compute" not in log_of(study)


def test_the_chain_outlives_its_node(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    cluster.run("poresweep", "submit", study, *OFTEN)
    saving(study)
    hurry(study)
    cluster.crash(1)
    assert cluster.drain() == ["NODE_FAIL", "COMPLETED", "CANCELLED"]
    assert_equals_one_run(study)


def test_the_chain_outlives_preemption(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    cluster.run("poresweep", "submit", study, *OFTEN)
    saving(study)
    hurry(study)
    cluster.run("sbatch", "--partition=urgent", "--ntasks=4", "--wrap=true")
    assert cluster.drain() == ["PREEMPTED", "COMPLETED", "COMPLETED", "CANCELLED"]
    assert_equals_one_run(study)


def test_the_chain_outlives_a_time_out_of_a_launcher_that_hangs(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 600)
    hangs = """sh -c 'srun --mpi=pmi2 "$@"; exec sleep 600' sh"""
    cluster.run("poresweep", "submit", study, *OFTEN, "--launcher", hangs)
    saving(study)
    cluster.run("scontrol", "update", "jobid=1", "timelimit=1")
    until(lambda: "Job 2: started" in log_of(study) or "chain ends" in log_of(study))
    assert cluster.jobs()[1] == "TIMEOUT"
    assert "job 2 goes on" in log_of(study)


def test_a_job_without_progress_ends_the_chain(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 1)
    cluster.run("poresweep", "submit", study, "--launcher", "false")
    assert cluster.drain() == ["FAILED", "CANCELLED"]
    assert "made no progress" in log_of(study)


def test_jobs_that_sbatch_does_not_name_are_found_in_the_queue(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 0.1)
    assert "Submitted job 1" in cluster.run("poresweep", "submit", study, "--option=--quiet")
    assert cluster.drain() == ["COMPLETED", "CANCELLED"]


def test_slurm_s_refusal_is_shown_and_leaves_nothing(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 1)
    said = cluster.run("poresweep", "submit", study, "--partition", "absent", expect=2)
    assert "invalid partition" in said
    assert not study.with_suffix(".zarr").exists()


@pytest.mark.parametrize("name", ['it\'s "100%j" #1 $(touch x) `y` é', "back\\slash %j"])
def test_text_stays_text(cluster, tmp_path, name):
    study = sleepy_study(tmp_path / name / f"{name}.toml", 0.1)
    cluster.env |= {"SBATCH_JOB_NAME": "other", "SBATCH_OUTPUT": "/dev/null"}
    cluster.run("poresweep", "submit", study, "--option", f"--comment={name}")
    assert cluster.drain() == ["COMPLETED", "CANCELLED"]
    assert cluster.run("squeue", "-h", "--states=all", "--format=%k").splitlines() == [name] * 2
    assert "the study is complete" in log_of(study)
    assert opened(study.with_suffix(".zarr"), "walk").done.all()
    assert not list(tmp_path.rglob("x"))


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_the_printed_script_works_by_hand(site, plugin, tmp_path, real_study, one_process):
    cluster = site(f"MpiDefault={plugin}")
    script, store = tmp_path / "mine.sh", tmp_path / "mine.zarr"
    arguments = (real_study, "--store", store, "--tasks", 2, "--launcher", "mpiexec", "--dry-run")
    script.write_text(cluster.run("poresweep", "submit", *arguments))
    cluster.run("sbatch", script)
    assert cluster.drain() == ["COMPLETED", "CANCELLED"]
    assert "on 2 ranks" in (tmp_path / "mine.slurm.log").read_text()
    assert_same_results(store, one_process)


def test_the_plain_script_saves_on_the_warning_and_resumes(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 15)
    cluster.env["SLURM_MPI_TYPE"] = "pmi2"
    for _ in range(2):
        cluster.run("sbatch", "--ntasks=2", PLAIN_SCRIPT, study, "--checkpoint-every=1s")
    saving(study)
    cluster.run("scancel", "--batch", "--signal=USR1", 1)
    assert cluster.drain() == ["FAILED", "COMPLETED"]
    assert "Stopping on SIGUSR1" in (tmp_path / "poresweep-1.log").read_text()
    assert_equals_one_run(study)


def test_plain_srun_is_refused(cluster, tmp_path):
    study = sleepy_study(tmp_path / "long.toml", 0.1)
    said = cluster.run("srun", "--ntasks=2", "poresweep", "run", study, expect=2)
    assert said.count("sees each one alone") == 1
    assert "--mpi=pmi2" in said
    assert not study.with_suffix(".zarr").exists()
