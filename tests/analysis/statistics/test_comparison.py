import numpy as np
import pytest
import xarray as xr

from poresweep.analysis import AnalysisError, agreement, compare, open_store, stability
from poresweep.sweep import run
from support.exact_runs import grid, simulated, theory

pytestmark = pytest.mark.filterwarnings("error")
T, MU = [0.5, 1.0], grid(-7, 3, 0.1)


@pytest.fixture(scope="module")
def mc():
    return simulated(T, MU, replicas=8, noise=1e-3)[0]


def test_each_point_meets_its_own_branch(mc):
    compared = compare(mc.chunk(), theory(T, MU).chunk())
    assert compared.rho_z.chunks
    compared = compared.compute()
    assert compared.branch.sel(temperature=0.5, mu=-1.9).values.tolist() == [0, 1]
    summary = agreement(compared)
    assert (summary.points == 2 * 2 * len(MU)).all()
    assert 0.8 < summary.rms_z.sel(quantity="rho") < 1.1
    assert (summary.max_z < 4).all()


def test_a_small_bias_shows(mc):
    biased = mc.assign(rho=mc.rho + 2 * mc.rho_err)
    summary = agreement(compare(biased, theory(T, MU)), by=["temperature"])
    assert (summary.rms_z.sel(quantity="rho") > 3).all()
    assert (summary.rms_z.sel(quantity="energy") < 1.2).all()


def test_replicas_on_different_branches_are_flagged_and_still_agree(mc):
    swapped = mc.assign_coords(start=["full", "empty"]).sortby("start")
    both = xr.concat([mc.isel(replica=slice(4)), swapped.isel(replica=slice(4, 8))], "replica")
    point = compare(both, theory(T, MU)).sel(temperature=0.5, mu=-1.9, start="empty")
    assert point.mixed
    assert np.isnan(point.branch)
    assert abs(point.rho_difference) < 1e-3


def test_only_common_points_count_and_the_rest_are_told(mc):
    partial = mc.assign(done=mc.done & (mc.mu != -3)).sel(temperature=1.0)
    compared = compare(partial, theory(T, grid(-4, 0, 0.5)))
    assert compared.rho.dims == ("mu", "start")
    assert compared.free_energy_z.count() == 16  # anchored outside the common points
    summary = agreement(compared)
    assert (summary.points == 16).all()
    assert (summary.left_out == 2).all()


def test_the_scatter_of_shared_samples_cancels(mc):
    scatter = xr.DataArray(np.linspace(-0.01, 0.01, 8), dims="replica")
    a = mc.assign(energy=mc.energy + scatter).assign_attrs(seed=1, medium="{}")
    assert compare(a, a).energy_difference_err.max() < 1e-3
    assert compare(a, a.assign_attrs(seed=2)).energy_difference_err.min() > 3e-3


def test_two_media():
    a, b = theory(T, MU).assign_coords(f=1.0), theory(T, MU).assign_coords(f=0.5)
    compared = compare(a, b.assign(free_energy=b.free_energy + 0.1))
    np.testing.assert_allclose(compared.free_energy_difference, -0.1)
    assert (compared.f, compared.f_reference) == (1.0, 0.5)


def test_stability(mc):
    true = stability(theory(T, MU)).excess_free_energy.sel(temperature=0.5, mu=-1.9)
    assert true[0] > 0.05
    assert true[1] == 0
    found = stability(mc).sel(temperature=0.5, mu=-1.9)
    assert (abs(found.excess_free_energy - true.values) < 3 * found.excess_free_energy_err).all()
    assert found.excess_free_energy_z[0] > 100


def test_bad_input(mc):
    with pytest.raises(AnalysisError, match="cavity run second"):
        compare(theory(T, MU), mc)
    with pytest.raises(AnalysisError, match="no value of temperature in common"):
        compare(mc.sel(temperature=0.5), theory(T, MU).sel(temperature=1.0))
    with pytest.raises(AnalysisError, match="no value of mu in common"):
        compare(mc, theory(T, MU + 0.01))


def test_real_runs_along_pressure(tmp_path):
    pressure = {"from": 1e-3, "to": 1e3, "count": 31, "log": True}
    starts = {"replicas": 4, "start": ["empty", "full"]}
    study = {
        "seed": 1,
        "fluid": {"name": "nitrogen", "temperature": 77, "energy_scale": 77, "degree": 4},
        "axes": {"T": [0.9, 1.0], "pressure": pressure, "width": [0.1, 0.3]},
        "medium": {
            "kind": "random-graph",
            "cells": 2000,
            "degrees": 4,
            "wmf": {"law": "normal", "mean": 0, "width": "width"},
        },
        "runs": {
            "mc": {"method": "metropolis", "equilibrate": 200, "measure": 1000, **starts},
            "bethe": {"method": "bethe", **starts},
            "theory": {"method": "cavity"},
        },
    }
    run(study, tmp_path / "store.zarr")
    runs = {name: node.to_dataset() for name, node in open_store(tmp_path / "store.zarr").items()}
    for a, b in [("mc", "theory"), ("mc", "bethe"), ("bethe", "theory")]:
        summary = agreement(compare(runs[a], runs[b])).compute()
        assert (summary.points > 100).all()
        assert (summary.rms_z < 1.6).all()


def test_an_isobar_is_not_compared_with_a_constant_mu():
    isobar = simulated(T, [0.3], pressure=True)[0].isel(pressure=0)
    with pytest.raises(AnalysisError, match="different mu"):
        compare(isobar, theory(T, np.array([-2.1])).isel(mu=0))
    assert (compare(isobar, isobar).rho_difference == 0).all()


def test_equal_replicas_of_a_ramp_have_no_z(tmp_path):
    ramp = {"method": "ramp", "replicas": 3, "from": -15, "legs": [{"to": -2, "rate": 0.01}]}
    study = {
        "axes": {"T": 1, "mu": [-14, -2]},
        "medium": {"kind": "random-graph", "cells": 1000, "degrees": 4},
        "runs": {"ramp": ramp, "theory": {"method": "cavity"}},
    }
    run(study, tmp_path / "store.zarr")
    tree = open_store(tmp_path / "store.zarr")
    compared = compare(tree["ramp"].to_dataset(), tree["theory"].to_dataset()).squeeze()
    assert compared.rho_difference.notnull().all()
    assert compared.rho_z.notnull().values.tolist() == [False, True]
