"""An error in reading or writing is not damage."""

import errno
import itertools
import os
import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr

from poresweep import analysis, retrying
from poresweep.jobs.cli import poresweep as command
from poresweep.sweep import PoresweepError, run
from poresweep.sweep.planning import plan
from poresweep.sweep.request import Request
from poresweep.sweep.stopping import Stop
from poresweep.sweep.store.checkpoints import Checkpoints
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.lease import lease
from poresweep.sweep.store.pack import pack
from poresweep.sweep.store.status import status
from poresweep.sweep.store.verify import store_damage
from support.disk import PASSING, failing_at_random, failure, watched
from support.jobs import assert_same_results, checkpoints
from support.toy import Walk, walked

MORE = ["mu=[-0.5, 0, 0.25, 0.5]"]
POINT = {"T": 1.0, "mu": 0.0, "k": 4.0, "replica": 0}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "PAUSES", (0,) * len(retrying.PAUSES))


@pytest.fixture
def stopped(study, store, monkeypatch):
    """A store with results, samples, a failure, and a checkpoint of the point that failed."""
    fewer = study.read_text().replace("0.5, 1.0, 1.5", "1.0, 1.5").replace("replicas = 2", "")
    study.write_text(fewer.replace("from = -1, to = 1", "from = -0.5, to = 0.5"))
    compute = Walk.compute
    monkeypatch.setattr(Walk, "compute", lambda self, work: work.sample() and compute(self, work))
    with monkeypatch.context() as patch:
        patch.setenv("TOY_FAILS", "0.0")
        run(study)
    saved = Checkpoints(Store(store), "walk", Store(store).layouts()["walk"])
    with lease(Store(store), Stop()) as staging:
        saved.save(staging, [POINT], [{"step": 2, "x": walked(1, 0, 0, 2)}], 0.5)


def files(store):
    paths = (path for path in store.rglob("*") if path.is_file() and "lease" not in path.parts)
    return {path: path.read_bytes() for path in paths if path.name != "progress.json"}


def failing_first(folder, kind, *, after=False):
    """Every other operation of a kind on each file fails, beginning with the first."""
    calls, numbers = Counter(), itertools.cycle(PASSING)

    def fail(met, path):
        if met == kind:
            calls[path] += 1
            # A checkpoint is read in several parts, and an attempt has to get past them all.
            if calls[path] % (2 if kind != "open" else 4) == 1:
                raise failure(next(numbers), path)

    hooks = (lambda *_: None, fail) if after else (fail,)
    return watched(folder, *hooks), calls


@pytest.mark.parametrize(
    ("kind", "after"),
    [
        *((kind, False) for kind in ("open", "read", "sync", "rename")),
        ("rename", True),
        *(pytest.param(kind, False, marks=pytest.mark.long) for kind in ("stat", "list", "link")),
        *(pytest.param(kind, True, marks=pytest.mark.long) for kind in ("mkdir", "link")),
    ],
)
def test_a_job_outlasts_errors_and_loses_no_work(
    study, store, stopped, computed, caplog, kind, after
):
    spared = shutil.copytree(store, store.with_name("spared"))
    more = MORE if kind != "link" else ["runs.walk.replicas=2"]
    computed()
    run(study, spared, overrides=more)
    needed = computed()
    assert "1.0 0.0 0 from 2" in needed
    caplog.clear()
    disk, calls = failing_first(store, kind, after=after)
    with disk:
        assert run(study, overrides=more).exit_status == 0
    assert calls
    assert computed() == needed
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert_same_results(store, spared)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2, 3))])
def test_readers_outlast_errors(study, store, stopped, tmp_path, seed):
    expected = status(Store(store)), plan(Request(study)), analysis.open_run(store, "walk").load()
    before = files(store)
    with failing_at_random(store, seed, 0.03):
        assert (status(Store(store)), plan(Request(study))) == expected[:2]
        assert command(["verify", str(store), "--repair"], standalone_mode=False) == 0
        pack(Store(store), tmp_path / "toy.zip")
    with failing_at_random(store, seed, 0.005):
        xr.testing.assert_identical(analysis.open_run(store, "walk").load(), expected[2])
    assert files(store) == before
    xr.testing.assert_identical(analysis.open_run(tmp_path / "toy.zip", "walk"), expected[2])


