"""Loops and transitions where they would most likely mislead: odd grids, flags and disorder."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from poresweep import analysis, sweep
from poresweep.analysis.loops.grid_errors import smooth_part

BINARY = {"degrees": {"4": 0.77, "10": 0.23}}
STUDY = {
    "axes": {"T": [0.5], "mu": {"from": -3, "to": -1, "step": 0.1}},
    "medium": {"kind": "random-graph", "cells": 100, "degrees": 4},
    "runs": {
        "whole": {"method": "cavity"},
        "lower": {"method": "cavity", "axes": {"mu": {"from": -3, "to": -2, "step": 0.1}}},
        "three-phases": {
            "method": "cavity",
            "medium": BINARY,
            "axes": {"T": 0.25, "mu": [-3.5, -3, -2.95, -2.9, -2.8, -2.7, -2.66, -2.5, -2, -1.5]},
        },
    },
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    sweep.run(STUDY, store := tmp_path_factory.mktemp("hard") / "store.zarr")
    return {name: analysis.open_run(store, name).compute() for name in STUDY["runs"]}


def test_a_range_that_holds_one_spinodal_jumps_at_that_one(runs):
    truth = analysis.regular_graph(0.5, degree=4).spinodal_mu.min()
    loop = analysis.hysteresis_loop(runs["lower"])
    assert_allclose(loop.jump_mu.sel(direction="desorption", jump=0), truth, atol=0.004)
    assert loop.closed == 0
    assert loop.loop_width.isnull()


def test_a_step_that_hides_a_middle_phase_is_not_taken_for_one_exact_jump(runs):
    fine = analysis.hysteresis_loop(runs["three-phases"])
    coarse = analysis.hysteresis_loop(runs["three-phases"].sel(mu=[-3.5, -3, -2.5, -2, -1.5]))
    for name in ("desorption_mu", "loop_width", "loop_area"):
        assert abs(coarse[name] - fine[name]) < coarse[f"{name}_err"]
    # The middle phase is left at the lowest spinodal, and the dense one at the last.
    ends = runs["three-phases"].spinodal_mu.dropna("spinodal")
    assert ends.min() < coarse.desorption_mu < ends[-1]


def test_unconverged_points_of_theory_enter_no_comparison(runs):
    ds = runs["whole"]
    bad = abs(ds.mu + 2) < 0.01
    spoiled = ds.assign(converged=ds.converged.where(~bad, 0), branch_rho=ds.branch_rho - 0.3 * bad)
    theory = analysis.compare_loops(ds, ds, spoiled).sel(medium="theory")
    assert theory.rho.where(bad).isnull().all()
    assert_allclose(theory.loop_area, analysis.hysteresis_loop(ds.isel(mu=~bad)).loop_area)


def test_unconverged_transitions_and_spinodals_are_no_results(runs):
    ds = runs["whole"]
    flagged = ds.assign({name: 0 * ds[name] for name in ds if name.endswith("_converged")})
    assert analysis.transitions(flagged).transition_mu.isnull().all()
    assert analysis.compare_loops(ds, ds, flagged).transition_mu.isnull().all()
    diagram = analysis.phase_diagram(flagged)
    assert diagram.coexistence_mu.count() == diagram.spinodal_mu.count() == 0
    exact, loop = analysis.hysteresis_loop(ds), analysis.hysteresis_loop(flagged)
    assert 0.01 < abs(loop.adsorption_mu - exact.adsorption_mu) < loop.adsorption_mu_err


def test_each_search_of_special_points_answers_for_its_own(runs):
    points = xr.Dataset(coords={"f": [0.1, 0.2], "temperature": [0.5, 0.6]})
    for dim, name, flag, converged in [
        ("f", "T", "converged", [1, 0]),
        ("temperature", "f", "converged_f", [0, 1]),
    ]:
        points[flag] = dim, converged
        for point in ("critical", "triple"):
            for quantity in (name, "rho" if name == "T" else "f_rho"):
                points[f"{point}_{quantity}"] = (dim, point), [[0.5], [0.6]]
    points["done"] = (points.f * points.temperature) > 0
    along_f, along_T = (analysis.critical_lines(points, along=dim) for dim in ("f", "temperature"))
    assert along_f.critical_T.count("critical").values.tolist() == [1, 0]
    assert along_T.critical_f.count("critical").values.tolist() == [0, 1]
    diagram = analysis.phase_diagram(runs["whole"], points)
    assert diagram.critical_T.count("critical").values.tolist() == [1, 0]


def ground_state(mu, fills_at):
    """Samples made of equal, separate pores, each of which fills at a μ of its own."""
    mu = xr.DataArray(mu, {"mu": mu})
    fills_at = xr.DataArray(fills_at, dims=("replica", "pore"))
    filled = mu > fills_at
    energy = (filled * (fills_at - mu)).mean("pore")
    ds = xr.Dataset({"rho": filled.mean("pore"), "energy": energy})
    return ds.assign(done=ds.rho > -1).assign_attrs(method="ground-state")


def test_a_long_step_of_a_ground_state_may_hide_two_jumps():
    pores = [[-2.16, -2.04]]
    coarse = analysis.transitions(ground_state(np.linspace(-3, -1, 11), pores)).isel(transition=0)
    assert coarse.doubtful
    assert abs(coarse.transition_rho_high - 0.5) <= coarse.transition_rho_high_err
    fine = analysis.transitions(ground_state(np.linspace(-3, -1, 81), pores))
    assert_allclose(fine.transition_mu[:2], pores[0])
    assert not fine.doubtful.any()


def test_a_jump_that_some_samples_lack_is_doubtful():
    smooth = np.linspace(-2.9, -1.1, 100)
    leaping = [np.append(smooth[:80], [mu] * 20) for mu in (-2.01, -1.97)]
    mu = np.linspace(-3, -1, 41)
    assert not analysis.transitions(ground_state(mu, leaping)).doubtful.any()
    found = analysis.transitions(ground_state(mu, [*leaping, smooth]))
    assert found.doubtful.values.tolist()[:2] == [True, False]


def test_the_end_of_a_disordered_loop_is_no_critical_point(tmp_path):
    study = {
        "axes": {"T": [0.5, 0.6, 0.7, 1.0], "mu": {"from": -2.8, "to": -1.8, "step": 0.05}},
        "medium": {"kind": "lattice", "lattice": "square", "size": 24, "porosity": 0.8, "wall": 1},
        "runs": {"porous": {"method": "mean-field"}},
    }
    sweep.run(study, tmp_path / "a.zarr")
    diagram = analysis.phase_diagram(analysis.open_run(tmp_path / "a.zarr", "porous").compute())
    assert diagram.doubtful.sum() >= 3
    assert diagram.critical_T.isnull().all()


def test_a_cold_gas_goes_on_thickening_through_a_long_step():
    mu = np.array([-3, -2.95, -2.9, -1.3])
    gas = np.exp(mu / 0.2)
    assert smooth_part(mu, np.append(gas[:3], 1), step=2, side=-1) >= gas[3] - gas[2]
