"""`done` must not outlive its results: purges, copies made during a job, and wiped attributes."""

import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from poresweep import analysis, holes
from poresweep.analysis.statistics.replicas import without_ids
from poresweep.jobs.cli import poresweep as command
from poresweep.jobs.slurm.tally import tally
from poresweep.sweep import InputError, PoresweepError, run
from poresweep.sweep.planning import plan
from poresweep.sweep.preparing import restore_metadata
from poresweep.sweep.request import Request
from poresweep.sweep.store import layout, mending
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.status import status
from poresweep.sweep.store.verify import store_damage
from support.fake_slurm import FakeSlurm
from support.jobs import assert_same_results, chunk_files, opened
from support.toy import Walk

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
MORE_MU = "mu=[{from=-1, to=1, step=0.5}, 0.25]"


@pytest.fixture
def sound(study, store):
    run(study)
    return shutil.copytree(store, store.with_name("sound"))


@pytest.fixture(params=[pytest.param("quick", marks=pytest.mark.long), "slow"])
def disk(request, monkeypatch):
    """On a slow disk a job goes by listings, and reads only what it builds on."""
    monkeypatch.setattr(mending, "_SLOW_READ", {"quick": np.inf, "slow": 0}[request.param])


def verify(store, *options):
    return command(["verify", str(store), *options], standalone_mode=False)


def remove_empty_folders(store):
    for folder in sorted(store.rglob("*"), reverse=True):
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def as_the_first_release_wrote_it(store):
    for spare in store.glob("*/failed/layout.txt"):
        spare.unlink()


def assert_right_or_refused(store, sound, name):
    try:
        ds = without_ids(analysis.open_run(store, name)).compute(scheduler="synchronous")
    except analysis.StoreError:
        return
    right = opened(sound, name)
    assert set(ds.variables) == set(right.variables)
    xr.testing.assert_equal(ds.rho, right.rho.where(ds.done))


def test_lost_chunks_are_work_left(study, store, sound, computed, disk):
    (store / "walk/rho_q/c.0.0.1.0").unlink()
    (store / "scan/positive/c.1.0").unlink()
    lost = 5 + np.prod(Store(store).layouts()["walk"].done.chunk_shape)
    found = status(Store(store))
    assert (found.left, found.complete) == (lost, False)
    assert plan(Request(study)).points_left == tally(Request(study)).untried == lost
    computed()
    assert run(study).exit_status == 0
    assert len(computed()) == lost - 4
    assert_same_results(store, sound)


@pytest.mark.parametrize(("seed", "share"), [*enumerate([0.05, 0.2, 0.5, 0.8, 1, 0.95])])
def test_any_purge_is_seen_and_made_good(study, store, sound, disk, seed, share):
    rng = random.Random(seed)
    for path in sorted(path for path in store.rglob("*") if path.is_file()):
        if rng.random() < share:
            path.unlink()
    if seed % 2:
        remove_empty_folders(store)
    assert not status(Store(store)).complete
    assert plan(Request(study)).points_left > 0
    for name in ("walk", "scan"):
        assert_right_or_refused(store, sound, name)
    assert run(study).exit_status == 0
    assert_same_results(store, sound)
    assert status(Store(store)).complete
    assert verify(store) == 0


@pytest.mark.parametrize(
    "pattern", ["**/zarr.json", "walk/zarr.json", "walk/rho/zarr.json", "walk/mu/*", "zarr.json"]
)
def test_lost_metadata_is_seen_and_costs_no_computing(study, store, sound, computed, disk, pattern):
    for path in store.glob(pattern):
        path.unlink()
    remove_empty_folders(store)
    found = status(Store(store))
    assert (found.done, found.complete) == (45, False)
    assert "is missing" in found.damage[0]
    assert found.damage[0] in plan(Request(study)).warnings[0]
    with pytest.raises(analysis.StoreError, match=r"verify .* --repair"):
        analysis.open_store(store)
    computed()
    assert restore_metadata(Request(study)) == found.damage  # as `submit` does
    assert computed() == []
    assert status(Store(store)).complete
    xr.testing.assert_identical(opened(store, "walk"), opened(sound, "walk"))


def test_a_users_empty_folders_are_no_damage(study, store, sound):
    (store / "figures/png").mkdir(parents=True)
    assert status(Store(store)).complete
    run(study)
    assert (store / "figures/png").is_dir()


def test_results_that_nothing_describes_are_set_aside(study, store, sound):
    as_the_first_release_wrote_it(store)
    for path in list(store.glob("**/zarr.json")):
        path.unlink()
    shutil.rmtree(store / ".poresweep")
    assert "lost all of its metadata" in status(Store(store)).damage[0]
    assert run(study, overrides="runs.walk.steps=4").exit_status == 0
    assert not opened(store, "walk").rho.equals(opened(sound, "walk").rho)
    kept = store / ".poresweep/set-aside/walk-1/rho/c.0.0.0"
    assert kept.read_bytes() == (sound / "walk/rho/c.0.0.0").read_bytes()


