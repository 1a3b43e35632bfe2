import numpy as np
import pytest
import xarray as xr

from poresweep.analysis import AnalysisError, free_energy, transitions
from support.exact_runs import TWO_PARTS, exact, grid, simulated

pytestmark = pytest.mark.filterwarnings("error")


def errors_off(found, true):
    return abs(found.free_energy - true) / (found.free_energy_err + 1e-13)


@pytest.mark.parametrize("step", [0.05, 0.25, 0.5])
def test_every_branch_is_within_its_error(step):
    ds, true = simulated([0.3, 0.5, 0.7, 0.76, 1.0, 1.5], grid(-8.013, 4, step))
    found = free_energy(ds)
    assert found.unanchored.sum() <= (4 if step == 0.5 else 0)
    assert errors_off(found, true).max() < 2
    assert not found.inconsistent.any()


def test_the_chain_is_integrated_to_fourth_order():
    worst = []
    for step in (0.4, 0.2):
        mu = grid(-16, 14, step)
        found = free_energy(simulated([1.0], mu, parts=[(2, 0.0)])[0]).isel(start=0, temperature=0)
        z, b = np.exp(mu), np.e  # the transfer matrix's larger eigenvalue
        f = -np.log((1 + z * b + np.sqrt((1 - z * b) ** 2 + 4 * z)) / 2)
        worst.append(float(abs(found.free_energy - f).max()))
    assert worst[1] < 0.2**4 / 720
    assert 10 < worst[0] / worst[1] < 30


def test_the_thermal_error_is_the_real_one():
    ds, true = simulated([1.0], grid(-12, 8, 0.05), replicas=200, noise=1e-3)
    # Each replica by itself, as a value of a user's axis.
    found = free_energy(ds.rename(replica="trial")).sel(mu=-2.5, start="empty")
    z = (found.free_energy - true.sel(mu=-2.5, start="empty")) / found.free_energy_err
    assert 0.7 < z.std() < 1.2


def test_noisy_slopes_are_in_the_error_and_raise_no_alarm():
    # As in a short run of a large sample, the densities are far better known than their slopes.
    ds, true = simulated([1.0], grid(-12, 8, 0.1), replicas=100, noise=1e-5)
    ds["compressibility_err"] = ds.compressibility / 10
    noise = np.random.default_rng(1).normal(size=ds.rho.shape)
    ds["compressibility"] = ds.compressibility + noise * ds.compressibility_err
    found = free_energy(ds.rename(replica="trial"))
    assert 0.5 < (errors_off(found, true).sel(mu=slice(-3.5, -0.5)) ** 2).mean() ** 0.5 < 1.1
    assert found.inconsistent.any(["mu", "start"]).mean() < 0.05


def test_a_jump_is_cut_and_leaves_the_far_side_without_a_value():
    ds, true = simulated([0.5], grid(-6, -1, 0.05))
    ds = ds.sel(start="empty", temperature=0.5)
    ds["anchor_rho"].loc[{"anchor_end": "full"}] = np.nan
    found = free_energy(ds)
    dense = (ds.rho > 0.5).squeeze("replica", drop=True)
    assert found.jump.sum() == 1
    assert found.jump.shift(mu=1, fill_value=False).cumsum().astype(bool).equals(dense)
    assert found.free_energy.isnull().equals(dense)
    assert found.unanchored.astype(bool).equals(dense)
    assert (found.route == np.where(dense, 0, 1)).all()
    assert errors_off(found, true.sel(start="empty", temperature=0.5)).max() < 2


@pytest.mark.parametrize("T", [0.3, 0.55, 0.65])
def test_a_jump_is_cut_wherever_the_grid_meets_the_spinodal(T):
    for offset in np.linspace(0, 0.1, 12, endpoint=False):
        ds = simulated([T], grid(-2.5 + offset, -0.5, 0.1))[0].sel(start="empty")
        rho = ds.rho.squeeze().values
        assert free_energy(ds).jump.squeeze().values[:-1][np.diff(rho > 0.5)].all()


def test_a_jump_that_the_slopes_hide_is_caught_by_the_other_end():
    ds, true = simulated([0.5], grid(-6, 2, 0.1))
    ds = ds.sel(start=["empty"])
    ds["compressibility"] = ds.compressibility.where(abs(ds.mu + 1.75) > 0.25, 8.0)
    found = free_energy(ds)
    assert not found.jump.any()
    assert found.inconsistent.any()
    assert errors_off(found, true).max() < 2


