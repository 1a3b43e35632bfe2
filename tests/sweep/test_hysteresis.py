"""Sections VIII and IX of Handford et al. (2014). Run with -s to see the measured figures."""

import numpy as np
import pytest

from poresweep import analysis, sweep
from poresweep.analysis.loops.hysteresis import hysteresis_loop

pytestmark = pytest.mark.long

BINARY = {"kind": "random-graph", "cells": 50_000, "degrees": {"4": 0.77, "10": 0.23}}
SBA15 = {"kind": "sba15", "size": 50}
FIGURES = {
    14: SBA15 | {"wff_horizontal": 0.1, "wall": {"mean": 0.2, "width": 0.04}},
    15: SBA15 | {"wff_horizontal": 1, "wall": {"mean": 1, "width": 0.2}},
}
THEORY = {"method": "cavity"}


@pytest.fixture
def run(tmp_path):
    def run(medium, axes, **runs):
        store = tmp_path / "study.zarr"
        sweep.run({"seed": 1, "axes": axes, "medium": medium, "runs": runs}, store)
        return [analysis.open_run(store, name).load() for name in runs]

    return run


MIDDLE = 0.44143127
# The full phase leaves dense patches behind, which take some 10⁴ MCSS to dissolve.
FIG_6B = {"from": -2.9, "legs": [{"to": -2.8, "rate": 1e-4}, {"hold": 1000}, {"hold": 29_000}]}


def test_the_protocol_of_fig_6b_reaches_the_middle_phase(run):
    (ramp,) = run(
        BINARY | {"cells": 100_000},
        {"T": 0.1, "mu": -2.8},
        ramp={"method": "ramp", "start": "full", "replicas": 6} | FIG_6B,
    )
    print(ramp.end_rho.values.round(4))
    # A sample of this size stays full about one time in five: nothing nucleates in it.
    ramp = ramp.isel(replica=ramp.end_rho.sel(leg=2).values < 0.9)
    held = analysis.average(ramp).sel(leg=2)
    print(f"rho {held.rho:.4f} +- {held.rho_err:.4f}, by degree {held.rho_q.values}")
    assert held.replicas >= 3
    assert held.rho_err < 0.005
    assert abs(held.rho - MIDDLE) < 3 * held.rho_err


def test_the_middle_phase_has_the_distribution_of_fig_3b(run):
    R = {"distribution": True, "bins": 50}
    mc = {"method": "metropolis", "kernel": "rejection-free", "start": "full", "replicas": 2}
    mc, theory = run(
        BINARY | {"cells": 100_000},
        {"T": 0.1, "mu": -2.8},
        mc=mc | R | {"prepare": FIG_6B, "equilibrate": 0, "measure": 20_000},
        theory=THEORY | R,
    )
    gap = abs(mc.cdf.mean("replica") - theory.branch_cdf.sel(branch=1))
    print(f"rho {mc.rho.values}; cdf: mean gap {gap.mean():.4f}, largest {gap.max():.4f}")
    # The mean gap is the distance by which the cells' densities would have to move.
    assert gap.mean() < 0.012


def test_at_T_02_adsorption_has_one_jump_and_desorption_two(run):
    legs = [{"to": -1.3, "rate": 2e-5}, {"to": -3.0, "rate": 2e-5}]
    ramp, theory = run(
        BINARY,
        {"T": 0.2, "mu": {"from": -3, "to": -1.3, "step": 0.005}},
        ramp={"method": "ramp", "from": -3, "legs": legs, "replicas": 2},
        theory=THEORY,
    )
    loop, between = hysteresis_loop(ramp), {"mu": slice(-2.87, -2.76)}
    gap = (ramp.rho.sel(leg=1).mean("replica") - theory.branch_rho.sel(branch=1)).sel(between)
    jumps = [*loop.jump_mu.values[0, :1], *loop.jump_mu.values[1, :2]]
    print(f"jumps at {np.round(jumps, 4)}; largest gap to the middle branch {abs(gap).max():.4f}")
    assert loop.jumps.values.tolist() == [1, 2]
    np.testing.assert_allclose(jumps, [-1.5494035, -2.8919623, -2.7335617], atol=0.02)
    assert abs(gap).max(skipna=False) < 0.015


def sba15(figure, micropores):
    return FIGURES[figure] | {"micropores": micropores}


def around_the_step(figure, half_width, count):
    centre = {14: -2.0, 15: -6.5}[figure]
    return {"from": centre - half_width, "to": centre + half_width, "count": count}


@pytest.mark.parametrize(
    ("figure", "micropores", "beta"), [(14, 0.05, 2), (14, 0.2, 2), (15, 0.2, 1)]
)
def test_hot_sba15_agrees_with_theory(run, figure, micropores, beta):
    mc = {"method": "metropolis", "replicas": 5, "equilibrate": 200, "measure": 400}
    rewired, lattice, theory = run(
        sba15(figure, micropores),
        {"beta": beta, "mu": around_the_step(figure, 1.5 / beta, 16)},
        rewired=mc | {"medium": {"rewire": True}},
        lattice=mc | {"replicas": 2},
        theory=THEORY,
    )
    rewired, lattice = analysis.compare(rewired, theory), analysis.compare(lattice, theory)
    z, gaps = rewired.rho_z, [abs(ds.rho_difference).max().item() for ds in (rewired, lattice)]
    print(f"rewired: rms z {(z**2).mean() ** 0.5:.2f}, largest {abs(z).max():.2f}; gaps {gaps}")
    assert abs(z).max(skipna=False) < 4
    assert gaps[0] < 0.002
    assert abs(lattice.rho_difference).max(skipna=False) < 0.01


@pytest.mark.parametrize(
    ("figure", "micropores", "beta"), [(14, 0.2, 5), (15, 0.05, 2), (15, 0.2, 2)]
)
def test_warm_sba15_stays_near_theory(run, figure, micropores, beta):
    mc = {"method": "metropolis", "start": ["empty", "full"], "equilibrate": 3000, "measure": 2000}
    lattice, theory = run(
        sba15(figure, micropores),
        {"beta": beta, "mu": around_the_step(figure, 1.5 / beta, 16)},
        lattice=mc,
        theory=THEORY,
    )
    gap, starts = abs(lattice.rho - theory.rho).max(), abs(lattice.rho.diff("start")).max()
    print(f"largest gap {gap:.4f}; between the two starts {starts:.4f}")
    assert starts < 0.005
    assert gap < 0.1


@pytest.mark.parametrize(
    ("figure", "micropores", "beta"), [(14, 0.05, 15), (14, 0.2, 20), (15, 0.05, 10)]
)
def test_cold_sba15_has_a_loop_around_the_theory(run, figure, micropores, beta):
    mu = around_the_step(figure, {14: 0.7, 15: 1.5}[figure], 141)
    legs = [{"to": mu["to"], "rate": 1e-5}, {"to": mu["from"], "rate": 1e-5}]
    ramp, theory = run(
        sba15(figure, micropores),
        {"beta": beta, "mu": mu},
        ramp={"method": "ramp", "from": mu["from"], "legs": legs},
        theory=THEORY,
    )
    loop, gap = hysteresis_loop(ramp), (ramp.rho - theory.rho).squeeze("replica")
    print(f"largest gap {abs(gap).max():.3f}")
    print(f"width {loop.loop_width:.3f}, height {loop.loop_height:.3f}")
    assert loop.closed == 1
    # The lattice's own equilibrium differs from theory too: by 0.035 when it is merely warm.
    assert gap.sel(leg=0).max() < 0.04
    assert gap.sel(leg=1).min() > -0.04
