import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from poresweep import sweep
from poresweep.analysis import AnalysisError, open_run
from poresweep.analysis.loops.avalanches import avalanche_distribution
from poresweep.analysis.loops.hysteresis import compare_loops, hysteresis_loop, loop_against_rate

MU = np.round(np.linspace(-4, 0, 81), 10)


def staircase(steps, mu=MU, blur=1e-9):
    """ρ and ∫ρ dμ of a sum of logistic steps, each given as (μ, height)."""
    x = [((mu - at) / blur, height) for at, height in steps]
    rho = sum(height * (1 + np.tanh(z / 2)) / 2 for z, height in x)
    return rho, sum(height * blur * np.logaddexp(0, z) for z, height in x)


def ramp(*replicas, T=0.1, rate=1e-4, mu=MU, blur=1e-9):
    """A run with the legs up, hold and down. Each replica is the steps of its two curves."""
    nothing = np.full((2, len(mu)), np.nan)
    values = [
        [staircase(up, mu, blur), nothing, staircase(down, mu, blur)] for up, down in replicas
    ]
    rho, integral = np.transpose(values, (2, 3, 0, 1))
    dims, by_leg = ("mu", "replica", "leg"), np.ones((len(replicas), 1))
    return xr.Dataset(
        {
            "rho": (dims, rho),
            "rho_integral": (dims, integral - [0, 0, 1] * integral[-1]),
            "leg_from": (dims[1:], by_leg * [-4, 0, 0]),
            "leg_to": (dims[1:], by_leg * [0, 0, -4]),
            "leg_rate": (dims[1:], by_leg * [rate, 0, rate]),
            "done": (dims[:2], np.ones(rho.shape[:2], bool)),
        },
        {"mu": mu, "replica": range(len(replicas)), "leg": [0, 1, 2], "temperature": T},
    )


def square(up, down):
    return [(up, 1.0)], [(down, 1.0)]


def test_a_square_loop_is_measured_between_the_recorded_values():
    loop = hysteresis_loop(ramp(square(-1.513, -2.877), square(-1.533, -2.877)))
    assert_allclose([loop.adsorption_mu, loop.desorption_mu], [-1.523, -2.877])
    assert_allclose(
        [loop.loop_width, loop.loop_area, loop.loop_height, loop.closed], [1.354, 1.354, 1, 1]
    )
    assert_allclose(loop.jump_mu.isel(jump=0), [-1.523, -2.877])
    assert 0.01 <= loop.loop_width_err < 0.02
    assert_array_equal(loop.replicas, [2, 2])


TWO_STEPS = [(-1.6, 1.0)], [(-2.91, 0.4), (-2.73, 0.6)]


@pytest.mark.parametrize("noise", [0, 0.004])
def test_jumps_that_take_time_are_counted_once_even_on_a_noisy_fine_grid(noise):
    ds = ramp(TWO_STEPS, mu=np.linspace(-4, 0, 8001), blur=0.004)
    ds["rho"] += noise * np.random.default_rng(0).normal(size=ds.rho.shape)
    loop = hysteresis_loop(ds).sel(direction="desorption")
    assert_array_equal(hysteresis_loop(ds).jumps, [1, 2])
    assert_allclose(loop.jump_mu[:3], [-2.91, -2.73, np.nan], atol=0.002)
    assert_allclose(loop.jump_rho_high[:2] - loop.jump_rho_low[:2], [0.4, 0.6], atol=0.06)
    assert_allclose(loop.loop_area, 0.4 * 1.31 + 0.6 * 1.13)


def test_a_smooth_reversible_isotherm_has_no_jump_and_no_loop():
    ds = ramp(square(-2, -2), T=0.25, blur=0.25)
    loop = hysteresis_loop(ds)
    assert_allclose([*loop.jumps, loop.loop_width, loop.loop_area], 0, atol=1e-12)
    assert_array_equal(hysteresis_loop(ds, steepness=0.5).jumps, [1, 1])


def test_jumps_are_not_averaged_over_replicas_that_disagree_on_their_number():
    loop = hysteresis_loop(ramp(TWO_STEPS, square(-1.6, -2.8), mu=MU + 0.013))
    assert_array_equal(loop.jumps, [1, 1.5])
    assert_allclose(loop.jump_mu.isel(jump=0), [-1.6, np.nan])


def test_an_open_loop_says_so_and_has_no_width():
    loop = hysteresis_loop(ramp(square(-1.51, -5)))
    assert loop.closed == 0
    assert np.isnan(loop.loop_width)


def test_a_replica_whose_loop_is_open_widens_the_error_of_the_others():
    closed = [square(-1.51, down) for down in (-2.51, -2.53, -2.55)]
    alone, beside = (hysteresis_loop(ramp(*closed, *more)) for more in ([], [square(-1.51, -5)]))
    assert_allclose(beside.loop_width, alone.loop_width)
    assert beside.loop_width_err > 1.1 * alone.loop_width_err