@pytest.mark.parametrize("file", ["walk/notes.txt", "walk/plots/rho.png", "other/c/d/c.0"])
def test_a_users_folder_is_not_taken_for_remains(study, store, file):
    (store / file).parent.mkdir(parents=True)
    (store / file).touch()
    with pytest.raises(InputError, match="is not a poresweep store"):
        run(study)


def stale_copy(study, store, monkeypatch, array):
    """A copy that took one array before a job filled in an extension, and the rest after."""
    run(study)
    with monkeypatch.context() as patch:
        patch.setenv("TOY_FAILS", "0.25")
        patch.setattr("support.toy.Scan.compute", lambda *_: 1 / 0)
        run(study, overrides=MORE_MU)
    early = shutil.copytree(store / array, store.with_name("early"))
    run(study, overrides=MORE_MU)
    copy = shutil.copytree(store, store.with_name("copy"))
    shutil.copytree(early, copy / array, dirs_exist_ok=True)
    return copy


@pytest.mark.parametrize(
    ("array", "repair"), [("walk/rho", False), ("walk/rho_q", True), ("scan/rho", True)]
)
def test_a_copy_made_during_a_job(study, store, monkeypatch, array, repair):
    copy, (name, variable) = stale_copy(study, store, monkeypatch, array), array.split("/")
    assert opened(copy, name).done.all()
    assert opened(copy, name)[variable].isnull().any()
    assert {damage.path.parent for damage in store_damage(Store(copy))} == {copy / array}
    with pytest.raises(analysis.StoreError, match="no results at points that are done"):
        analysis.open_run(copy, name)[variable].compute()
    if repair:
        assert (verify(copy, "--repair"), verify(copy)) == (1, 0)
        assert status(Store(copy)).left > 0
    assert run(study, copy, overrides=MORE_MU).exit_status == 0
    assert_same_results(copy, store)


def test_a_copy_made_during_a_job_of_the_first_release(study, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "HOLE", np.nan)
        copy = stale_copy(study, store, monkeypatch, "walk/rho_q")
    assert verify(copy) == 0
    monkeypatch.setitem(holes._NEVER_NAN, "walk", ("rho_q",))
    assert (verify(store), verify(copy)) == (0, 1)
    with pytest.raises(analysis.StoreError, match="no results at points that are done"):
        analysis.open_run(copy, "walk").rho_q.compute()


def test_a_result_that_is_nan_is_no_hole(study, store, monkeypatch):
    def compute(self, work):
        yield from ()
        return [{"rho": np.nan}] * len(work.tasks)

    monkeypatch.setattr(Walk, "compute", compute)
    run(study)
    run(study, overrides=[MORE_MU, "k=[4, 5]"])
    assert verify(store) == 0
    assert analysis.open_run(store, "walk").rho_q.isnull().all()


@pytest.mark.parametrize("override", ["T=[0.25, 0.5, 1, 1.5]", "runs.scan={method='walk'}"])
def test_a_copy_made_while_a_group_is_replaced(study, store, sound, disk, override):
    """Its old chunks are sound, and would stand under other labels."""
    run(study, overrides=override, redo="scan")
    copy = shutil.copytree(store, store.with_name("copy"))
    for array in ("rho", "failed"):
        shutil.rmtree(copy / "scan" / array)
        shutil.copytree(sound / "scan" / array, copy / "scan" / array)
    assert "mixes files" in str(next(store_damage(Store(copy))))
    assert run(study, copy, overrides=override).exit_status == 0
    assert_same_results(copy, store)


def add_variable(store, name, source="rho"):
    mine = (2 * opened(store, name)[source]).rename("mine").drop_encoding()
    mine.to_dataset().to_zarr(store, group=name, mode="a")
    return mine


@pytest.mark.parametrize(("old", "repair"), [(False, True), (True, False)])
def test_wiped_attributes_are_restored_and_the_added_variable_kept(
    study, store, computed, disk, old, repair
):
    run(study, overrides=["k=[3, 4]", MORE_MU])
    run(study)  # so the store has more values than its study
    before = {name: opened(store, name) for name in ("walk", "scan")}
    if old:
        as_the_first_release_wrote_it(store)
    mine = {name: add_variable(store, name) for name in before}
    assert not status(Store(store)).complete
    assert "to_zarr" in status(Store(store)).damage[0]
    assert plan(Request(study)).points_left == 0
    with pytest.raises(analysis.StoreError, match=r"to_zarr.* --repair"):
        analysis.open_run(store, "walk")
    computed()
    if repair:
        assert verify(store, "--repair") == 1
    else:
        assert run(study).exit_status == 0
    assert verify(store) == 0
    for name, ds in before.items():
        after = opened(store, name)
        xr.testing.assert_equal(after, ds.assign(mine=mine[name]))
        xr.testing.assert_equal(without_ids(analysis.open_run(store, name)), after)
        for attribute in ("method", "settings", "medium", "seed", "study_axes"):
            assert after.attrs[attribute] == ds.attrs[attribute]
    assert run(study, overrides=["k=[3, 4]", MORE_MU]).exit_status == 0
    assert computed() == []
    with pytest.raises(InputError, match="differs"):
        run(study, overrides="runs.walk.steps=4")


