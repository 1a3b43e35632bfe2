"""What holds for any medium, tried on random ones."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from poresweep.kernels.samples.ensemble import CellClass, Ensemble
from poresweep.kernels.samples.laws import Constant, CutNormal, Exponential, Normal
from support.ensembles import (
    ONE,
    ZERO,
    binary,
    cavity,
    discrete,
    graph,
    phases,
    random_ensemble,
    regular,
    solve_for,
)
from support.population import population_dynamics


def random_case(seed, coldest=0.08):
    rng = np.random.default_rng(seed)
    return random_ensemble(rng), float(np.exp(rng.uniform(np.log(coldest), 0.4)))


def check_isotherm(ensemble, T):
    centres, step = np.linspace(-8, 2, 11), 1e-5
    found = cavity(ensemble, T, np.add.outer(centres, [-step, 0, step]).ravel())
    assert found["converged"].all()
    f, rho = (found[f"branch_{x}"].reshape(len(centres), 3, -1) for x in ("free_energy", "rho"))
    assert_allclose((f[:, 0] - f[:, 2]) / (2 * step), rho[:, 1], atol=1e-6)
    assert np.diff(found["rho"]).min() > -1e-9
    assert_allclose(found["free_energy"], np.nanmin(found["branch_free_energy"], axis=1))
    # The stable branch changes at the transitions and nowhere else. At a tie it is the lower one.
    passed = np.searchsorted(found["transition_mu"], centres - 1e-9)
    assert_allclose(np.diff(found["stable_branch"][1::3]) != 0, np.diff(passed) != 0)


@pytest.mark.parametrize("seed", range(25))
def test_density_is_the_slope_of_the_free_energy_and_never_falls(seed):
    check_isotherm(*random_case(seed))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(100, 250))
def test_the_same_down_to_low_temperatures(seed):
    check_isotherm(*random_case(seed, coldest=0.02))


@pytest.mark.parametrize("seed", range(8))
def test_entropy_is_the_slope_of_the_free_energy_in_T(seed):
    ensemble, T = random_case(seed, coldest=0.15)
    mu, step = np.linspace(-6, 1, 8), 1e-4 * T
    colder, found, warmer = (cavity(ensemble, T + k * step, mu, tolerance=1e-8) for k in (-1, 0, 1))
    slope = (warmer["branch_free_energy"] - colder["branch_free_energy"]) / (2 * step)
    assert_allclose(found["branch_entropy"], -slope, atol=1e-6)
    assert_allclose(found["energy"], found["free_energy"] + T * found["entropy"], atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_symmetry_about_half_filling(seed):
    rng = np.random.default_rng(seed)
    w, centre, T = rng.uniform(0.5, 1.5), rng.normal(), rng.uniform(0.1, 1)

    def wmf(q):
        mean, width = -centre - q * w / 2, rng.uniform(0.05, 0.6)
        pair = discrete([mean - width, mean + width], [1, 1])
        return [Constant(mean), Normal(mean, width), pair][rng.integers(3)]

    shares = dict(
        zip(rng.choice(9, 3, replace=False).tolist(), rng.dirichlet([1] * 3), strict=True)
    )
    found = cavity(graph(shares, wmf, Constant(w)), T, centre + np.linspace(-4, 4, 20))
    assert_allclose(found["branch_rho"], 1 - found["branch_rho"][::-1, ::-1], atol=1e-7)
    for name in ("transition_mu", "spinodal_mu"):
        assert_allclose(found[name] + found[name][::-1], 2 * centre, atol=1e-6)


EVERYTHING = Ensemble(
    (
        CellClass(0.1, (0, 0, 0), (Exponential(1, 0.5),)),
        CellClass(0.2, (1, 0, 0), (Normal(0.5, 0.3), discrete([-1, 1], [1, 3]))),
        CellClass(0.3, (3, 0, 1), ()),
        CellClass(0.1, (3, 0, 1), (Constant(0.4),)),
        CellClass(0.3, (2, 0, 4), (Exponential(-0.5, 0.2),)),
    ),
    (CutNormal(0.8, 0.5), ONE, discrete([0, 0.3, 1.2], [1, 1, 2])),
)


@pytest.mark.parametrize(
    ("ensemble", "T", "mu", "branch"),
    [
        (EVERYTHING, 0.6, -2.0, 0),
        (binary(0.77), 0.5, -2.6, 1),
        (*random_case(3, coldest=0.5), -1.5, 0),
        (*random_case(5, coldest=0.5), -2.5, 0),
    ],
)
def test_population_dynamics_agrees(ensemble, T, mu, branch):
    found = cavity(ensemble, T, mu, distribution=True, bins=10)
    sampled = population_dynamics(ensemble, T, mu, full=branch > 0, edges=np.arange(1, 11) / 10)
    for name, (mean, error) in sampled.items():
        allowed = 6 * error + (2e-3 if "cdf" in name else 1e-6)
        assert (np.abs(found[f"branch_{name}"][0, branch] - mean) <= allowed).all(), name
    assert sampled["rho"][1] < 2e-3


@pytest.mark.parametrize("seed", range(6))
def test_the_error_estimate_covers_the_error(seed):
    ensemble, T = random_case(seed, coldest=0.3)
    found, exact = (cavity(ensemble, T, [-4, -2, -1], tolerance=x) for x in (1e-2, 1e-9))
    for name in ("rho", "free_energy"):
        assert (np.abs(found[name] - exact[name]) <= found[f"{name}_error"] + 1e-12).all()
        assert (exact[f"{name}_error"] <= 1e-9).all()


def test_a_point_that_misses_the_tolerance_is_flagged():
    # At the critical point, an error of the equations moves the density by its cube root.
    found = cavity(regular(), 0.5 / np.log(2), [-2, -1], tolerance=1e-9)
    assert found["converged"].tolist() == [0, 1]


@pytest.mark.parametrize("T", [0.02, 0.7, 1e4])
@pytest.mark.parametrize("ensemble", [graph({0: 1.0}), regular(wff=ZERO)])
def test_free_cells_fill_as_langmuir_says(ensemble, T):
    x = np.array([-200, -3, 0, 0.4, 200])
    found = cavity(ensemble, T, T * x)
    assert_allclose(found["rho"], 1 / (1 + np.exp(-x)), rtol=1e-6)
    assert_allclose(found["free_energy"], -T * np.logaddexp(0, x), rtol=1e-6)


@pytest.mark.parametrize("T", [0.02, 0.1, 1])
def test_dimers_and_chains_are_exact(T):
    mu = np.array([-1.1, -0.98, -0.51, -0.45, 0.3])
    x, w = mu / T, 1 / T
    dimer = np.logaddexp(np.logaddexp(0, x + np.log(2)), 2 * x + w) / 2
    assert_allclose(cavity(graph({1: 1.0}), T, mu)["free_energy"], -T * dimer, atol=1e-8)
    transfer = [[[1, np.exp(y / 2)], [np.exp(y / 2), np.exp(y + w)]] for y in x]
    chain = np.log(np.linalg.eigvalsh(transfer)[:, -1])
    assert_allclose(cavity(regular(q=2), T, mu)["free_energy"], -T * chain, atol=1e-8)


@pytest.mark.parametrize(("q", "wmf"), [(4, 0.2), (6, -0.9), (6, -1.1), (4, -0.3)])
def test_two_graphs_that_do_not_touch_have_every_pair_of_their_phases(q, wmf):
    cells = CellClass(0.5, (4, 0), ()), CellClass(0.5, (0, q), (Constant(wmf),))
    mu = np.linspace(-3.45, -0.95, 26)
    both = cavity(Ensemble(cells, (ONE, ONE)), 0.4, mu)
    parts = cavity(regular(), 0.4, mu), cavity(regular(Constant(wmf), q=q), 0.4, mu)
    pairs = [(a + b) / 2 for a, b in itertools.product(*(part["branch_rho"].T for part in parts))]
    assert_allclose(np.sort(both["branch_rho"]), np.sort(np.transpose(pairs)), atol=1e-7)
    assert_allclose(both["transition_mu"], sorted(p["transition_mu"][0] for p in parts), atol=1e-7)


def test_a_law_with_thousands_of_values_is_like_the_one_it_samples():
    u, wmf, wff = (np.arange(4000) + 0.5) / 4000, Normal(0, 0.3), CutNormal(1, 0.2)
    sampled = regular(*(discrete(law.quantile(u), np.ones(4000)) for law in (wmf, wff)))
    found, expected = (cavity(e, 0.3, [-3, -2, -1]) for e in (sampled, regular(wmf, wff)))
    for name in ("rho", "free_energy", "transition_mu"):
        assert_allclose(found[name], expected[name], atol=1e-4)


@pytest.mark.parametrize("seed", [1, 13, 31, 46])
def test_special_points_account_for_the_transitions_of_a_cold_isotherm(seed):
    ensemble, _ = random_case(seed)
    found = phases(ensemble, [0.1, 3])
    assert found["converged"]
    assert len(found["critical_T"]) == 2
    transitions = len(cavity(ensemble, 0.1, [-30, 30])["transition_mu"])
    assert transitions == found["critical_stable"].sum() - len(found["triple_T"])


def test_a_hidden_critical_point_opens_a_loop_but_no_transition():
    found = phases(binary(0.96), [0.2, 2])
    assert found["critical_stable"].tolist() == [0, 1]
    above, below = (
        cavity(binary(0.96), found["critical_T"][0] + x, [-3, -1]) for x in (1e-4, -1e-4)
    )
    assert (len(above["spinodal_mu"]), len(below["spinodal_mu"])) == (2, 4)
    assert len(above["transition_mu"]) == len(below["transition_mu"]) == 1


def test_solving_for_the_medium_inverts_solving_for_T():
    found = solve_for(binary, [0.1787655], [0.72, 0.85])
    assert_allclose(found["triple_x"], [[0.77]], atol=1e-6)


@pytest.mark.parametrize("f", [0.5672, 0.568, 0.5703, 0.5705])
def test_a_narrow_loop_at_the_end_of_a_flat_stretch_is_found(f):
    # At this T it opens at f = 0.56707, between densities of 0.999 and 1.
    assert len(cavity(binary(f), 0.045, [-4, -2])["transition_mu"]) == 2
