"""Loops and transitions of the theories, against closed forms and against each other."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from poresweep import analysis, sweep
from support.exact_runs import STARTS, exact, grid, simulated

MU = {"from": -3.23, "to": -0.83, "step": 0.04}  # which misses coexistence, at -2
BINARY = {"cells": 4000, "degrees": {"4": 0.77, "10": 0.23}}
AROUND_ITS_LOOP = {"T": 0.8, "mu": {"from": -3.8, "to": -2.6, "step": 0.04}}
STUDY = {
    "axes": {"T": 0.5, "mu": MU},
    "medium": {"kind": "random-graph", "cells": 40, "degrees": 4},
    "runs": {
        "mean": {"method": "mean-field", "axes": {"T": [0.5, 0.7, 0.8, 0.9, 1.1]}},
        "cavity": {"method": "cavity"},
        "binary": {"method": "bethe", "medium": BINARY, "axes": AROUND_ITS_LOOP, "replicas": 3},
        "binary-cavity": {"method": "cavity", "medium": BINARY, "axes": AROUND_ITS_LOOP},
        "rough": {
            "method": "mean-field",
            "axes": {"T": 0.1},
            "medium": {"cells": 2000, "wmf": {"law": "normal", "mean": 0, "width": 1.0}},
        },
        "ground": {"method": "ground-state", "medium": {"wmf": 0.1}},
        "smooth-ground": {
            "method": "ground-state",
            "medium": {"cells": 2000, "wmf": {"law": "normal", "mean": 0, "width": 2.0}},
        },
    },
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    sweep.run(STUDY, store := tmp_path_factory.mktemp("theories") / "store.zarr")
    return {name: analysis.open_run(store, name).compute() for name in STUDY["runs"]}


def assert_covers(found, name, truth, at_most):
    """The error holds the truth, and is not so wide as to hold anything."""
    error = found[f"{name}_err"]
    assert (abs(found[name] - truth) <= error).all(), (name, found[name].values, error.values)
    assert (error <= at_most).all(), (name, error.values)


def test_mean_field_has_its_closed_forms(runs):
    """With q = 4, mu = T ln(rho / (1 - rho)) - 4 rho, so T_c = 1 and coexistence is at -2."""
    diagram = analysis.phase_diagram(runs["mean"])
    loops = analysis.hysteresis_loop(runs["mean"])
    for T in (0.5, 0.7, 0.8, 0.9):
        thin = brentq(lambda rho, T=T: T * np.log(rho / (1 - rho)) - 4 * rho + 2, 1e-9, 0.49)
        edge = (1 - np.sqrt(1 - T)) / 2
        spinodal = T * np.log(edge / (1 - edge)) - 4 * edge
        line, loop = diagram.sel(temperature=T).isel(line=0), loops.sel(temperature=T)
        assert_covers(line, "coexistence_mu", -2, at_most=2e-3)
        assert_covers(line, "binodal_low", thin, at_most=0.03)
        assert_covers(line, "binodal_high", 1 - thin, at_most=0.03)
        assert_covers(line.isel(spinodal_line=0), "spinodal_mu", spinodal, at_most=0.0401)
        assert_covers(line.isel(spinodal_line=0), "spinodal_rho", edge, at_most=0.5)
        assert_covers(loop, "adsorption_mu", spinodal, at_most=0.04)
        assert_covers(loop, "loop_width", 2 * (spinodal + 2), at_most=0.08)
        assert not line.doubtful
    assert_covers(diagram.isel(critical=0), "critical_T", 1, at_most=0.05)  # half a step of T
    hot = loops.sel(temperature=1.1)
    assert hot.loop_width == hot.loop_area == 0
    assert hot.adsorption_mu.isnull()
    assert diagram.coexistence_mu.sel(temperature=1.1).isnull().all()


def solved(T, mu):
    """A `bethe` run of the regular graph, from its closed form."""
    true = exact(np.array(T)[:, None, None], mu[:, None], np.array([False, True]))
    dims = ("temperature", "mu", "start")
    ds = xr.Dataset(
        {name: (dims, true[name]) for name in ("rho", "free_energy")},
        {"temperature": T, "mu": mu, "start": STARTS},
    )
    return ds.assign(done=ds.rho > -1, converged=xr.ones_like(ds.rho)).assign_attrs(method="bethe")


def true_loop(T):
    """The spinodal's distance from -2, and the area: twice the free energy that a jump loses."""
    reach = analysis.regular_graph(T, degree=4).spinodal_mu.sel(spinodal=0, drop=True) + 2
    lasts, jumped = (
        exact(np.array(T), reach.values - 2 - 1e-4, full)["free_energy"] for full in (False, True)
    )
    return reach, reach.copy(data=2 * (lasts - jumped))


@pytest.mark.parametrize("step", [0.03, 0.2])
def test_errors_hold_the_truth_wherever_the_grid_falls(step):
    T = [0.3, 0.45, 0.6, 0.66]
    truth = analysis.regular_graph(T, degree=4)
    reach, area = true_loop(T)
    for offset in (0, 0.13, 0.5):
        ds = solved(T, grid(-3, -1, step) + offset * step)
        seen = (abs(ds.mu + 2) < reach).any("mu")
        found = analysis.transitions(ds)
        assert (found.transition_mu.count("transition") == seen).all()
        found = found.isel(transition=0).where(seen, drop=True)
        assert_covers(found, "transition_mu", -2, at_most=step / 2)
        assert_covers(found, "transition_rho_low", truth.transition_rho_low, at_most=3 * step)
        assert not found.doubtful.any()
        loop = analysis.hysteresis_loop(ds)
        assert_covers(loop, "loop_width", 2 * reach, at_most=2 * step)
        assert_covers(loop, "loop_area", area, at_most=1.5 * step)


