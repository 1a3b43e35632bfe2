"""What a method is given: the right μ along a pressure axis, and each task's own sample."""

import numpy as np
import pytest
import xarray as xr

from poresweep.sweep import run
from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.methods import METHODS
from poresweep.sweep.methods.base import Method, Pause
from poresweep.variables import Variable


class Echo(Method):
    """It stores the μ that it is given, and the mean wmf of the sample."""

    replicas: int = 1
    whole: list[str]

    def whole_axes(self):
        return tuple(self.whole)

    def block(self, medium):
        return 100, ("T", "mu", "replica")

    def variables(self, medium):
        wmf = Variable("mean_wmf", "mean wmf", without=self.whole_axes())
        return [Variable("given_mu", "mu"), wmf]

    def compute(self, work):
        yield Pause(0)
        shape = [work.whole(axis).shape[-1] for axis in self.whole]
        results = []
        for task in work.tasks:
            mu = work.whole("mu") if "mu" in self.whole else task["mu"]
            wmf = work.sample(task).wmf.mean()
            results.append({"given_mu": np.broadcast_to(mu, shape), "mean_wmf": wmf})
        return results


SEED = 5
WMF = {"mean": 0, "width": 1}
WHOLE = {"none": [], "mu": ["mu"], "T": ["T"], "both": ["T", "mu"]}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two jobs, of which the second extends both axes."""
    store = tmp_path_factory.mktemp("slices") / "echo.zarr"
    study = {
        "seed": SEED,
        "fluid": {"name": "nitrogen", "energy_scale": 100},
        "medium": {"kind": "random-graph", "cells": 20, "degrees": 4, "wmf": WMF},
        "runs": {name: {"method": "echo", "whole": WHOLE[name], "replicas": 2} for name in WHOLE},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "echo", f"{__name__}:Echo")
        for T, pressure in [([1, 2], [0.1, 0.5]), ([0.5, 1, 2], [0.1, 0.5, 0.9])]:
            assert run(study | {"axes": {"T": T, "pressure": pressure}}, store).exit_status == 0
    return {name: xr.open_zarr(store, group=name, chunks=None) for name in WHOLE}


@pytest.mark.parametrize("whole", WHOLE)
def test_a_pressure_is_converted_at_each_temperature(stored, whole):
    ds = stored[whole]
    expected = -3 + np.outer([0.5, 1, 2], np.log([0.1, 0.5, 0.9]))
    for replica in (0, 1):
        given = ds.given_mu.sel(replica=replica).transpose("temperature", "pressure")
        np.testing.assert_allclose(given, expected, rtol=1e-14)


@pytest.mark.parametrize("whole", WHOLE)
def test_each_task_of_a_slice_gets_its_own_sample(stored, whole):
    wmf = stored[whole].mean_wmf
    assert wmf.encoding["chunks"][wmf.dims.index("replica")] == 2
    medium = RandomGraph.read({"cells": 20, "degrees": 4, "wmf": WMF})
    for replica in (0, 1):
        assert (wmf.sel(replica=replica) == medium.sample(SEED, replica).wmf.mean()).all()
