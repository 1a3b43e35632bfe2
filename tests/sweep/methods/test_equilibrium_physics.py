"""`equilibrium` against exact strips, ground states and theory, and its flag where it might lie."""

import numpy as np
import pytest

from poresweep import analysis
from poresweep.extend import Medium, Sample
from poresweep.sweep import run
from poresweep.sweep.methods.equilibrium.method import Equilibrium
from poresweep.sweep.methods.heat_bath.method import HeatBath
from poresweep.sweep.methods.metropolis.method import Metropolis
from support import media
from support.enumeration import exact
from support.equilibrium import BONDS, isotherm, point, sba15, z_of
from support.heat_bath_runs import Glass, exact_glass
from support.slices import BareSlice, finish
from support.strips import exact_strip

STRIPS = [[3, 3, 40], [4, 4, 12]]
UNTIL = {"equilibrate": 0, "measure": 256, "until": {"rho_err": 0.003, "at_most": 2**16}}
long = pytest.mark.long


def test_the_transfer_matrix_agrees_with_enumeration():
    sample = sba15([3, 3, 2]).sample(4, 0)
    truth = exact(sample, 0.1, -6.1)
    assert 0.1 < truth.rho < 0.9
    assert exact_strip(sample, 0.1, -6.1) == pytest.approx((truth.rho, truth.free_energy))


@pytest.mark.parametrize("size", STRIPS, ids=str)
@pytest.mark.parametrize("beta", [10, 20])
def test_a_cold_strip_agrees_with_its_transfer_matrix(size, beta):
    medium, mu = sba15(size), [-7.0, -6.4, -6.3, -6.15]
    found = isotherm(medium, 1 / beta, mu, **UNTIL)
    rho, f = np.transpose([exact_strip(medium.sample(1, 0), 1 / beta, each) for each in mu])
    assert found["target_met"].all() and found["free_energy_err"].max() < 5e-4
    assert abs(z_of(found, "rho", rho)).max() < 4
    assert abs(z_of(found, "free_energy", f)).max() < 4
    assert (found["rho_high"] - found["rho_low"]).max() > 0.1  # so the sweeps alone are frozen


def over_seeds(size, beta, seeds, settings):
    """By setting and seed: the flag, z of ρ and of f, and whether the bracket holds.

    Each seed has its own sample, and its own μ inside the loop.
    """
    medium, rows = sba15(size), []
    for seed, mu in enumerate(np.random.default_rng(0).uniform(-6.55, -6.1, seeds).tolist()):
        rho, f = exact_strip(medium.sample(seed, 0), 1 / beta, mu)
        for keys in settings:
            found = point(medium, 1 / beta, mu, seed=seed, **keys)
            z = z_of(found, "rho", rho), z_of(found, "free_energy", f)
            rows.append((found["equilibrated"], *z, found["rho_low"] <= rho <= found["rho_high"]))
    return np.reshape(rows, (seeds, len(settings), 4)).transpose(1, 2, 0)


@long
@pytest.mark.parametrize("size", STRIPS, ids=str)
@pytest.mark.parametrize("beta", [10, 20])
def test_the_errors_cover_on_strips(size, beta):
    for flag, *both, bracketed in over_seeds(size, beta, 200, [{"measure": 4000}, UNTIL]):
        passed = flag == 1
        scatter = 3 / np.sqrt(passed.sum())  # of a share p, in units of √p(1 − p)
        for name, z in zip(["rho", "f"], both, strict=True):
            one, two, four = ((abs(z[passed]) < limit).mean() for limit in (1, 2, 4))
            print(f"{size} {beta} {name}: {passed.sum()} pass; {one:.2f} {two:.3f} {four:.3f}")
            assert 0.683 - 0.465 * scatter < one < 0.954  # which errors twice too large would give
            assert two > 0.954 - 0.21 * scatter and four > 0.99
        assert passed.mean() > 0.9 and bracketed.mean() > 0.99