@pytest.mark.parametrize("kind", [pytest.param("open", marks=pytest.mark.long), "read"])
@pytest.mark.parametrize(
    "pattern",
    [
        ".poresweep/checkpoints/walk/*",
        "walk/rho/c.0.0.0",
        "walk/done/c.0.0.0",
        "walk/mu/c.0",
        "walk/zarr.json",
        "zarr.json",
    ],
)
def test_a_file_that_stays_unreadable_is_named_and_kept(study, store, stopped, pattern, kind):
    (unreadable,) = store.glob(pattern)
    before = files(store)

    def fail(met, path):
        if (met, path) == (kind, unreadable):
            raise failure(errno.EIO, path)

    said = rf"{unreadable.name}: Input/output error, at every attempt .* nothing is lost"
    with watched(store, fail):
        with pytest.raises(PoresweepError, match=said) as raised:
            run(study)
        assert not isinstance(raised.value, ValueError)  # which would be bad input
        with pytest.raises((PoresweepError, OSError), match="at every attempt"):
            command(["verify", str(store), "--repair"], standalone_mode=False)
    assert files(store) == before


def test_a_checkpoint_that_a_rank_cannot_read_fails_no_point(study, store, stopped, monkeypatch):
    (checkpoint,), load, is_loading = checkpoints(store), Checkpoints.load, []
    monkeypatch.setattr(Checkpoints, "load", lambda *given: is_loading.append(1) or load(*given))

    def fail(kind, path):
        if path == checkpoint and is_loading:
            raise failure(errno.ESTALE, path)

    with watched(store, fail), pytest.raises(PoresweepError, match="Stale file handle"):
        run(study)
    assert checkpoints(store) == [checkpoint]
    assert {found["reason"][:10] for found in status(Store(store)).failures} == {"Arithmetic"}


@pytest.mark.parametrize("kind", ["sync", "rename", "mkdir"])
def test_writing_that_keeps_failing_ends_the_job_with_one_message(
    study, store, stopped, computed, kind
):
    count = itertools.count()
    computed()
    run(study, shutil.copytree(store, store.with_name("spared")), overrides=MORE)
    needed = computed()

    def fail(met, path):
        if met == kind and next(count) > 5 and "lease" in path.parts[:-2]:
            raise failure(errno.ETIMEDOUT, path)

    with watched(store, fail), pytest.raises(PoresweepError, match="timed out, at every attempt"):
        run(study, overrides=MORE)
    assert run(study, overrides=MORE).exit_status == 0
    assert computed() == needed
    assert_same_results(store, store.with_name("spared"))


def test_a_file_whose_sync_failed_is_written_again(study, store, stopped):
    """Linux drops the pages of a failed sync, and lets the next one succeed."""
    failed = set()

    def drop(kind, path):
        if kind == "sync" and path not in failed and path.is_file():
            failed.add(path)
            os.truncate(path, 0)
            raise failure(errno.EIO, path)

    saved = Checkpoints(Store(store), "walk", Store(store).layouts()["walk"])
    with watched(store, drop):
        with lease(Store(store), Stop()) as staging:
            saved.save(staging, [POINT], [{"step": 1, "x": walked(1, 0, 0, 1)}], 0.3)
        assert saved.load(saved.files(), [POINT], pytest.fail)[0]["step"] == 1
        assert run(study, overrides=MORE).exit_status == 0
    assert len(failed) > 20
    assert list(store_damage(Store(store))) == []


def test_an_unreadable_heartbeat_is_not_a_dead_job(tmp_path):
    def fail(kind, path):
        if (kind, path.name) == ("read", "owner.json"):
            raise failure(errno.EIO, path)

    with lease(Store(tmp_path), Stop()) as staging:
        with watched(tmp_path, fail), pytest.raises(OSError, match="at every attempt"):
            lease(Store(tmp_path), Stop(time_limit=5)).__enter__()
        staging.write([(tmp_path / "mine", b"still")])


def test_the_analysis_names_a_lasting_error_and_advises_no_repair(study, store):
    run(study)
    rho = analysis.open_run(store, "walk").rho

    def fail(kind, path):
        if path.parent.name == "rho":
            raise failure(errno.EIO, path)

    with watched(store, fail), pytest.raises(analysis.StoreError, match="Input/output") as raised:
        rho.compute()
    assert "repair" not in str(raised.value)
    assert np.isfinite(rho).all()
