"""The runner in one process, on the toy methods."""

import copy
import json
import shutil
import tomllib
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from poresweep.kernels.samples.sample import Sample
from poresweep.sweep import InputError, PoresweepError, run
from poresweep.sweep.planning import plan
from poresweep.sweep.request import Request
from poresweep.sweep.scheduling.worker import Worker
from poresweep.sweep.store.checkpoints import Checkpoints
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.staging import Staging
from poresweep.sweep.store.status import status
from support.jobs import assert_same_results, checkpoints, chunk_files, opened
from support.toy import Walk, walked


def test_each_result_stands_under_its_labels(study, store):
    outcome = run(study)
    assert (outcome.done, outcome.failed, outcome.left, outcome.exit_status) == (45, 0, 0, 0)
    walk, scan = opened(store, "walk"), opened(store, "scan")
    grid = xr.broadcast(walk.temperature, walk.mu, walk.replica)
    np.testing.assert_array_equal(walk.rho, np.vectorize(walked)(*grid, 3))
    np.testing.assert_array_equal(walk.rho_q, walk.rho * walk.degree)
    np.testing.assert_array_equal(scan.rho, scan.temperature * scan.mu)
    np.testing.assert_array_equal(scan.positive.sel(temperature=1), [0.5, 1, *[np.nan] * 6])
    assert (walk.k.dims, walk.k.item(), walk.beta.dims) == ((), 4, ("temperature",))
    assert all({"long_name", "units"} <= walk[name].attrs.keys() for name in walk.variables)


def test_plain_xarray_opens_the_tree_and_can_save_it(study, store, tmp_path):
    run(study, overrides="runs.scan.axes={T=2, mu=1}")
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(store, engine="zarr")
        tree["walk"].to_dataset().to_netcdf(tmp_path / "walk.nc", engine="h5netcdf")
    assert tree["scan"].rho.values == 2
    assert tree.attrs["format_version"] == 1
    assert tree.attrs["study_text"] == study.read_text()
    assert json.loads(tree.attrs["versions"])["numpy"] == np.__version__


def test_what_is_not_computed_reads_as_nan(study, store):
    assert run(study, only="scan").exit_status == 0
    walk = opened(store, "walk")
    assert walk.rho.isnull().all()
    assert walk.done.dtype == walk.failed.dtype == bool
    assert not (walk.done | walk.failed).any()
    found = status(Store(store))
    assert (found.done, found.left, found.complete) == (15, 30, False)


def test_a_finished_study_computes_and_writes_nothing(study, store, computed):
    run(study)
    assert len(computed()) == 33
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*") if path.is_file()}
    assert run(study).exit_status == 0
    assert computed() == []
    assert before == {p: p.stat().st_mtime_ns for p in store.rglob("*") if p.is_file()}


def test_a_point_that_raises_fails_alone_and_is_tried_again(study, store, computed, monkeypatch):
    monkeypatch.setenv("TOY_FAILS", "0.5")
    outcome = run(study)
    assert (outcome.done, outcome.failed, outcome.exit_status) == (39, 6, 1)
    walk = opened(store, "walk")
    assert (walk.failed == (walk.mu == 0.5)).all()
    assert (walk.rho.isnull() == walk.failed).all()
    failures = status(Store(store)).failures
    assert [f["point"]["mu"] for f in failures] == [0.5] * 6
    assert all("the toy broke" in failure["reason"] for failure in failures)

    monkeypatch.delenv("TOY_FAILS")
    computed()
    assert run(study).exit_status == 0
    assert len(computed()) == 6
    assert not list(store.glob(".poresweep/failures/*/*"))
    run(study, store.with_name("whole"))
    assert_same_results(store, store.with_name("whole"))


def test_points_that_failed_wait_until_the_others_were_tried(study, monkeypatch):
    one_run = ["runs={walk={method='walk'}}", "T=1", "mu=0"]
    with monkeypatch.context() as patch:
        patch.setenv("TOY_FAILS", "0.0")
        run(study, overrides=one_run)
    started = []
    monkeypatch.setattr("support.toy.note", started.append)
    run(study, overrides=[*one_run, "runs.walk.replicas=2"])
    assert started == ["1.0 0.0 1 from 0", "1.0 0.0 0 from 0"]


