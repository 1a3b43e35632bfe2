"""An axis keeps its name beside a newer result, which is stored with a trailing `_`."""

import numpy as np
import pytest
import xarray as xr

from poresweep import analysis
from poresweep.sweep import InputError, run
from poresweep.sweep.methods import METHODS
from poresweep.sweep.methods.base import Method, Pause
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.verify import store_damage
from poresweep.variables import Labelled, Variable, name_beside


class Newer(Method):
    """Its results `gap`, `layer` and `sound` have names that a study may give to axes."""

    replicas: int = 1
    scale: float = 1.0
    layers: int = 1
    also: list[str] = []  # noqa: RUF012

    def variables(self, medium):
        names = ["rho", "gap", "gap_err", "sound", *self.also]
        profile = Variable("profile", "profile", dims=("layer",))
        return [*(Variable(name, name) for name in names), profile]

    def dimensions(self, medium):
        return [Labelled("layer", "layer", np.arange(3 - self.layers, 3))]

    def flags(self):
        return {"sound": "Try again."}

    def compute(self, work):
        yield Pause(0)
        profile = np.full(self.layers, self.scale)
        return [{"rho": 0.5, "gap": 10 * self.scale, "gap_err": 1, "sound": 0, "profile": profile}]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "newer", f"{__name__}:Newer")


def study(gap, **settings):
    settings = {"method": "newer", "scale": "gap * sound", "layers": "Layer", **settings}
    return {
        "axes": {"T": 1, "mu": 0, "gap": gap, "Layer": [1, 2], "sound": 1},
        "medium": {"kind": "random-graph", "cells": 20, "degrees": 4},
        "runs": {"one": settings},
    }


def test_results_dimensions_errors_and_flags_give_way_in_a_store(tmp_path, caplog):
    caplog.set_level("INFO")
    store = tmp_path / "store.zarr"
    for gap in ([3], [2, 3]):
        assert run(study(gap), store).exit_status == 0
    assert list(store_damage(Store(store))) == []
    assert "4 of 4 points are flagged with sound_ = 0" in caplog.text

    ds = xr.open_zarr(store, group="one").squeeze("replica")
    assert (ds["gap"].values.tolist(), ds["sound"].item()) == ([2, 3], 1)
    assert set(ds.data_vars) == {"rho", "gap_", "gap__err", "sound_", "profile", "done", "failed"}
    assert ds["gap_"].sel(Layer=1).values.tolist() == [20, 30]
    profile = ds["profile"].sel(gap=3).transpose("Layer", "layer_")
    np.testing.assert_array_equal(profile, [[np.nan, 3], [3, 3]])

    mean = analysis.average(analysis.open_run(store, "one")).sel(Layer=1)
    assert mean["gap_"].values.tolist() == [20, 30]
    assert mean["gap__err"].values.tolist() == [1, 1]


def test_two_results_never_become_one_array(tmp_path):
    with pytest.raises(InputError, match="gap and gap_ would both be stored as gap_"):
        run(study([3], also=["gap_"]), tmp_path / "store.zarr")
    assert not (tmp_path / "store.zarr").exists()


@pytest.mark.parametrize(
    ("name", "axes", "expected"),
    [
        ("gap", ["f"], "gap"),
        ("gap", ["gap", "gap_"], "gap__"),
        ("gap", ["GAP"], "gap_"),
        ("gap_err", ["f"], "gap_err"),
        ("gap_err", ["gap", "gap_"], "gap___err"),
    ],
)
def test_the_rule(name, axes, expected):
    assert name_beside(name, axes) == expected
