"""A store that the first release wrote and stopped in mid-slice. Never make the file again."""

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
from poresweep.sweep.study.schema import load
from support.enumeration import exact
from support.jobs import opened


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(
        Path(__file__).parents[1] / "data" / "format-1.zip", tmp_path / "old.zarr"
    )
    (tmp_path / "old.toml").write_text(Store(tmp_path / "old.zarr").attributes()["study_text"])
    return tmp_path / "old.zarr"


def test_it_opens_whole(old):
    assert list(store_damage(Store(old))) == []
    tree = analysis.open_store(old)
    assert set(tree) == {"theory", "lanes", "single", "loop", "bethe", "ground"}
    assert tree["theory"].rho.notnull().all()
    np.testing.assert_array_equal(tree["theory"].rho, opened(old, "theory").rho)
    assert not tree["lanes"].done.any()


def test_it_resumes_from_its_checkpoints_to_right_results(old, monkeypatch):
    study, theory, resumed = old.with_suffix(".toml"), opened(old, "theory"), set()
    load_states = Checkpoints.load

    def watched(self, *arguments):
        states = load_states(self, *arguments)
        resumed.update(self.run for state in states if state is not None)
        return states

    monkeypatch.setattr(Checkpoints, "load", watched)
    assert run(study).exit_status == 0
    assert resumed == {"lanes", "single", "loop", "bethe", "ground"}
    xr.testing.assert_equal(opened(old, "theory"), theory)

    lanes = load(study).runs["lanes"]
    sample = lanes.medium.at(lanes.first_point).sample(lanes.seed, 0)
    for ds in (opened(old, "lanes"), opened(old, "single")):
        truth = xr.apply_ufunc(lambda mu: exact(sample, 1.5, mu).rho, ds.mu, vectorize=True)
        assert (abs(ds.rho - truth) < 4 * ds.rho_err).all()
        assert (ds.rho_err < 0.005).all()

    fresh = old.with_name("fresh.zarr")
    run(study, fresh, only=["loop", "bethe", "ground"])
    for name in ("bethe", "ground"):
        np.testing.assert_allclose(opened(old, name).rho, opened(fresh, name).rho, atol=1e-6)
    # A later kernel may have other random numbers: this is 4 standard deviations of a snapshot.
    np.testing.assert_allclose(opened(old, "loop").rho, opened(fresh, "loop").rho, atol=0.15)
