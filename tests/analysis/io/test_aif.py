import numpy as np
import pandas
import pygaps.parsing
import pytest
import xarray as xr
from gemmi import cif
from numpy.testing import assert_allclose, assert_array_equal

from poresweep import sweep
from poresweep.analysis.io.aif import export_aif
from poresweep.analysis.io.measured import read_isotherm
from poresweep.analysis.io.opening import open_run, open_store
from poresweep.errors import AnalysisError

FLUID = {"name": "nitrogen", "temperature": 77.35, "energy_scale": 154.7}  # T = 0.5
PRESSURE = [0.01, 0.3, 0.6, 0.9, 1.2, 9]
MEDIUM = {"kind": "random-graph", "cells": 60, "degrees": 4, "wmf": 1.2}
BETHE = {"bethe": {"method": "bethe"}}


@pytest.fixture(autouse=True)
def pygaps_on_any_pandas(monkeypatch):
    """pyGAPS 4.6 passes errors="ignore", which pandas 3 dropped. Every value here is a number."""
    to_numeric = pandas.to_numeric
    monkeypatch.setattr(pandas, "to_numeric", lambda values, errors=None: to_numeric(values))


def stored(folder, runs, **tables):
    study = {"fluid": FLUID, "axes": {"pressure": PRESSURE}, "medium": MEDIUM, "runs": runs}
    study = {name: table for name, table in (study | tables).items() if table}
    sweep.run(study, folder / "study.zarr")
    return folder / "study.zarr"


def exported(store):
    paths = export_aif(store, store.parent / "aif")
    return {path.stem: pygaps.parsing.isotherm_from_aif(path) for path in paths}


def rising(isotherm, branch):
    rows = isotherm.data(branch=branch)
    assert (np.diff(rows.pressure) * (1 if branch == "ads" else -1) > 0).all()
    return rows.sort_values("pressure")


def test_pygaps_reads_both_branches_with_every_digit(tmp_path):
    store = stored(tmp_path, BETHE)
    isotherm, rho = exported(store)["bethe"], open_run(store, "bethe").rho.isel(replica=0)
    assert (isotherm.adsorbate, isotherm.temperature) == ("nitrogen", 77.35)
    assert (isotherm.pressure_mode, isotherm.loading_basis) == ("relative", "fraction")
    for branch, start in [("ads", "empty"), ("des", "full")]:
        assert_array_equal(rising(isotherm, branch).pressure, PRESSURE)
        assert_allclose(rising(isotherm, branch).loading, rho.sel(start=start), rtol=1e-12)
    assert rising(isotherm, "ads").loading.iloc[2] < 0.1 < rising(isotherm, "des").loading.iloc[2]

    again = read_isotherm(tmp_path / "aif" / "bethe.aif")
    assert_array_equal(again.amount[again.branch == "adsorption"], rho.sel(start="empty"))


def test_laboratory_units_on_a_mu_axis_at_two_temperatures(tmp_path):
    fluid = FLUID | {"saturation_pressure": 101325, "capacity": 20, "material": "glass"}
    store = stored(tmp_path, BETHE, fluid=fluid, axes={"T": [0.5, 1], "mu": [-5, -3]})
    found, rho = exported(store), open_run(store, "bethe").rho.sel(start="empty", replica=0)
    cold, warm = found["bethe_temperature=0.5"], found["bethe_temperature=1"]
    assert cold.material == "glass"
    assert_allclose(cold.pressure(branch="ads", pressure_unit="atm"), [np.exp(-4), 1])
    assert_allclose(cold.loading(branch="ads", loading_unit="mol"), 0.02 * rho[0])
    assert (warm.pressure_mode, warm.temperature) == ("relative", 154.7)  # its p₀ is unknown
    assert_allclose(warm.pressure(branch="ads"), [np.exp(-2), 1])
    again = read_isotherm(tmp_path / "aif" / "bethe_temperature=0.5.aif")
    assert_allclose(again.pressure, [np.exp(-4), 1, 1, np.exp(-4)])


def test_replicas_are_averaged_and_unconverged_points_left_out(tmp_path, caplog):
    medium = MEDIUM | {"wmf": {"mean": 1.2, "width": 0.3}}
    runs = {"bethe": {"method": "bethe", "replicas": 2, "start": "empty", "max_sweeps": 6}}
    store = stored(tmp_path, runs, medium=medium)
    ds, isotherm = open_run(store, "bethe").compute(), exported(store)["bethe"]
    right = ds.rho.where(ds.converged == 1).mean("replica").dropna("pressure")
    assert 0 < len(right) < len(PRESSURE)
    assert not isotherm.has_branch("des")
    assert_allclose(isotherm.pressure(), right.pressure)
    assert_allclose(isotherm.loading(), right)
    assert f"lacks {int((ds.converged == 0).sum())} of its 12 points" in caplog.text


def test_volumes_weight_the_amount(tmp_path):
    (tmp_path / "bonds.csv").write_text("source,target\n0,1\n")
    (tmp_path / "cells.csv").write_text("id,volume,wmf\n0,9,-9\n1,1,9\n")
    files = {"file": str(tmp_path / "bonds.csv"), "cell_file": str(tmp_path / "cells.csv")}
    runs = {"cold": {"method": "ground-state"}}
    isotherm = exported(stored(tmp_path, runs, medium={"kind": "network", **files}))["cold"]
    assert_allclose(isotherm.loading(), [0.1] * 12)