def test_a_replica_that_is_not_done_and_a_leg_that_goes_the_wrong_way_count_for_nothing():
    ds = ramp(square(-1.51, -2.51), square(-1.01, -2.01))
    ds["done"][:, 1] = False
    assert_allclose(hysteresis_loop(ds).adsorption_mu, -1.51)
    one_way = hysteresis_loop(ds, down=1)
    assert_array_equal(one_way.jumps, [1, np.nan])
    assert np.isnan(one_way.loop_area)


def test_pressure_can_stand_for_mu_and_nothing_is_computed_until_asked():
    ds = ramp(square(-1.513, -2.877))
    ds = ds.assign_coords(pressure=("mu", np.exp(MU))).swap_dims(mu="pressure").chunk(pressure=20)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        loop = hysteresis_loop(ds)
    assert_allclose(loop.loop_width, 1.364)


def test_the_dependence_on_the_rate():
    rates = np.array([1e-5, 1e-4, 1e-3])
    runs = [ramp(square(-2.01 + 9 * r**0.4, -2.01 - 9 * r**0.4), rate=r) for r in rates]
    fit = loop_against_rate(xr.concat(runs, xr.DataArray(1 / rates, dims="slow")), axis="slow")
    assert_allclose([fit.width_exponent, fit.area_exponent], 0.4)
    assert_allclose(fit.ramp_rate, rates)
    shift = 9 * (1e-3**0.4 - 1e-5**0.4) / 2
    assert_allclose([fit.adsorption_mu_per_decade, fit.desorption_mu_per_decade], [shift, -shift])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: hysteresis_loop(ds, up=3), r"up must be one of the legs \[0, 1, 2\]"),
        (lambda ds: hysteresis_loop(ds.sel(leg=0)), "needs the dimension leg"),
        (lambda ds: hysteresis_loop(ds.sel(mu=-2)), "mu or pressure as a list"),
        (lambda ds: hysteresis_loop(ds, smallest_jump=0), "must be above 0"),
        (lambda ds: hysteresis_loop(ds[["rho", "done"]]), "needs rho_integral"),
        (loop_against_rate, 'two or more values of "rate"'),
        (lambda ds: compare_loops(ds, ds, ds), "takes a cavity run.*a ramp run"),
        (avalanche_distribution, "needs avalanche_count"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(AnalysisError, match=message):
        call(ramp(square(-1.5, -2.5)))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    legs = [{"to": -0.5, "rate": 2e-4}, {"to": -3.5, "rate": 2e-4}]
    loop = {"method": "ramp", "replicas": 2, "from": -3.5, "legs": legs}
    rough = {"wall": 0, "wff": {"law": "cut-normal", "mean": 1, "width": 0.5}}
    study = {
        "seed": 1,
        "axes": {"T": 0.4, "mu": {"from": -3.5, "to": -0.5, "step": 0.02}},
        "medium": {"kind": "lattice", "lattice": "square", "size": 60},
        "runs": {
            "lattice": loop,
            "counterpart": loop | {"medium": {"rewire": True}},
            "theory": {"method": "cavity", "axes": {"T": [0.4, 0.5]}},
            "athermal": loop
            | {"axes": {"T": 0}, "medium": rough, "save_avalanches": True}
            | {"from": 1, "legs": [{"to": -9}], "start": "full"},
        },
    }
    path = tmp_path_factory.mktemp("loops") / "loops.zarr"
    sweep.run(study, path)
    return path


def test_a_lattice_nucleates_before_its_counterpart_which_nears_the_spinodals(store):
    runs = [open_run(store, run) for run in ("lattice", "counterpart", "theory")]
    loops = compare_loops(*runs).compute()
    lattice, counterpart, theory = (loops.sel(medium=name) for name in loops.medium.values)
    spinodals = runs[2].spinodal_mu.sel(temperature=0.4)[:2]
    assert_allclose(theory.jump_mu.isel(jump=0), spinodals, atol=0.003)
    assert_allclose(theory.loop_width, spinodals[0] - spinodals[1], atol=0.005)
    assert_allclose(loops.transition_mu[0], -2)
    assert_allclose(counterpart.loop_width, theory.loop_width, atol=0.06)
    assert_allclose(counterpart.loop_area, theory.loop_area, atol=0.06)
    assert 0 < lattice.loop_width < counterpart.loop_width - 0.15
    assert_allclose(loops.rho.sel(mu=-2.0), [[0, 1]] * 3, atol=0.015)
    assert compare_loops(*runs[:2]).medium.values.tolist() == ["lattice", "counterpart"]


def test_the_distribution_of_avalanches_is_that_of_their_list(store):
    ds = open_run(store, "athermal")
    found = avalanche_distribution(ds).sel(leg=0).compute()
    sizes = [row[np.isfinite(row)] for row in ds.avalanche_size.sel(leg=0).values]
    edges = [*found.avalanche_bin.values, 4096]
    expected = np.mean([np.histogram(row, edges, density=True)[0] for row in sizes], axis=0)
    assert (expected > 0).sum() >= 3
    assert_allclose(found.probability, expected)
    assert_allclose(found.largest_share, np.mean([row.max() / 3600 for row in sizes]))
    assert_allclose(found.avalanche_size[:5], [1, 2, 3, 20**0.5, 42**0.5])
    with pytest.raises(AnalysisError, match="only at T = 0"):
        avalanche_distribution(open_run(store, "lattice"))
