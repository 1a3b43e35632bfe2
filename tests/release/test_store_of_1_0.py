"""Two stores that release 1.0 wrote of one study with every method. Never make the file again.

It finished one of them. In the other it stopped each run in mid-slice, after a first slice or two.
`cavity` and `phases` keep no checkpoints, so they just lack their later slices.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from poresweep import analysis
from poresweep.sweep import run
from poresweep.sweep.store.checkpoints import Checkpoints
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.verify import store_damage
from support.jobs import chunk_files, opened

THEORY = ["theory", "special", "bethe", "mean", "ground"]
SIMULATION = ["lanes", "single", "loop"]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """A folder with the two stores, and with `resumed.zarr`, which today's code has finished."""
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / "release-1.0.zip", folder)
    shutil.copytree(folder / "stopped.zarr", folder / "resumed.zarr")
    return folder


@pytest.fixture(scope="module")
def resumed_runs(kept):
    """The runs that went on from a checkpoint."""
    study, runs, load = kept / "resumed.toml", set(), Checkpoints.load
    study.write_text(Store(kept / "stopped.zarr").attributes()["study_text"], encoding="utf-8")

    def watched(self, *arguments):
        states = load(self, *arguments)
        runs.update(self.run for state in states if state is not None)
        return states

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoints, "load", watched)
        assert run(study).exit_status == 0
    return runs


@pytest.mark.parametrize("store", ["stopped.zarr", "finished.zarr"])
def test_it_opens_whole(kept, store):
    assert list(store_damage(Store(kept / store))) == []
    tree = analysis.open_store(kept / store)
    assert set(tree) == {*THEORY, *SIMULATION}
    for name, ds in tree.items():
        plain = opened(kept / store, name)
        assert plain.done.any()
        assert plain.done.all() == (store == "finished.zarr")
        for variable in plain.variables:
            np.testing.assert_array_equal(ds[variable], plain[variable])


def test_every_checkpoint_is_used_and_no_stored_result_changes(kept, resumed_runs):
    assert resumed_runs == {*THEORY, *SIMULATION} - {"theory", "special"}
    before, after = chunk_files(kept / "stopped.zarr"), chunk_files(kept / "resumed.zarr")
    assert [name for name in before if before[name] != after[name]] == []


@pytest.mark.parametrize("name", THEORY)
def test_theory_ends_as_the_release_ended_it(kept, resumed_runs, name):
    theirs, ours = opened(kept / "finished.zarr", name), opened(kept / "resumed.zarr", name)
    # Another CPU rounds in other ways, and so may take other steps to the same solution.
    results = [result for result in theirs.data_vars if result != "sweeps"]
    xr.testing.assert_allclose(ours[results], theirs[results], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["lanes", "single"])
def test_chains_end_within_their_errors_of_the_release(kept, resumed_runs, name):
    theirs, ours = opened(kept / "finished.zarr", name), opened(kept / "resumed.zarr", name)
    assert (abs(ours.rho - theirs.rho) < 4 * np.hypot(ours.rho_err, theirs.rho_err)).all()


def test_loops_end_as_the_release_ended_them(kept, resumed_runs):
    theirs, ours = opened(kept / "finished.zarr", "loop"), opened(kept / "resumed.zarr", "loop")
    # At T = 0 a sample has one loop. Above it, a later kernel may have other random numbers.
    np.testing.assert_array_equal(ours.rho.sel(temperature=0), theirs.rho.sel(temperature=0))
    np.testing.assert_allclose(ours.rho.mean("mu"), theirs.rho.mean("mu"), atol=0.05)
