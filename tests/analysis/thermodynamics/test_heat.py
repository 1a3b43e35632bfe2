import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import softmax

from poresweep.analysis import AnalysisError, isosteric_heat, open_run
from poresweep.sweep import run
from poresweep.sweep.media.random_graph import RandomGraph
from poresweep.sweep.methods.metropolis.method import Metropolis
from support.enumeration import all_states, energies
from support.exact_runs import exact, grid, simulated, theory
from support.slices import BareSlice, finish


def clausius_clapeyron(T, mu, full=False):
    """T² ∂ln p/∂T at fixed density, where the dilute gas has p = T exp(μ/T)."""
    rho = exact(T, mu, full)["rho"]

    def log_p(T):
        same = brentq(lambda m: exact(T, m, full)["rho"] - rho, mu - 0.01, mu + 0.01, xtol=1e-13)
        return np.log(T) + same / T

    return T**2 * (log_p(T + 1e-4) - log_p(T - 1e-4)) / 2e-4


def test_theory_on_each_branch():
    heat = isosteric_heat(theory([0.5], grid(-4, 0, 0.05)).chunk()).compute()
    heat = heat.sel(temperature=0.5, mu=-1.9)
    true = [clausius_clapeyron(0.5, -1.9, full) for full in (False, True)]
    assert (abs(heat.branch_isosteric_heat - true) < heat.branch_isosteric_heat_err).all()
    assert (heat.branch_isosteric_heat_err < 0.02).all()
    assert heat.isosteric_heat == heat.branch_isosteric_heat[1]


def test_fluctuations_at_one_point():
    ds = simulated([1.0], np.array([-2.5]))[0].squeeze(["temperature", "mu"])
    assert isosteric_heat(ds).isosteric_heat.values == pytest.approx(clausius_clapeyron(1.0, -2.5))
    with pytest.raises(AnalysisError, match="mu or pressure as a list"):
        isosteric_heat(theory([1.0], np.array([-2.5])).isel(mu=0))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "metropolis", "equilibrate": 200, "measure": 2000},
        {"method": "ramp", "from": -3, "legs": [{"to": -2, "rate": 5e-4}]},
    ],
)
def test_simulations(tmp_path, settings):
    study = {
        "seed": 1,
        "axes": {"T": 1.0, "mu": {"from": -3, "to": -2, "step": 0.02}},
        "medium": {"kind": "random-graph", "cells": 4000, "degrees": 4},
        "runs": {"mc": settings | {"replicas": 6}},
    }
    run(study, tmp_path / "store.zarr")
    heat = isosteric_heat(open_run(tmp_path / "store.zarr", "mc")).sel(mu=-2.5).compute()
    assert heat.isosteric_heat_err < 0.1
    assert abs(heat.isosteric_heat - clausius_clapeyron(1.0, -2.5)) < 3 * heat.isosteric_heat_err


def exact_heat(sample, T, mu):
    n, H = all_states(sample.cells).sum(axis=1), energies(sample, mu)
    cov = np.cov(n, H, aweights=softmax(-H / T), ddof=0)
    return T - mu - cov[0, 1] / cov[0, 0]


def test_one_replicas_error_holds_however_few_cells_flip():
    """From about 6 flips in a run to 3,000. Each value of `trial` has its own noise."""
    law = {"law": "normal", "mean": 0, "width": 0.4}
    medium = RandomGraph.read({"cells": 10, "degrees": 3, "wmf": law})
    T, mus, trials = 0.5, [-4.2, -3.5, -2.8, -2.0, -1.5, 0.5], np.arange(120)
    rows = []
    for mu in mus:
        tasks = [{"T": T, "mu": mu, "start": "random", "replica": 0, "trial": k} for k in trials]
        method = Metropolis.read({"equilibrate": 200, "measure": 1000})
        rows += finish(method.compute(BareSlice(medium, tasks)))
    shape = (len(mus), len(trials), 1)
    ds = xr.Dataset(
        {
            name: (("mu", "trial", "replica"), np.reshape([row[name] for row in rows], shape))
            for name, value in rows[0].items()
            if np.ndim(value) == 0
        },
        {"mu": mus, "temperature": T},
    )
    heat = isosteric_heat(ds.assign(done=ds.rho > -1))
    truth = xr.DataArray([exact_heat(medium.sample(1, 0), T, mu) for mu in mus], dims="mu")
    z = (heat.isosteric_heat - truth) / heat.isosteric_heat_err
    assert (z.count("trial") > 0.7 * len(trials)).all()
    rms = (z**2).mean("trial") ** 0.5
    assert (rms < 1 + 3 / np.sqrt(2 * len(trials))).all()
    assert (rms.sel(mu=[-2.8, -2.0, -1.5]) > 0.25).all()

    pooled = isosteric_heat(ds.assign(done=ds.rho > -1).squeeze("replica").rename(trial="replica"))
    assert (abs(pooled.isosteric_heat - truth) < 2 * pooled.isosteric_heat_err).all()