def test_cavity_gives_its_metastable_branches_and_its_equilibrium(tmp_path):
    found = exported(stored(tmp_path, BETHE | {"theory": {"method": "cavity"}}))
    assert_allclose(found["theory"].loading(), found["bethe"].loading(), atol=1e-5)
    is_full = rising(found["theory_equilibrium"], "ads").loading > 0.5
    assert_array_equal(is_full, np.array(PRESSURE) > np.exp(-0.2 / 0.5))


def test_cavity_exports_the_same_amount_as_a_sample_with_volumes(tmp_path):
    (tmp_path / "bonds.csv").write_text("source,target\n0,1\n")
    (tmp_path / "cells.csv").write_text("id,volume\n0,1\n1,1\n2,8\n")
    files = {"file": str(tmp_path / "bonds.csv"), "cell_file": str(tmp_path / "cells.csv")}
    medium = {"kind": "network", "wmf": 2.5, **files}
    found = exported(stored(tmp_path, BETHE | {"theory": {"method": "cavity"}}, medium=medium))
    for name in ("theory", "theory_equilibrium"):
        assert_allclose(found[name].loading(), found["bethe"].loading(), atol=1e-6)


def test_a_ramp_gives_a_file_for_each_cycle(tmp_path):
    up, half, down = ({"to": to, "rate": 0.1} for to in (0, -3.2, -6))
    ramp = {"method": "ramp", "from": -6, "legs": [half, {"hold": 5}, up, down, up]}
    store = stored(tmp_path, {"loop": ramp})
    found, rho = exported(store), open_run(store, "loop").rho.isel(replica=0).compute()
    first, second = found["loop_cycle=0"], found["loop_cycle=1"]
    assert_allclose(rising(first, "ads").loading, rho.sel(leg=0).fillna(rho.sel(leg=2)))
    assert_allclose(rising(first, "des").loading, rho.sel(leg=3))
    assert_allclose(second.loading(), rho.sel(leg=4))


def test_metropolis_has_its_errors(tmp_path):
    run = {"method": "metropolis", "start": ["empty", "full", "random"], "measure": 3000}
    store = stored(tmp_path, {"mc": run}, fluid=FLUID | {"energy_scale": 40})
    found, ds = exported(store), open_run(store, "mc").isel(replica=0)
    assert found.keys() == {"mc", "mc_start=random"}
    rows = rising(found["mc"], "des")
    right = ds.rho_err.sel(start="full", pressure=rows.pressure.values)
    assert_allclose(rows.amount_uncertainty, right)


@pytest.mark.parametrize("name", ["it's", "a' _b c", "a' b\" c", "loop_", "# γ-Al₂O₃", "a'#b"])
def test_a_name_stays_text(name, tmp_path):
    store = stored(tmp_path, BETHE, fluid=FLUID | {"material": name})
    (path,) = export_aif(open_store(store), tmp_path / "one.aif")
    assert path == tmp_path / "one.aif"
    value = cif.read_file(str(path)).sole_block().find_value("_adsnt_material_id")
    assert cif.as_string(value) == name == read_isotherm(path).attrs["material"]


def test_several_isotherms_need_a_folder(tmp_path):
    store = stored(tmp_path, BETHE | {"cold": {"method": "ground-state"}})
    with pytest.raises(AnalysisError, match=r"2 isotherms.*name a folder"):
        export_aif(store, tmp_path / "one.aif")
    (tmp_path / "taken").touch()
    with pytest.raises(AnalysisError, match="name a folder"):
        export_aif(store, tmp_path / "taken")


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"fluid": None, "axes": {"T": 1, "mu": [-3, -2]}}, r"add a \[fluid\]"),
        ({"axes": {"pressure": 0.5}}, "no isotherm"),
    ],
)
def test_nothing_is_written_without_an_isotherm_in_units(tables, cause, tmp_path):
    with pytest.raises(AnalysisError, match=cause):
        export_aif(stored(tmp_path, BETHE, **tables), tmp_path / "aif")
    assert not (tmp_path / "aif").exists()


def test_no_file_is_written_into_the_store_or_over_another_runs(tmp_path):
    store = stored(tmp_path, {"a": {"method": "cavity"}, "a_equilibrium": {"method": "bethe"}})
    with pytest.raises(AnalysisError, match="inside it"):
        export_aif(store, store / "a")
    with pytest.raises(AnalysisError, match=r"both write a_equilibrium\.aif"):
        export_aif(store, tmp_path / "aif")
    assert not (tmp_path / "aif").exists()


def test_a_mean_of_two_phases_is_warned_of_whatever_the_axes_are_called(tmp_path, caplog):
    axes, runs = {"pressure": PRESSURE, "filled": 1.2}, {"bp": {"method": "bethe", "replicas": 2}}
    store = stored(tmp_path, runs, axes=axes, medium=MEDIUM | {"wmf": "filled"})
    export_aif(store, tmp_path / "one.aif")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    ds = open_run(store, "bp").compute()
    ds["rho"].loc[{"pressure": 0.3, "start": "empty", "replica": 1}] = 0.9
    export_aif(xr.DataTree.from_dict({"bp": ds}), tmp_path / "one.aif")
    assert "bp, at 1 of its points: the replicas are far apart" in caplog.text