def test_a_short_padded_dimension_fails_until_it_is_raised(study, store):
    assert run(study, overrides="runs.scan.most_found=1").failed == 15
    assert "set most_found = 2" in status(Store(store)).failures[0]["reason"]
    assert run(study, overrides="runs.scan.most_found=2").exit_status == 0
    assert opened(store, "scan").positive.values.tolist() == [[0.5, 1]] * 3


def test_the_time_limit_saves_inside_a_slice(study, store, computed, monkeypatch):
    slept = []
    clock = SimpleNamespace(sleep=slept.append, monotonic=lambda: sum(slept))
    monkeypatch.setattr("support.toy.time", clock)
    monkeypatch.setattr("poresweep.sweep.stopping.time", clock)
    slow = ["runs.walk.steps=100", "runs.walk.pace=60"]
    outcome = run(study, overrides=slow, time_limit="1h")
    assert (outcome.exit_status, outcome.stopped_by) == (75, "the time limit")
    assert len(checkpoints(store)) == 1
    started = computed()

    # The extension deals the saved tasks out to other slices.
    more = [*slow, "mu={from=-1, to=1, step=0.25}"]
    assert run(study, overrides=more).exit_status == 0
    resumed = [line for line in computed() if line.endswith("from 60")]
    assert resumed == [line.replace("from 0", "from 60") for line in started]
    assert checkpoints(store) == []
    run(study, store.with_name("whole"), overrides=more)
    assert_same_results(store, store.with_name("whole"))


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("runs.walk.steps=4", "runs.walk.steps is the default in the store and 4 in the study"),
        ("medium.cells=200", "medium.cells is 100 in the store and 200 in the study"),
        ("seed=4", "seed is 3 in the store and 4"),
        ("k=6", "k is 4 in the store and 6 in the study (write [4, 6] to have both)"),
        ("medium.degrees.values=[2, '2*k - 4']", '"k" in the store and "2 * k - 4" in the study'),
        ("runs.walk={method='scan'}", "runs.walk.method"),
    ],
)
def test_a_study_with_another_meaning_is_refused(study, store, override, words):
    run(study)
    before = sorted(store.rglob("*")), chunk_files(store)
    with pytest.raises(InputError, match="--redo walk") as caught:
        run(study, overrides=override)
    assert words in str(caught.value)
    assert before == (sorted(store.rglob("*")), chunk_files(store))


def test_a_change_that_is_invisible_at_the_first_point_is_refused(study, store):
    sweep = ["axes.w=[0, 0.5]", "medium.wmf={law='normal', mean=0, width='w'}"]
    run(study, overrides=sweep)
    with pytest.raises(InputError, match='law is "normal" in the store and "exponential"'):
        run(study, overrides=[*sweep, "medium.wmf.law=exponential"])


def test_redo_drops_the_old_checkpoints(study, store, tmp_path):
    run(study)
    saved = Checkpoints(Store(store), "walk", Store(store).layouts()["walk"])
    point = {"T": 1.0, "mu": 0.0, "k": 4.0, "replica": 0}
    saved.save(Staging(store, tmp_path), [point], [{"step": 2, "x": 99.0}], 0.5)
    run(study, overrides="runs.walk.steps=5", redo="walk")
    assert opened(store, "walk").rho.sel(temperature=1, mu=0, replica=0) == walked(1, 0, 0, 5)


def test_spelling_and_order_are_no_difference(study, store, computed):
    run(study)
    computed()
    tables = tomllib.loads(study.read_text())
    tables["axes"] = {"k": 4.0, "mu": [1, 0.5, 0, -0.5, -1], "beta": [2, 1, 0.666666666667]}
    tables["medium"] |= {"cells": 1e2, "wff": 1}
    tables["runs"]["walk"] |= {"steps": "1 + 2"}
    assert run(dict(reversed(tables.items())), store).exit_status == 0
    assert computed() == []


def test_redo_starts_a_changed_run_again_once(study, store, computed):
    run(study)
    computed()
    for expected in (30, 0):
        run(study, overrides="runs.walk.steps=5", redo="walk")
        assert len(computed()) == expected
    walk = opened(store, "walk")
    assert walk.rho.sel(temperature=1, mu=0, replica=1) == walked(1, 0, 1, 5)
    assert walk.attrs["generation"] == 2


def test_a_job_that_was_told_to_stop_discards_nothing(study, store):
    run(study)
    before = chunk_files(store), (store / "zarr.json").read_bytes()
    outcome = run(study, overrides="runs.walk.steps=5", redo="walk", time_limit=0)
    assert (outcome.done, outcome.left, outcome.exit_status) == (15, 30, 75)
    assert before == (chunk_files(store), (store / "zarr.json").read_bytes())