def test_every_run_of_the_first_release_is_restored(tmp_path):
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(Path(__file__).parents[2] / "data" / "format-1.zip", store)
    before, chunks = Store(store).layouts(), chunk_files(store)
    for name in before:
        xr.Dataset({"mine": 1.0}).to_zarr(store, group=name, mode="a")
    assert (verify(store, "--repair"), verify(store)) == (1, 0)
    for name, restored in Store(store).layouts().items():
        assert restored.meaning == before[name].meaning
        assert restored.variants == before[name].variants
        shapes = [
            {a.name: a.extents for a in each.arrays()} for each in (restored, before.pop(name))
        ]
        assert shapes[0] == shapes[1]
    assert before == {}
    assert chunks.items() <= chunk_files(store).items()


def test_results_are_not_restored_under_a_file_that_has_changed(study, store, monkeypatch):
    compute, edges = Walk.compute, study.with_name("edges.csv")
    monkeypatch.setattr(Walk, "compute", lambda self, work: work.sample() and compute(self, work))
    network, text = (
        "medium={kind='network', file='edges.csv', wmf='k'}",
        "source,target\n0,1\n1,2\n",
    )
    edges.write_text(text)
    run(study, overrides=network)
    as_the_first_release_wrote_it(store)
    add_variable(store, "walk")
    edges.write_text("source,target\n0,1\n0,2\n")
    with pytest.raises(PoresweepError, match="put them back as they were"):
        run(study, overrides=network)
    edges.write_text(text)
    assert run(study, overrides=network).exit_status == 0


def test_lost_labels_are_not_made_up(study, store):
    run(study)
    run(study, overrides="runs.walk.replicas=1")
    as_the_first_release_wrote_it(store)
    add_variable(store, "walk")
    (store / "walk/replica/c.0").unlink()
    with pytest.raises(PoresweepError, match="does not give them again"):
        verify(store, "--repair")


@pytest.mark.parametrize("keeps_nan", [True, False])
def test_a_whole_run_that_is_saved_back_must_keep_its_chunks_of_nan(store, keeps_nan):
    ramp = {"method": "ramp", "from": -3, "legs": [{"to": -1, "rate": 0.1}]}
    medium = {"kind": "random-graph", "cells": 12, "degrees": 3}
    run({"axes": {"T": 1, "mu": [-2, -1]}, "medium": medium, "runs": {"ramp": ramp}}, store)
    ds = opened(store, "ramp").assign(mine=1.0)
    ds.to_zarr(store, group="ramp", mode="a", write_empty_chunks=keeps_nan)
    assert status(Store(store)).left == (0 if keeps_nan else 2)


def test_the_attributes_of_another_run_are_not_believed(study, store, sound):
    xr.Dataset({"mine": 1.0}, attrs=opened(store, "scan").attrs).to_zarr(
        store, group="walk", mode="a"
    )
    with pytest.raises(analysis.StoreError, match="to_zarr"):
        analysis.open_run(store, "walk")
    run(study)
    xr.testing.assert_identical(opened(store, "walk").drop_vars("mine"), opened(sound, "walk"))


@pytest.mark.parametrize("change", ["seed=4", "T=[2, 3]"])
def test_the_attributes_of_another_store_cost_no_results(study, store, sound, computed, change):
    other = store.with_name("other")
    run(study, other, overrides=change, only="walk")
    mine = xr.Dataset({"mine": 1.0}, attrs=opened(other, "walk").attrs)
    mine.to_zarr(store, group="walk", mode="a")
    computed()
    assert verify(store, "--repair") == 1
    assert run(study).exit_status == 0
    assert computed() == []
    xr.testing.assert_identical(opened(store, "walk").drop_vars("mine"), opened(sound, "walk"))


def test_an_extension_takes_an_added_variable_along_or_sets_it_aside(study, store, sound, caplog):
    mine = add_variable(store, "scan", "positive")
    run(study, overrides=MORE_MU)
    np.testing.assert_array_equal(opened(store, "scan").mine, mine)
    assert verify(store) == 0
    run(study, overrides="T=[2, 3]")
    assert "mine" not in opened(store, "scan")
    assert (store / ".poresweep/set-aside/scan-mine-1/zarr.json").exists()
    assert "set-aside" in caplog.text


def test_submit_sees_a_purge(study, store, sound, tmp_path, monkeypatch):
    slurm = FakeSlurm(tmp_path / "slurm", monkeypatch)
    (store / "walk/mu/c.0").unlink()
    said = CliRunner().invoke(command, ["submit", str(study)]).output
    assert "restored" in said
    assert (slurm.queue(), verify(store)) == ([], 0)
    (store / "scan/rho/c.1.0").unlink()
    assert "5 of 45 points" in CliRunner().invoke(command, ["submit", str(study)]).output
    assert slurm.queue()
