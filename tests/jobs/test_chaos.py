"""Kills at seeded moments, on a changing number of ranks and a failing disk, across all methods."""

import contextlib
import glob
import random
import shutil
import time

import psutil
import pytest

from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.verify import store_damage
from support.jobs import Job, assert_same_results, checkpoints, poresweep

STUDY = """
seed = 11

[axes]
T = [0.6, 1.3]
mu = { from = -5, to = -1, step = 0.25 }

[medium]
kind = "random-graph"
cells = 20_000
degrees = { 4 = 0.77, 10 = 0.23 }
wmf = { law = "normal", mean = 0, width = 0.1 }

[runs.cavity]
method = "cavity"

[runs.phases]
method = "phases"

[runs.lanes]
method = "metropolis"
replicas = 2
start = ["empty", "full"]
equilibrate = 300
measure = 2000
distribution = true

[runs.prepared]
method = "metropolis"
axes = { T = 0.6, mu = [-3, -2.5] }
kernel = "rejection-free"
prepare = { from = -4, legs = [{ to = -2, rate = 2e-3 }] }
equilibrate = 200
measure = 1000

[runs.heat-bath]
method = "heat-bath"
replicas = 2
equilibrate = 300
measure = 500
until = { rho_err = 1e-4, at_most = 2000 }
distribution = true
save_cells = true

[runs.equilibrium]
method = "equilibrium"
axes = { T = [0.3, 2], mu = -2.7 }
equilibrate = 50
measure = 200
until = { rho_err = 1e-4, at_most = 800 }
save_cells = true

[runs.ramp]
method = "ramp"
axes = { T = [0, 0.6] }
from = -5
legs = [{ to = 0.5, rate = 1e-3 }, { hold = 100 }, { to = -5, rate = 1e-3 }]
scans = { leg = 0, at = [-2.5], to = -5, rate = 2e-3 }
record_every = 500

[runs.bethe]
method = "bethe"

[runs.mean-field]
method = "mean-field"

[runs.ground-state]
method = "ground-state"
replicas = 2
"""
# Each round begins with part of the study and with shorter runs, so that kills fall in an extension
# and in the replacement of results too.
SHORT = ["--set", "runs.lanes.measure=300", "--set", "runs.prepared.equilibrate=100"]
PART = ["--set", "T=[1, 1.3]", "--set", "mu={from=-5, to=-1, step=0.5}"]
LONGER = [*PART, "--set", "runs.lanes.measure='round(1000 * T)'"]
WHOLE = ["--set", "T=[0.6, 1, 1.3]"]
LEASES, CHECKPOINTS = ".poresweep/lease/*", ".poresweep/checkpoints/*/*.npz"


def kill_all(job, rng):
    job.kill()


def kill_one_rank(job, rng):
    victim = rng.choice(list(job.ranks().values()) or job.members()[:1])
    with contextlib.suppress(psutil.Error):
        victim.kill()


def terminate(job, rng):
    job.process.terminate()


def found(store, pattern):
    """Unlike Path.glob, this bears a folder that is removed under it."""
    return set(glob.glob(pattern, root_dir=store))  # noqa: PTH207


def failing_disk(store, rng):
    """The options of a job in which one operation in 30 on the store fails."""
    env = {"FAILING_FOLDER": str(store), "FAILING_SEED": str(rng.random())}
    return {"module": "support.disk", "env": env}


def struck(command, store, rng):
    """Run a job and strike it. False if it ended first."""
    strike = rng.choices([kill_all, kill_one_rank, terminate], [6, 2, 2])[0]
    # Just after the lease come the repairs and the extension, and later the slices.
    sign, longest = rng.choice([(LEASES, 0.3), (LEASES, 3), (CHECKPOINTS, 0.5), (CHECKPOINTS, 2)])
    wait, before = rng.uniform(0, longest), found(store, sign)
    ranks, disk = rng.choice([0, 0, 2, 3]), failing_disk(store, rng)
    with Job(*command, "--checkpoint-every", "0.1s", ranks=ranks, **disk) as job:
        while job.process.poll() is None and found(store, sign) <= before:
            time.sleep(0.005)
        time.sleep(wait)
        if job.process.poll() is None:
            strike(job, rng)
        job.wait()
    assert "Traceback" not in job.err
    assert "poresweep:" not in job.err
    assert "damaged" not in job.err
    return job.status != 0


@pytest.mark.long
@pytest.mark.parametrize("kills", [6, 200])
def test_the_store_equals_the_uninterrupted_one(tmp_path, kills):
    study, store, whole = tmp_path / "chaos.toml", tmp_path / "chaos.zarr", tmp_path / "whole"
    study.write_text(STUDY)
    poresweep("run", study, *WHOLE, "--store", whole, ranks=2)
    rng, done, rounds, with_checkpoints = random.Random(kills), 0, 0, 0
    while done < kills:
        shutil.rmtree(store, ignore_errors=True)
        if rounds % 2 == 0:  # so that there are results to replace
            poresweep("run", study, *PART, *SHORT, "--only", "lanes", "--only", "prepared")
        stages = [([*PART, *SHORT], rng.randint(1, 2)), (LONGER, rng.randint(2, 3)), (WHOLE, kills)]
        for settings, most in stages:
            for _ in range(min(most, kills - done)):
                if not struck(["run", study, *settings], store, rng):
                    break
                done += 1
                with_checkpoints += bool(checkpoints(store))
        last = poresweep("run", study, *WHOLE, ranks=2, **failing_disk(store, rng))
        assert "damaged" not in last.err
        assert_same_results(store, whole)
        assert list(store_damage(Store(store))) == []
        assert checkpoints(store) == []
        rounds += 1
    assert with_checkpoints > 0
    print(f"{done} kills in {rounds} rounds; {with_checkpoints} left checkpoints to go on from")