def test_the_middle_phase_is_reached_around_the_critical_point():
    T = grid(0.5, 0.9, 0.025)
    ds, true = simulated(T, grid(-6, 3, 0.05), parts=TWO_PARTS)
    middle = {"temperature": 0.5, "mu": -1.5, "start": "empty"}
    assert ds.rho.sel(middle).item() == pytest.approx(0.5, abs=0.01)

    found = free_energy(ds)
    assert found.route.sel(middle) == 3
    assert found.free_energy_err.sel(middle) < 3e-4
    assert errors_off(found, true).max() < 2
    cold = transitions(ds).sel(temperature=0.5).dropna("transition")
    assert (abs(cold.transition_mu - [-2, -1]) < 2 * cold.transition_mu_err).all()

    # Below T_c alone there is no way round.
    assert free_energy(ds.sel(temperature=T[:4])).free_energy.sel(middle).isnull()


def test_a_pressure_axis_and_falling_temperatures():
    T = grid(0.5, 0.9, 0.05)[::-1]
    ds, true = simulated(T, np.geomspace(1e-4, 1e4, 200), parts=TWO_PARTS, pressure=True)
    found = free_energy(ds)
    assert found.free_energy.notnull().all()
    assert (found.route == 3).any()
    assert errors_off(found, true).max() < 2
    assert found.mu.dims == ("temperature", "pressure")


def test_a_constant_mu_is_integrated_along_temperature():
    ds, true = simulated(grid(0.3, 1.2, 0.02), np.array([-3.0]))
    found = free_energy(ds.isel(mu=0))
    assert (found.route.sel(temperature=1.2) == 3).all()
    assert errors_off(found, true.isel(mu=0)).max() < 2
    assert found.free_energy_err.max() < 1e-3


def test_a_short_grid_says_which_mu_it_must_reach():
    short = free_energy(simulated([1.5], grid(-2.4, -1.6, 0.1))[0])
    assert short.free_energy.isnull().all()
    low, high = short.mu_needed.squeeze().values
    assert low + high == pytest.approx(-4)  # the model is symmetric about mu = -2

    enough = free_energy(simulated([1.5], grid(low - 0.01, -1, 0.05))[0])
    assert enough.mu_needed.isnull().all()
    assert 5e-5 < enough.free_energy_err.max() < 1.1e-4


def test_a_coarse_grid_is_flagged():
    assert free_energy(simulated([1.5], grid(-12, 8, 1.0))[0]).coarse.any()
    assert not free_energy(simulated([1.5], grid(-12, 8, 0.1))[0]).coarse.any()


def test_points_left_out_are_bridged_and_counted():
    ds, true = simulated([1.0], grid(-8, 4, 0.1), replicas=3)
    ds["done"].loc[{"mu": -3.0}] = False
    ds["equilibrated"].loc[{"mu": -2.5, "replica": 1}] = 0
    ds["rho"] = ds.rho.where(ds.done & (ds.equilibrated == 1), 0.9)
    found = free_energy(ds.chunk(mu=50, replica=1))
    assert found.free_energy.chunks
    found = found.compute()
    assert (found.missing.sel(mu=-3.0) == 3).all()
    assert found.free_energy.isnull().equals(found.missing == 3)
    assert (found.replicas.sel(mu=-2.5) == 2).all()
    assert (found.unequilibrated.sel(mu=-2.5) == 1).all()
    assert errors_off(found, true).max() < 2


def test_a_prepared_run_joins_as_one_more_start():
    T, mu = grid(0.3, 0.9, 0.025), grid(-6, 3, 0.1)
    ds = simulated(T, mu, parts=TWO_PARTS)[0]
    prepared = ds.sel(start=["empty"], mu=slice(-2.1, -0.9)).assign_coords(start=["middle"])
    true = exact(T[:, None], prepared.mu.values, [True, False], TWO_PARTS)
    for name in ("rho", "energy", "compressibility", "rho_energy_cov"):
        prepared[name] = prepared[name].copy(data=true[name][..., None, None])
    found = transitions(xr.concat([ds, prepared], "start", join="outer")).sel(temperature=0.3)
    found = found.dropna("transition", subset=["transition_mu"])
    assert not found.doubtful.any()
    assert (abs(found.transition_mu - [-2, -1]) < 2 * found.transition_mu_err).all()


def test_nothing_done_yet():
    ds = simulated([0.5, 1.0], grid(-4, 0, 0.5), replicas=2)[0]
    ds = ds.where(False).assign(done=xr.zeros_like(ds.done))
    assert free_energy(ds).free_energy.isnull().all()
    assert transitions(ds).transition_mu.isnull().all()


def test_bad_input():
    ds = simulated([1.0], grid(-4, 0, 0.5))[0]
    with pytest.raises(AnalysisError, match="needs anchor, which this metropolis run doesn't"):
        free_energy(ds.drop_vars("anchor"))
    with pytest.raises(AnalysisError, match="tolerance must be positive"):
        free_energy(ds, tolerance=0)
