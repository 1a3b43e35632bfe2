import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from poresweep import sweep
from poresweep.errors import BadKey
from poresweep.sweep.study.fluid import Fluid

NITROGEN = {"name": "nitrogen", "temperature": 77.35, "critical_temperature": 126.2}


@pytest.mark.parametrize(
    ("more", "critical_T"), [({}, 1.5), ({"degree": 8}, 2), ({"model_critical_T": 1.1279}, 1.1279)]
)
def test_the_critical_points_are_matched(more, critical_T):
    fluid = Fluid.read(NITROGEN | more)
    assert fluid.kelvin(critical_T) == pytest.approx(126.2)
    assert fluid.reduced_temperature() == pytest.approx(critical_T * 77.35 / 126.2)


def test_an_energy_scale_is_the_kelvin_of_unit_T():
    fluid = Fluid.read({"name": "argon", "energy_scale": 120})
    assert_array_equal(fluid.kelvin([0.5, 1]), [60, 120])
    assert fluid.reduced_temperature() is None


def test_pressure_and_mu_are_inverses_with_saturation_at_half_the_degree():
    fluid, T = Fluid.read(NITROGEN | {"degree": 4}), np.array([[0.5], [2]])
    mu = fluid.mu([1 / np.e, 1], T)
    assert_allclose(mu, [[-2.5, -2], [-4, -2]])
    assert_allclose(fluid.pressure(mu, T), [[1 / np.e, 1]] * 2)
    assert_array_equal(fluid.pressure([-3, -2, -1], 0), [0, 1, np.inf])


def test_only_the_degree_changes_what_a_pressure_means():
    convention = Fluid.read(NITROGEN).convention()
    assert Fluid.read({"name": "argon", "energy_scale": 120}).convention() == convention
    assert Fluid.read(NITROGEN | {"degree": 4}).convention() != convention


@pytest.mark.parametrize("method", ["bethe", "mean-field"])
def test_the_bulk_phases_coexist_at_p0(method, tmp_path):
    study = {
        "fluid": NITROGEN,
        "axes": {"pressure": [0.99, 1, 1.01]},
        "medium": {"kind": "lattice", "lattice": "cubic", "size": [3, 3, 3]},
        "runs": {"bulk": {"method": method}},
    }
    sweep.run(study, tmp_path / "bulk.zarr")
    ds = xr.open_zarr(tmp_path / "bulk.zarr", group="bulk").isel(replica=0)
    excess = ds.free_energy.sel(start="full") - ds.free_energy.sel(start="empty")
    assert_array_equal(np.sign(excess.values.round(7)), [1, 0, -1])
    assert float(ds.kelvin) == pytest.approx(77.35)


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({"name": "a"}, "energy_scale"),
        (NITROGEN | {"energy_scale": 80}, "energy_scale"),
        (NITROGEN | {"temperature": -196}, "temperature"),
        (NITROGEN | {"name": "two\nlines"}, "name"),
        ({"name": "a", "energy_scale": 80, "model_critical_T": 1}, "model_critical_T"),
        ({"name": "a", "energy_scale": 80, "saturation_pressure": 1e5}, "temperature"),
    ],
)
def test_a_fault_is_named(table, key):
    with pytest.raises(BadKey, match=f"^{key}: "):
        Fluid.read(table)