def test_unconverged_points_widen_the_errors_and_enter_nothing():
    ds = solved([0.45], grid(-3, -1, 0.02) + 0.007)
    reach, area = true_loop([0.45])
    bad = (abs(ds.mu + 2) < 0.05) | (abs(ds.mu + 2 - reach) < 0.05)
    spoiled = ds.assign(
        converged=ds.converged.where(~bad, 0),
        rho=ds.rho.where(~bad, 0.5),
        free_energy=ds.free_energy.where(~bad, 9),
    )
    whole, found = (analysis.transitions(run).isel(transition=0) for run in (ds, spoiled))
    assert_covers(found, "transition_mu", -2, at_most=1e-3)
    assert found.unequilibrated == 2 * bad.sum()
    assert found.transition_rho_low_err > whole.transition_rho_low_err
    loop = analysis.hysteresis_loop(spoiled)
    assert_covers(loop, "adsorption_mu", reach - 2, at_most=0.12)
    assert_covers(loop, "loop_area", area, at_most=0.1)
    assert loop.adsorption_mu_err > 0.05


def test_two_noisy_starts_have_a_loop_only_where_there_is_one():
    ds, _ = simulated([0.45, 1.0], grid(-3, -1, 0.05) + 0.01, replicas=3, noise=1e-3)
    loops = analysis.hysteresis_loop(ds)
    reach, area = true_loop([0.45])
    assert_covers(loops, "loop_width", 2 * reach, at_most=0.1)
    assert_covers(loops, "loop_area", area, at_most=0.06)
    assert loops.loop_width.sel(temperature=1.0) == 0
    with pytest.raises(analysis.AnalysisError, match=r'start = \["empty", "full"\]'):
        analysis.hysteresis_loop(ds.sel(start="empty"))


def test_the_loop_of_cavity_ends_at_its_spinodals(runs):
    loop = analysis.hysteresis_loop(runs["cavity"]).expand_dims("temperature")
    reach, area = true_loop([0.5])
    assert abs(loop.loop_width - 2 * reach) < loop.loop_width_err + 1e-6 < 0.005
    assert_covers(loop, "loop_area", area, at_most=0.03)


def test_bethe_on_samples_agrees_with_cavity_within_their_scatter(runs):
    sample, infinite = runs["binary"], runs["binary-cavity"]
    found, truth = (analysis.transitions(ds).isel(transition=0) for ds in (sample, infinite))
    assert found.replicas == 3
    for name in ("transition_mu", "transition_rho_low", "transition_rho_high"):
        assert abs(found[name] - truth[name]) < 4 * found[f"{name}_err"] < 0.05
    alone = analysis.transitions(sample.isel(replica=[0])).isel(transition=0)
    assert alone.transition_mu_err < found.transition_mu_err  # one sample shows no scatter
    loops = analysis.compare_loops(sample, sample, infinite)
    ours, theirs = loops.sel(medium="lattice"), loops.sel(medium="theory")
    assert abs(ours.loop_width - theirs.loop_width) < ours.loop_width_err < 0.08


def test_a_crossing_among_many_metastable_states_is_doubtful(runs):
    found = analysis.transitions(runs["rough"]).dropna("transition", subset=["transition_mu"])
    assert found.sizes["transition"] > 0
    assert found.doubtful.all()


def test_a_ground_state_leaps_where_empty_and_full_cross(runs):
    found = analysis.transitions(runs["ground"]).dropna("transition", subset=["transition_mu"])
    assert found.transition_mu.values == pytest.approx([-2.1], abs=1e-12)
    assert (found.transition_rho_low, found.transition_rho_high) == (0, 1)
    assert 0 < found.transition_mu_err <= MU["step"] / 2
    assert not found.doubtful
    assert analysis.transitions(runs["smooth-ground"]).transition_mu.isnull().all()


@pytest.mark.parametrize(
    ("function", "run", "words"),
    [
        ("finite_size", "mean", "metropolis or ramp run, and this is a mean-field run: it has no"),
        (
            "free_energy",
            "cavity",
            "an equilibrium, heat-bath, metropolis or ramp run, and this is a cavity run",
        ),
        ("hysteresis_loop", "ground", "cavity, heat-bath, mean-field, metropolis or ramp run"),
        ("phase_diagram", "ground", "this is a ground-state run: it is at T = 0 alone"),
        ("stability", "ground", "this is a ground-state run: it holds only the most stable"),
        ("isosteric_heat", "binary", "heat-bath, metropolis or ramp run, and this is a bethe run"),
        ("loop_against_rate", "mean", "takes a ramp run, and this is a mean-field run"),
        ("avalanche_distribution", "cavity", "takes a ramp run, and this is a cavity run"),
    ],
)
def test_a_refusal_says_what_the_run_is_and_which_would_do(runs, function, run, words):
    with pytest.raises(analysis.AnalysisError, match=f"^{function} .*{words}"):
        getattr(analysis, function)(runs[run])


def test_a_run_without_its_attributes_is_known_by_its_variables(runs):
    for name in ("mean", "cavity"):
        bare = runs[name].drop_attrs(deep=False)
        xr.testing.assert_equal(analysis.transitions(bare), analysis.transitions(runs[name]))
    with pytest.raises(analysis.AnalysisError, match="has the results of a cavity run"):
        analysis.free_energy(bare)
    with pytest.raises(analysis.AnalysisError, match="not a result of the analysis"):
        analysis.transitions(analysis.average(runs["mean"]))
