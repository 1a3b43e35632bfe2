import numpy as np
import pytest
import xarray as xr
from scipy.special import gammaln, softmax

from poresweep.analysis import AnalysisError, finite_size, open_run
from poresweep.sweep import run
from support.exact_runs import REGULAR_TC, grid

ONSAGER_TC = 2 / np.log(1 + np.sqrt(2))


def scaling_form(T, seed=0, trials=1):
    """T_c = 1, ν = 1 and γ = 7/4, with noise."""
    coords = {"temperature": T, "L": [8.0, 16.0, 32.0], "trial": np.arange(trials)}
    ds = xr.Dataset(coords=coords)
    x = (ds.temperature - 1) * ds.L + 0 * ds.trial
    noise = np.random.default_rng(seed).normal(0, 0.003, x.shape)
    chi = ds.L**1.75 * np.exp(-x / 2)
    return ds.assign(
        binder=2 / 3 / (1 + np.exp(x - 1)) + noise,
        binder_err=0 * x + 0.003,
        compressibility=chi,
        compressibility_err=chi / 100,
        done=xr.ones_like(x, dtype=bool),
    )


def test_the_error_covers_the_true_value():
    found = finite_size(scaling_form(grid(0.9, 1.2, 0.01), trials=60).chunk(), size="L").compute()
    z = (found.crossing_T.sel(L=32) - 1) / found.crossing_T_err.sel(L=32)
    assert z.count() == 60
    assert 0.6 < (z**2).mean() ** 0.5 < 1.3
    assert found.critical_T_err.max() < 0.005
    assert found.compressibility_exponent.mean() == pytest.approx(1.75, abs=0.02)


def test_no_crossing_gives_no_number():
    ds = scaling_form(grid(0.9, 1.2, 0.01))
    assert finite_size(ds, size="L").critical_T_note.item() == ""
    hot = finite_size(ds.sel(temperature=slice(1.1, None)), size="L")
    assert hot.critical_T.isnull()
    assert "add temperatures just above T_c" in hot.critical_T_note.item()
    flat = ds.assign(binder=ds.binder.sel(L=8) + 0 * ds.L - 0.1 * np.log2(ds.L / 8))
    found = finite_size(flat.chunk(), size="L").compute()
    assert found.critical_T.isnull()
    assert "do not cross" in found.critical_T_note.item()
    noisy = finite_size(ds.assign(binder_err=30 * ds.binder_err), size="L")
    assert "raise measure or replicas" in noisy.critical_T_note.item()


@pytest.mark.parametrize("name", ["low", "noisy", "apart", "lacking", "unsettled", "frozen"])
def test_an_axis_may_have_any_plain_name(name):
    ds = scaling_form(grid(0.9, 1.2, 0.01), trials=2).rename(trial=name)
    found = finite_size(ds, size="L")
    assert found[name].values.tolist() == [0, 1]
    assert found.critical_T.values == pytest.approx(1, abs=0.01)
    assert found.critical_T_note.values.tolist() == ["", ""]


def test_chains_that_keep_to_their_starts_place_no_crossing():
    ds = scaling_form(grid(0.9, 1.2, 0.01)).squeeze("trial", drop=True)
    side = xr.DataArray([-1, 1], coords={"start": ["empty", "full"]})
    ds = ds.assign(rho=0.5 + 0.3 * side * (ds.L > 8) * ds.done, rho_err=0.01 * ds.done)
    found = finite_size(ds.broadcast_like(ds.rho), size="L")
    assert (found.starts_differ == (found.L > 8)).all()
    assert found.critical_T.isnull().all()
    assert "their starts differ: raise equilibrate" in found.critical_T_note.values[0]


def curie_weiss(mu):
    """The complete graph, summed exactly. It has T_c = 1 at μ = −2."""

    def moments(N, T, mu):
        n = np.arange(N + 1)
        weight = softmax((2 * n * n / N + mu * n) / T - gammaln(n + 1) - gammaln(N - n + 1))
        m2, m4 = (weight @ (n - weight @ n) ** power for power in (2, 4))
        return 1 - m4 / (3 * m2 * m2), m2 / (N * T)

    ds = xr.Dataset(coords={"N": [100, 400, 1600], "temperature": grid(0.9, 1.14, 0.01), "mu": mu})
    U, chi = xr.apply_ufunc(moments, *ds.coords.values(), output_core_dims=[[], []], vectorize=True)
    errors = {"binder_err": 0 * U + 0.003, "compressibility_err": chi / 200}
    return ds.assign(binder=U, compressibility=chi, done=chi > 0, **errors)


def test_a_peak_between_two_values_of_mu_is_found():
    true = finite_size(curie_weiss(-2), size="N")
    found = finite_size(curie_weiss(grid(-2.003, -1.997, 0.002)).chunk(), size="N").compute()
    near = found.sel(temperature=slice(0.95, None))
    assert not near.coarse.any()
    assert abs(near.peak_mu + 2).max() < 1e-4
    assert (abs(near.binder - true.binder) < near.binder_err).all()
    assert abs(found.critical_T - true.critical_T) < 0.001
    assert abs(found.critical_T - 1) < found.critical_T_err < 0.01


def test_a_peak_that_the_grid_does_not_resolve_is_left_out():
    found = finite_size(curie_weiss(grid(-2.038, -1.958, 0.02)), size="N")
    assert found.coarse.sel(N=1600, temperature=1)
    assert (found.binder.isnull() == found.coarse).all()
    assert found.critical_T_err.isnull()
    assert finite_size(curie_weiss(grid(-2.004, -2, 0.002)), size="N").coarse.all()


def test_bad_input():
    ds = scaling_form(grid(0.9, 1.2, 0.1))
    with pytest.raises(AnalysisError, match="give size="):
        finite_size(ds)
    with pytest.raises(AnalysisError, match="two values of L"):
        finite_size(ds.sel(L=8), size="L")


@pytest.mark.parametrize(
    ("axes", "medium", "measure", "Tc"),
    [
        (
            {"T": {"from": 0.66, "to": 0.85, "step": 0.01}, "mu": -2, "N": [100, 400, 1600]},
            {"kind": "random-graph", "cells": "N", "degrees": 4},
            40_000,
            REGULAR_TC,
        ),
        pytest.param(
            {"T": {"from": 2.1, "to": 2.7, "step": 0.025}, "mu": -8, "L": [4, 8, 16]},
            {"kind": "lattice", "lattice": "square", "size": "L", "wff": 4},
            400_000,
            ONSAGER_TC,
            marks=pytest.mark.long,
        ),
    ],
    ids=["Bethe", "Onsager"],
)
def test_known_critical_temperatures(tmp_path, axes, medium, measure, Tc):
    mc = {"method": "metropolis", "equilibrate": 2000, "measure": measure}
    run({"seed": 1, "axes": axes, "medium": medium, "runs": {"mc": mc}}, tmp_path / "store.zarr")
    found = finite_size(open_run(tmp_path / "store.zarr", "mc")).compute()
    assert found.critical_T_err < 0.03 * Tc
    assert abs(found.critical_T - Tc) < 2 * found.critical_T_err