def test_a_stop_during_an_extension_counts_what_is_stored(study, store):
    run(study)
    outcome = run(study, overrides="T=[0.5, 1, 1.5, 2]", time_limit=0)
    assert (outcome.done, outcome.left, outcome.exit_status) == (45, 15, 75)
    assert json.loads(Store(store).attributes()["study"])["axes"]["T"] == [0.5, 1, 1.5]


@pytest.mark.parametrize("option", ["time_limit", "checkpoint_every"])
@pytest.mark.parametrize("length", [[10], np.nan])
def test_a_bad_length_of_time_is_refused_before_any_work(study, store, option, length):
    with pytest.raises(InputError, match=option):
        run(study, **{option: length})
    assert not store.exists()


def test_another_folder_is_never_taken_for_a_store(study, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.tex").write_text("")
    xr.Dataset({"x": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = sorted(tmp_path.rglob("*"))
    for other in ("thesis", "other.zarr", "toy.toml"):
        with pytest.raises(InputError, match="not a poresweep store"):
            run(study, tmp_path / other)
    assert before == sorted(tmp_path.rglob("*"))


def test_a_later_format_is_refused(study, store):
    run(study)
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="later release"):
        run(study)


def test_a_store_copied_without_its_hidden_folder_goes_on(study, store, computed):
    run(study, only="scan")
    shutil.rmtree(store / ".poresweep")
    computed()
    assert run(study).exit_status == 0
    assert len(computed()) == 30


def test_another_sample_than_the_recorded_one_fails(study, store, monkeypatch):
    compute = Walk.compute
    monkeypatch.setattr(Walk, "compute", lambda self, work: work.sample() and compute(self, work))
    assert run(study).exit_status == 0
    other = Sample(np.zeros(1), np.zeros((0, 2), np.int32), np.zeros(0), digest="other")
    monkeypatch.setattr("poresweep.sweep.media.random_graph.RandomGraph.sample", lambda *_: other)
    assert run(study, overrides="T=[2]").failed == 10
    assert "another sample" in status(Store(store)).failures[0]["reason"]


def test_a_file_edited_before_a_rank_reads_it_stops_the_job(study, store, monkeypatch):
    edges = study.with_name("edges.csv")
    edges.write_text("source,target\n0,1\n1,2\n")

    def late_worker(job, *more):
        edges.write_text("source,target\n0,1\n0,2\n1,2\n")
        return Worker(copy.deepcopy(job), *more)  # as another rank receives it

    monkeypatch.setattr("poresweep.sweep.scheduling.main_threads.Worker", late_worker)
    with pytest.raises(PoresweepError, match="changed under the job"):
        run(study, overrides="medium={kind='network', file='edges.csv', wmf='k'}")
    assert not opened(store, "walk").done.any()


def test_plan_counts_what_run_makes(study, store):
    before = plan(Request(study))
    assert not store.exists()
    run(study)
    assert (before.points, before.points_left) == (45, 45)
    assert before.slices == len(list(store.glob("*/done/c*")))
    assert before.files == pytest.approx(len(list(store.rglob("*"))), abs=5)
    after = plan(Request(study, overrides=["mu=[-1, 0.25]"]))
    assert (after.points, after.points_left) == (18, 9)
    assert after.warnings == ["scan: a slice takes all of mu, so each is computed again"]


def test_pressure_as_the_axis(study, store):
    fluid = "fluid={name='argon', energy_scale=100}"
    run(study, overrides=[fluid, "pressure=[0.1, 1]"])
    for name in ("walk", "scan"):
        ds = opened(store, name)
        np.testing.assert_allclose(ds.mu, -3 + ds.temperature * np.log(ds.pressure))
        np.testing.assert_array_equal(ds.kelvin, 100 * ds.temperature)
    np.testing.assert_array_equal(ds.rho, ds.temperature * ds.mu)
    point = opened(store, "walk").sel(temperature=0.5, pressure=0.1, replica=0)
    assert point.rho == walked(0.5, point.mu.item(), 0, 3)
    with pytest.raises(InputError, match="saturation_mu"):
        run(study, overrides=[fluid, "fluid.degree=8", "pressure=[0.1, 1]"])
