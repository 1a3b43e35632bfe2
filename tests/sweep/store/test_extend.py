import itertools
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from poresweep.sweep import run
from poresweep.sweep.scheduling.coordinator import Coordinator
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.status import status
from poresweep.sweep.store.verify import store_damage
from support.jobs import assert_same_results, opened

MORE_MU = "mu=[{from=-1, to=1, step=0.5}, 0.25, -3]"


@pytest.mark.parametrize(
    ("overrides", "walks", "scans"),
    [
        (["T=[0.25, 0.5, 0.75, 1, 1.5]"], 20, 2),
        ([MORE_MU], 12, 3),
        (["runs.walk.replicas=3"], 15, 0),
        (["k=[3, 4, 6]"], 60, 6),
        (["runs.more={method='scan', axes={T=7}}"], 0, 1),
        (["runs.scan.most_found=20"], 0, 0),
        (["fluid={name='argon', energy_scale=100}"], 0, 0),
    ],
)
def test_only_what_is_new_is_computed(study, store, computed, overrides, walks, scans):
    run(study)
    computed()
    assert run(study, overrides=overrides).exit_status == 0
    lines = computed()
    assert (sum("from" in line for line in lines), sum("scan" in line for line in lines)) == (
        walks,
        scans,
    )
    run(study, store.with_name("whole"), overrides=overrides)
    assert_same_results(store, store.with_name("whole"))
    assert list(store_damage(Store(store))) == []


def test_random_extensions_equal_a_store_run_whole(study, store):
    rng = np.random.default_rng(5)
    pools = {"T": [0.5, 1, 2, 3], "mu": [-2, -1, 0, 0.5, 1, 2, 3], "k": [3, 4, 5]}
    for _ in range(6):
        picks = {
            name: rng.choice(pool, rng.integers(1, 4)).tolist() for name, pool in pools.items()
        }
        assert run(study, overrides=[f"{n}={v}" for n, v in picks.items()]).exit_status == 0
    everything = [f"{name}={pool}" for name, pool in pools.items()]
    run(study, overrides=everything)
    run(study, store.with_name("whole"), overrides=everything)
    assert_same_results(store, store.with_name("whole"))


def test_removing_values_and_runs_deletes_nothing(study, store, computed):
    run(study)
    before = opened(store, "walk"), opened(store, "scan")
    computed()
    fewer = ["T=[1, 9]", "mu=[0, 0.7]", "runs={walk={method='walk'}}"]
    assert run(study, overrides=fewer).done == 4
    assert len(computed()) == 3
    walk = opened(store, "walk")
    xr.testing.assert_equal(walk.sel(temperature=before[0].temperature, mu=before[0].mu), before[0])
    xr.testing.assert_equal(opened(store, "scan"), before[1])
    assert not walk.done.all()
    found = status(Store(store))
    assert (found.total, found.complete) == (4, True)


def test_a_kill_at_any_rename_loses_nothing(study, store, computed, monkeypatch, tmp_path):
    """A copy of the store before each rename is what a kill at that moment would leave."""
    small = ["T=[1, 2]", "runs.walk.replicas=1"]
    run(study, overrides=small)
    old = opened(store, "walk")
    copies, numbers, working = [], itertools.count(), threading.Event()

    def copying(rename):
        def renamed(path, target):
            if Path(target).name != "owner.json" and not working.is_set():
                copies.append(tmp_path / f"killed-{next(numbers)}")
                shutil.copytree(store, copies[-1], ignore=shutil.ignore_patterns("lease"))
            return rename(path, target)

        return renamed

    computed()
    begin = Coordinator.hand_out
    with monkeypatch.context() as patch:
        patch.setattr(Coordinator, "hand_out", lambda self: working.set() or begin(self))
        patch.setattr(Path, "rename", copying(Path.rename))
        patch.setattr(Path, "replace", copying(Path.replace))
        run(study, overrides=[*small, MORE_MU])
    new_work = computed()
    assert len(copies) > 10
    # From the moment that the job has said what it will do, its study is the one that counts.
    counts = [(found.done, found.total) for found in map(status, map(Store, copies))]
    assert counts == [(20, 20)] * 2 + [(20, 28)] * (len(copies) - 2)
    for copy in copies:
        tree = xr.open_datatree(copy, engine="zarr")
        if "walk" in tree:  # a reader finds the right labels, or for a moment no group
            np.testing.assert_array_equal(tree["walk"].rho.sel(mu=old.mu), old.rho)
        assert run(study, copy, overrides=[*small, MORE_MU]).exit_status == 0
        assert computed() == new_work
        assert_same_results(copy, store)


def test_stored_values_of_two_axes_can_be_combined_anew(study, store):
    def run_at(k, cells):
        changes = [f"axes.k=[{k}]", f"axes.n=[{cells}]", 'medium.cells="n"']
        return run(study, overrides=changes, only="walk")

    run_at(4, 100)
    run_at(6, 200)
    assert run_at(4, 200).exit_status == 0
    done = opened(store, "walk").done.all(["temperature", "mu", "replica"])
    assert done.transpose("k", "n").values.tolist() == [[True, True], [False, True]]
