import numpy as np
import pytest

from poresweep.analysis import AnalysisError, free_energy, open_run, transitions
from poresweep.sweep import run
from support.exact_runs import TWO_PARTS, exact, grid, simulated

BINARY = {"kind": "random-graph", "cells": 20_000, "degrees": {"4": 0.77, "10": 0.23}}
# At T = 1, from two independent cavity solvers.
MU, RHO_LOW, RHO_HIGH = -3.19439413, 0.08412501, 0.35298074


def within(found, name, true, errors=3):
    return bool((abs(found[name] - true) < errors * found[f"{name}_err"]).all())


def test_the_regular_graph_between_grid_points():
    T = np.array([0.3, 0.5, 0.6, 0.65])
    found = transitions(simulated([*T, 1.0], grid(-6.013, 2, 0.05), replicas=3, noise=1e-4)[0])
    assert found.transition_mu.count("transition").values.tolist() == [1, 1, 1, 1, 0]
    found = found.sel(transition=0, temperature=T)
    assert within(found, "transition_mu", -2)
    assert within(found, "transition_rho_low", exact(T, -2.0, False)["rho"])
    assert within(found, "transition_rho_high", exact(T, -2.0, True)["rho"])
    assert (found.transition_mu_err < 1e-3).all()
    assert not found.doubtful.any()


def test_a_jump_from_one_side_alone_is_no_transition():
    ds = simulated([0.5], grid(-6, 2, 0.05))[0]
    assert transitions(ds.sel(start="empty")).transition_mu.isnull().all()


def test_a_crossing_that_an_unseen_middle_phase_may_hide_is_doubtful():
    found = transitions(simulated([0.2], grid(-5, 2, 0.05), parts=TWO_PARTS)[0]).squeeze()
    assert found.transition_mu[0] == pytest.approx(-1.5, abs=1e-3)
    assert found.doubtful[0]


def test_it_needs_mu_as_an_axis():
    with pytest.raises(AnalysisError, match="mu or pressure as a list"):
        transitions(simulated([0.5], grid(-6, 2, 1))[0].isel(mu=0))


def simulate(folder, mu, cells=20_000, **settings):
    study = {"seed": 1, "axes": {"T": 1.0, "mu": mu}, "medium": BINARY | {"cells": cells}}
    run(study | {"runs": {"mc": settings}}, folder / "store.zarr")
    return open_run(folder / "store.zarr", "mc")


@pytest.mark.parametrize(
    ("cells", "largest_error"),
    [(20_000, 5e-3), pytest.param(200_000, 1.5e-3, marks=pytest.mark.long)],
)
def test_metropolis_alone_finds_the_transition_of_the_binary_graph(tmp_path, cells, largest_error):
    mu = [
        {"from": -5.4, "to": -3.4, "step": 0.2},
        {"from": -3.3, "to": -3.1, "step": 0.02},
        {"from": -3.0, "to": 0.2, "step": 0.2},
    ]
    ds = simulate(
        tmp_path,
        mu,
        cells,
        method="metropolis",
        replicas=4,
        start=["empty", "full"],
        equilibrate=300,
        measure=700,
    )
    found = transitions(ds).compute()
    assert found.transition_mu.count() == 1
    found = found.isel(transition=0)
    assert found.transition_mu_err < largest_error
    assert within(found, "transition_mu", MU, errors=2)
    assert within(found, "transition_rho_low", RHO_LOW)
    assert within(found, "transition_rho_high", RHO_HIGH)


@pytest.mark.long
def test_a_ramp_alone_finds_it_too(tmp_path):
    legs = [{"to": 0, "rate": 2e-3}, {"to": -3.0, "rate": 2e-3}, {"to": -3.4, "rate": 2e-4}]
    legs = [{"to": -3.4, "rate": 1e-3}, {"to": -3.0, "rate": 2e-4}, *legs]
    mu = {"from": -5.6, "to": 0, "step": 0.02}
    ds = simulate(tmp_path, mu, method="ramp", replicas=3, legs=legs, **{"from": -5.6})
    found = transitions(ds).compute().isel(transition=0)
    assert found.transition_mu_err < 0.02
    assert within(found, "transition_mu", MU, errors=2)

    integrated = free_energy(ds).compute()
    assert integrated.jump.any("mu").values.tolist() == [False, True, False, False, True]
    assert not integrated.inconsistent.any()


@pytest.mark.long
def test_metropolis_reaches_the_middle_phase_of_the_binary_graph(tmp_path):
    """At T = 0.2 it lies between two jumps. The way round is above T_c = 0.297."""
    mu = [{"from": -2.86, "to": -2.5, "step": 0.02}, {"from": -2.45, "to": -2.0, "step": 0.05}]
    axes = {"T": {"from": 0.2, "to": 0.35, "step": 0.025}, "mu": mu}
    mc = {
        "method": "metropolis",
        "replicas": 3,
        "start": "full",
        "equilibrate": 500,
        "measure": 500,
    }
    runs = {"mc": mc, "theory": {"method": "cavity", "axes": {"T": 0.2, "mu": -2.8}}}
    store = tmp_path / "store.zarr"
    run({"seed": 1, "axes": axes, "medium": BINARY | {"cells": 50_000}, "runs": runs}, store)
    found = free_energy(open_run(store, "mc")).sel(temperature=0.2, mu=-2.8).compute()
    assert found.route == 3
    assert found.free_energy_err < 2e-3
    true = open_run(store, "theory").branch_free_energy.values[1]
    assert within(found, "free_energy", true, errors=2)


def test_a_fast_ramps_lag_is_in_the_errors_of_the_densities(tmp_path):
    legs = [{"to": 1, "rate": 0.03}, {"to": -5, "rate": 0.03}]
    study = {
        "axes": {"T": 0.5, "mu": {"from": -5, "to": 1, "step": 0.1}},
        "medium": {"kind": "random-graph", "cells": 20_000, "degrees": 4},
        "runs": {"ramp": {"method": "ramp", "replicas": 3, "from": -5, "legs": legs}},
    }
    run(study, tmp_path / "store.zarr")
    found = transitions(open_run(tmp_path / "store.zarr", "ramp")).isel(transition=0)
    assert within(found, "transition_rho_low", exact(0.5, -2.0, False)["rho"])
    assert within(found, "transition_rho_high", exact(0.5, -2.0, True)["rho"])