@pytest.mark.parametrize(
    ("size", "beta", "seeds"),
    [
        (STRIPS[0], 20, 12),
        *(pytest.param(size, beta, 200, marks=long) for size in STRIPS for beta in (10, 20)),
    ],
    ids=str,
)
def test_runs_that_are_far_too_short_are_flagged_or_right(size, beta, seeds):
    settings = [{"equilibrate": 0, "measure": measure} for measure in (2, 16, 64, 150, 400)]
    flag, z_rho, z_f, bracketed = over_seeds(size, beta, seeds, settings).swapaxes(0, 1)
    wrong = (flag == 1) & (np.maximum(abs(z_rho), abs(z_f)) > 4)
    print(f"{size} {beta}: pass {flag.sum(1)}, wrong {wrong.sum(1)}, in {bracketed.mean(1)}")
    assert (wrong.mean(axis=1) < 0.01).all() and (bracketed.mean(axis=1) > 0.99).all()
    assert not flag[0].any() and flag[-1].any()


@pytest.mark.parametrize("T", [0.1, 0.25])
def test_pores_that_each_freeze_by_themselves(T):
    mu = np.linspace(-2.2, -0.8, 5)
    found = isotherm(Glass(), T, mu, **UNTIL)
    assert found["equilibrated"].all()
    for name in ("rho", "energy", "free_energy"):
        assert abs(z_of(found, name, exact_glass(T, mu, name)[:, 0])).max() < 4


class Clique(Medium):
    """Twelve cells that all attract each other, and so are a gas or a liquid as one."""

    def draw(self, random):
        bonds = np.transpose(np.triu_indices(12, 1))
        return Sample(np.zeros(12), bonds, np.full(len(bonds), 1 / 11))


@pytest.mark.parametrize(("T", "mu"), [(0.03, -0.513233), (0.11, -0.541414), (0.14, -0.531782)])
@pytest.mark.parametrize("seeds", [[0, 6, 46], pytest.param(range(200), marks=long)], ids=len)
def test_a_rare_phase_is_in_the_errors_and_the_bracket(T, mu, seeds):
    """The series of the gas converges here, and knows nothing of the liquid."""
    truth, faults = exact(Clique().sample(0, 0), T, mu), 0
    for seed in seeds:
        found = point(Clique(), T, mu, seed=seed, measure=1000)
        z = [z_of(found, name, getattr(truth, name)) for name in ("rho", "free_energy")]
        is_wrong = found["equilibrated"] and np.abs(z).max() > 4
        faults += is_wrong or not found["rho_low"] <= truth.rho <= found["rho_high"]
    print(T, faults)
    assert faults <= len(seeds) // 100


class OneCavern(Medium):
    """Free cells that are half full at μ = 0, and one that is seldom full and holds most."""

    def draw(self, random):
        wmf, volumes = np.zeros(200), np.ones(200)
        wmf[0], volumes[0] = -0.85, 1e5
        return Sample(wmf, np.zeros((0, 2), int), np.zeros(0), volumes=volumes)


@pytest.mark.parametrize("method", [Equilibrium, Metropolis, HeatBath])
def test_the_error_of_the_loading_allows_for_a_large_cell_that_never_filled(method):
    loading = (199 / 2 + 1e5 / (1 + np.exp(8.5))) / (199 + 1e5)
    task = {"T": 0.1, "mu": 0.0, "start": "empty", "replica": 0}
    for seed in range(4):
        work = BareSlice(OneCavern(), [task], {"mu": [0.0]}, seed=seed)
        (found,) = finish(method.read({"measure": 300}).compute(work))
        assert (abs(z_of(found, "loading", loading)) < 4).all()


def test_a_jump_that_no_chain_crosses_is_flagged_and_bracketed():
    """At μ = −2 the graph is symmetric, so ρ is ½, but each phase is nearly empty or full."""
    graph = media.medium("random-graph", cells=6000, degrees=4)
    found = point(graph, 0.2, -2.0, equilibrate=0, measure=400)
    assert not found["equilibrated"]
    assert found["rho_low"] < 0.01 and found["rho_high"] > 0.99


def cold_runs(tmp_path, axes, medium, **runs):
    medium = {"kind": "sba15", "micropores": 0.2, **BONDS[15]} | medium
    assert run({"axes": axes, "medium": medium, "runs": runs}, tmp_path / "s.zarr").exit_status == 0
    return [analysis.open_run(tmp_path / "s.zarr", name).compute() for name in runs]


