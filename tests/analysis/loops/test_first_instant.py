import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from poresweep import analysis
from poresweep.analysis import figures
from poresweep.analysis.kinds.ramp import RampKind
from support.drawn import NITROGEN, computed, lines, new_axes

# Half of the cells attract so strongly that they are full all along the loop, but not at time 0.
HALF_FULL = {"kind": "lattice", "lattice": "square", "size": 20, "wff": 0}
HALF_FULL |= {"wmf": {"values": [0, 20], "weights": [0.5, 0.5]}}


def loop(start, **more):
    legs = [{"to": -4, "rate": 1e-3}, {"to": -6, "rate": 1e-3}]
    return {"method": "ramp", "from": start, "legs": legs, **more}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    runs = {
        "loop": loop(-6, scans={"leg": 0, "at": [-6, -5], "to": -6, "rate": 1e-3}, save_cells=True),
        "rounded": loop(-6.0001),
        "settled": loop(-6.1),
        "cold": loop(-6, axes={"T": 0}),
    }
    axes = {"T": 0.5, "mu": {"from": -6, "to": -4, "step": 0.25}}
    return computed(tmp_path_factory.mktemp("instant"), axes, HALF_FULL, runs, fluid=NITROGEN)


@pytest.mark.parametrize(
    ("run", "lost"), [("loop", 1), ("rounded", 1), ("settled", 0), ("cold", 0)]
)
def test_only_a_state_that_had_no_time_to_change_is_left_out(made, run, lost):
    ds = made[1][run]
    kept = RampKind().results(ds)
    assert ds["rho"].count() - kept["rho"].count() == lost
    assert kept["rho"].min() > 0.4
    assert analysis.hysteresis_loop(ds)["loop_height"] < 0.01
    assert analysis.hysteresis_loop(ds)["closed"] == 1
    assert_array_equal(analysis.hysteresis_loop(ds)["jumps"], 0)


def test_a_scan_that_leaves_at_the_first_instant_loses_it_too(made):
    scans = RampKind().results(made[1]["loop"])["scan_rho"].sel(mu=-6, replica=0)
    assert_allclose(scans, [np.nan, 0.5], atol=0.1)


def test_no_mean_and_no_comparison_holds_it(made):
    loop, settled = made[1]["loop"], made[1]["settled"]
    assert analysis.average(loop)["rho"].min() > 0.4
    assert analysis.free_energy(loop)["rho"].min() > 0.4
    assert abs(analysis.compare(loop, settled)["rho_difference"]).max() < 0.01
    assert abs(analysis.compare(settled, loop)["rho_difference"]).max() < 0.01


def test_no_figure_draws_it(made):
    ds = made[1]["loop"]
    assert np.vstack(lines(figures.isotherm(ds, new_axes())))[:, 1].min() > 0.4
    captions = [text.get_text() for text in figures.fluid_map(ds, new_axes()).texts]
    assert len(captions) > 2 and not any("= 0.00" in caption for caption in captions)


def test_no_export_holds_it(made, tmp_path):
    analysis.export_aif(made[0], tmp_path)
    measured = analysis.read_isotherm(tmp_path / "loop.aif")
    assert measured.sizes["point"] == 17 and measured["amount"].min() > 0.4
    analysis.export_csv(made[0], tmp_path)
    table = pd.read_csv(tmp_path / "loop.leg.csv")
    assert table["time"][table["rho"].isna()].tolist() == [0]
    with xr.open_datatree(analysis.export_netcdf(made[0], tmp_path / "all.nc")) as tree:
        assert tree["loop"]["rho"].min() > 0.4
