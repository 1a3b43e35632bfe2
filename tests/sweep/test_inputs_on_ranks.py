"""Arrays and axes of text, in real jobs: on two ranks, killed, and under a batch script."""

import numpy as np
import pytest
from click.testing import CliRunner

from poresweep.jobs.commands.submit import submit
from poresweep.sweep import run
from support.fake_slurm import FakeSlurm
from support.jobs import Job, assert_same_results, checkpoints, poresweep

pytestmark = pytest.mark.long

RANDOM = np.random.default_rng(1)
IMAGE = RANDOM.random((12, 12, 12)) < 0.7
MORE = ["runs.array.replicas=2", "runs.files.replicas=2"]
SET_MORE = [f"--set={override}" for override in MORE]


@pytest.fixture
def study(tmp_path, monkeypatch):
    """One run on an array, and one on two files: one named in full, and one from this folder."""
    monkeypatch.chdir(tmp_path)
    np.save("grès $1.npy", RANDOM.random((40, 30)) < 0.7)
    np.save("b.npy", IMAGE[2:])
    mc = {"method": "metropolis", "measure": 20_000}
    return {
        "axes": {"T": 1.5, "mu": [-3, -2], "rock": ["grès $1", str(tmp_path / "b")]},
        "medium": {"kind": "voxels", "image": IMAGE, "wall": 0.5},
        "runs": {"array": mc, "files": mc | {"medium": {"file": "{rock}.npy"}}},
    }


@pytest.fixture
def store(study, tmp_path):
    """A store with the first of two replicas, beside `whole.zarr`, which has both."""
    run(study, "s.zarr")
    run(study, "whole.zarr", overrides=MORE)
    return tmp_path / "s.zarr"


def test_two_ranks_resume_a_killed_job_from_the_stores_own_record(store):
    with Job("run", store, *SET_MORE, "--checkpoint-every=0.01s", ranks=2) as job:
        job.until(lambda: checkpoints(store))
    assert "Complete" not in poresweep("status", store).out
    poresweep("run", store, ranks=2, cwd="/")
    assert_same_results(store, "whole.zarr")


def test_a_batch_script_goes_on_from_a_store(store, tmp_path, monkeypatch):
    fake = FakeSlurm(tmp_path / "slurm", monkeypatch)
    refused = CliRunner().invoke(submit, ["s.zarr", "--store=other.zarr"])
    assert "lacks the arrays of s.zarr" in str(refused.exception)
    CliRunner().invoke(submit, ["s.zarr", *SET_MORE], catch_exceptions=False)
    assert (fake.run(1).status, fake.queue()) == (0, [])
    assert_same_results("s.zarr", "whole.zarr")