@pytest.mark.parametrize("size", [7, pytest.param(16, marks=long)])
def test_towards_zero_temperature_it_gives_the_ground_state(tmp_path, size):
    """Heat lowers f by T times the entropy, which is below T a cell.

    Since f is concave, ρ then lies within T of the ground states' densities at μ − T and μ + T.
    """
    T, mu = 0.003, np.array([-6.6, -6.35, -6.3, -6.25, -6.1])
    around = np.add.outer(mu, [-T, 0, T]).round(6).ravel().tolist()
    cold, ground = cold_runs(
        tmp_path,
        {"T": T, "mu": mu.tolist()},
        {"size": size},
        cold={"method": "equilibrium", **UNTIL},
        ground={"method": "ground-state", "axes": {"mu": around}},
    )
    cold = cold.squeeze()
    low, _, high = ground.rho.values.reshape(-1, 3).T
    below = ground.energy.values.reshape(-1, 3)[:, 1] - cold.free_energy
    print(below.values, (cold.rho - (low + high) / 2).values, cold.measured_mcss.values)
    assert cold.equilibrated.all() and np.ptp(cold.rho.values) > 0.5
    assert (abs(below - T**2 / 2) < T**2 / 2 + 4 * cold.free_energy_err).all()
    assert (abs(cold.rho - (low + high) / 2) < (high - low) / 2 + T + 4 * cold.rho_err).all()


@long
def test_rewired_samples_jump_where_the_cavity_theory_does(tmp_path):
    cold, theory = cold_runs(
        tmp_path,
        {"beta": 10, "mu": {"from": -6.385, "to": -6.245, "step": 0.02}},
        {"size": 10, "open_ends": False, "rewire": True},
        cold={"method": "equilibrium", "replicas": 12, **UNTIL}
        | {"until": {"rho_err": 0.05, "at_most": 2**14}},
        theory={"method": "cavity"},
    )
    exact = analysis.transitions(theory).isel(transition=0)
    each = [analysis.transitions(cold.isel(replica=k)) for k in range(12)]
    largest = [
        t.isel(transition=(t.transition_rho_high - t.transition_rho_low).argmax(...)["transition"])
        for t in each
    ]
    mu = np.array([t.transition_mu for t in largest])
    print(
        f"{mu.mean():.4f} ± {mu.std(ddof=1):.4f}",
        exact.transition_mu.item(),
        cold.equilibrated.mean().item(),
    )
    assert abs(mu.mean() - exact.transition_mu) < 3 * mu.std(ddof=1) / np.sqrt(12) < 0.02
    assert np.mean([t.transition_rho_high - t.transition_rho_low for t in largest]) > 0.5


@long
@pytest.mark.parametrize("size", [4, 6])
def test_the_random_field_cumulants_are_those_of_long_metropolis_runs(tmp_path, size):
    """Both methods get the same samples, so only thermal noise is left in their differences."""
    wmf = {"law": "normal", "mean": 0, "width": 2}
    study = {
        "axes": {"T": [3.8, 4.1, 4.4], "mu": -12},
        "medium": {"kind": "lattice", "lattice": "cubic", "size": size, "wff": 4, "wmf": wmf},
        "runs": {
            "cold": {"method": "equilibrium", "replicas": 48, "measure": 4000},
            "mc": {"method": "metropolis", "replicas": 48, "measure": 1_000_000},
        },
    }
    run(study, tmp_path / "s.zarr")
    cumulants = []
    for name in study["runs"]:
        ds = analysis.open_run(tmp_path / "s.zarr", name).compute()
        r1, r2, r3, r4 = (ds[f"rho_moment_{power}"] for power in (1, 2, 3, 4))
        m2, m4 = 4 * r2 - 4 * r1 + 1, 16 * r4 - 32 * r3 + 24 * r2 - 8 * r1 + 1
        lacking = [x.sum("replica") - x for x in (m2, m4)]  # each sample in turn: a jackknife
        cumulants.append(1 - 47 * lacking[1] / (3 * lacking[0] ** 2))
    gap = cumulants[0] - cumulants[1]
    error = gap.std("replica") * np.sqrt(47)
    print(size, cumulants[0].mean("replica").values, gap.mean("replica").values, error.values)
    assert (abs(gap.mean("replica")) < 4 * error).all() and error.max() < 0.002
