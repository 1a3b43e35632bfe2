"""A single chain at T > 0, with each of its kernels."""

import functools

import numpy as np
import pytest

from poresweep.kernels.counter_random import word
from poresweep.kernels.monte_carlo import epochs, rejection_free, single
from poresweep.kernels.monte_carlo.epochs import Chain, ChainGraph, Leg, starting_cells
from poresweep.kernels.samples import streams
from support.enumeration import small_sample
from support.given_sample import graph
from support.kinetics import MasterEquation, copies, coupling, energy, metropolis_twin, readings

KERNELS = ["plain", "rejection-free", "auto"]
SMALL = small_sample(cells=10, bonds=17, seed=3)  # its degrees reach past one row of bonds


def chain_on(shared, T, legs, start="empty", stream=1, kernel="auto"):
    return Chain(shared, T, legs, starting_cells(start, shared.cells, stream), stream, kernel)


def rho_and_energy(chain):
    return chain.rho, chain.energy


def assert_agrees(mean, expected, variance, count):
    # The floor covers states so rare that the normal law doesn't apply.
    z = (mean - expected) / np.sqrt(variance / count + 1 / count**2)
    assert np.abs(z).max() < 4.2, z.round(1)


def test_the_plain_kernel_is_its_twin_attempt_by_attempt():
    sample, leg, T = small_sample(cells=600, bonds=1800), Leg(-4.0, 0.0, 600), 0.7
    cells, t = starting_cells("random", 600, 2), np.arange(leg.attempts)
    stream = np.uint64(streams.key(5, 0, 0))
    sites = [int(word(stream, k)) * sample.cells >> 64 for k in t]
    uniforms = [int(word(stream + np.uint64(1), k)) / 2**64 for k in t]
    twin = metropolis_twin(sample, T, cells, -4 + (t + 0.5) * 4 / len(t), sites, uniforms)
    chain = Chain(ChainGraph.of(sample), T, [leg], cells, 5, "plain")
    np.testing.assert_array_equal(readings(chain, t + 1, lambda chain: chain.cells), list(twin))
    assert chain.flips > 100


RAMPS = {
    "fast up": (0.5, "empty", Leg(-3.0, 3.0, 40)),
    "fast down": (0.5, "full", Leg(0.0, -7.0, 40)),
    "slow up": (0.25, "empty", Leg(-2.5, 0.0, 6000)),
    "slow down": (0.25, "full", Leg(-1.0, -3.5, 6000)),
    "quench": (0.2, "random", Leg(-1.7, -1.7, 400)),
}


@functools.cache
def exact_ramp(name):
    T, start, leg = RAMPS[name]
    marks, master = list(range(0, leg.attempts + 1, leg.attempts // 8)), MasterEquation(SMALL, T)
    laws = master.by_attempts(master.start(start), leg, marks)
    moments = [master.moments(law, leg.mu(mark)) for law, mark in zip(laws, marks, strict=True)]
    return marks, *np.transpose(moments, (1, 0, 2))


@pytest.mark.parametrize("replicas", [800, pytest.param(10_000, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", RAMPS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_mean_of_a_ramp_obeys_the_master_equation(kernel, name, replicas):
    (T, start, leg), shared = RAMPS[name], ChainGraph.of(SMALL)
    marks, expected, variance = exact_ramp(name)
    assert np.ptp(expected, axis=0).max() > 0.25
    chains = (chain_on(shared, T, [leg], start, k, kernel) for k in range(replicas))
    mean = np.mean([readings(chain, marks, rho_and_energy) for chain in chains], axis=0)
    assert_agrees(mean, expected, variance, replicas)


@pytest.mark.parametrize(("start", "mu"), [("empty", (-2.5, 0.5)), ("full", (-1.0, -4.0))])
@pytest.mark.parametrize("kernel", KERNELS)
def test_many_copies_in_one_sample_obey_the_master_equation(kernel, start, mu):
    """Here the lists are long and the batches full, as in a real run."""
    count, T, times = 20_000, 0.3, np.linspace(0, 60, 13)
    master, N = MasterEquation(SMALL, T), count * SMALL.cells
    laws = master.by_time(master.start(start), *mu, times)
    moments = [master.moments(*at) for at in zip(laws, np.linspace(*mu, 13), strict=True)]
    chain = chain_on(
        ChainGraph.of(copies(SMALL, count)), T, [Leg(*mu, 60 * N)], start, kernel=kernel
    )
    mean = readings(chain, (times * N).astype(int), rho_and_energy)
    assert_agrees(mean, *np.transpose(moments, (1, 0, 2)), count)


@pytest.mark.parametrize("kernel", ["plain", "rejection-free"])
def test_each_attempt_is_made_at_its_own_mu(kernel):
    sample, leg, marks, replicas = graph([], [0.0]), Leg(-4.0, 2.0, 6), list(range(7)), 3000
    master, shared = MasterEquation(sample, 1.0), ChainGraph.of(sample)
    rho = np.array([law[1] for law in master.by_attempts(master.start("empty"), leg, marks)])
    chains = (chain_on(shared, 1.0, [leg], stream=k, kernel=kernel) for k in range(replicas))
    mean = np.mean([readings(chain, marks, lambda chain: chain.rho) for chain in chains], axis=0)
    assert_agrees(mean, rho, rho * (1 - rho), replicas)


def test_a_flip_of_probability_1e_minus_13_comes_at_its_rate():
    attempts, probability = 2 * 10**16, np.exp(-30)
    chain = chain_on(ChainGraph.of(graph([], np.zeros(50))), 0.01, [Leg(-0.3, -0.3, attempts)])
    readings(chain, [], None)
    expected = attempts * probability
    assert chain.flips / 2 == pytest.approx(expected, abs=4 * expected**0.5)


@pytest.mark.parametrize(("start", "sign"), [("empty", 1), ("full", -1)])
def test_nucleation_after_a_long_wait_at_beta_100(start, sign):
    """A pair turns over for good at the rate exp(−β barrier): two cells try, and half fall back."""
    pairs, beta, rate = 5000, 100, 1e-12
    way = np.array([-1.0, -0.26, -0.25, -0.24, -0.23, -0.22, -0.2])  # minus the barrier
    mu = sign * (way + 1.5) - 1.5
    leg = Leg(mu[0], mu[-1], round(0.8 / rate * 2 * pairs))
    assert leg.attempts > 2**52
    chain = chain_on(
        ChainGraph.of(copies(graph([(0, 1)], [0, 0], 3.0), pairs)), 1 / beta, [leg], start
    )
    rho = readings(chain, [leg.clock(value) for value in mu], lambda chain: chain.rho)
    turned = -np.expm1(-np.exp(beta * way) / (beta * rate))
    assert_agrees(rho if sign > 0 else 1 - rho, turned, turned * (1 - turned), pairs)


@pytest.mark.parametrize("mu", [(-4.0, 0.0), (0.0, -4.0)])
def test_every_cell_always_has_one_slot_that_bounds_its_rate(mu):
    sample, T = small_sample(cells=300, bonds=700), 0.15
    wff, leg = coupling(sample), Leg(*mu, 3 * 10**6)

    def excess(chain):
        (members, (lists,)), cells = chain._level_lists, chain._state.cells
        np.testing.assert_array_equal(members[cells["slot"]], range(300))
        assert (lists["end"] - lists["first"]).sum() == 300
        assert np.all(lists["first"][cells["level"]] <= cells["slot"])
        assert np.all(cells["slot"] < lists["end"][cells["level"]])
        cost = cells["sign"] * (chain.mu + sample.wmf + wff @ chain.cells) / (T * np.log(2))
        return (cells["level"] - cost.clip(0)).max()

    chain = chain_on(ChainGraph.of(sample), T, [leg], "random", kernel="rejection-free")
    # A mark is half an attempt beyond the epoch's last μ.
    assert -0.1 < readings(chain, range(0, leg.attempts, 3000), excess).max() < 1e-5


@pytest.mark.parametrize("kernel", KERNELS)
def test_nothing_drifts(kernel):
    sample = small_sample(cells=300, bonds=500, disorder=1.0)
    shared, attempts = ChainGraph.of(sample), 2 * 10**7
    chain = chain_on(shared, 0.3, [Leg(-3.0, -1.0, attempts)], kernel=kernel)
    errors = readings(
        chain,
        range(0, attempts, 10**6),
        lambda chain: chain.energy - energy(sample, chain.cells, chain.mu),
    )
    assert chain.flips > 10**6
    assert np.abs(errors).max() < 1e-12
    anew = single.build_state(shared, chain.cells, chain._unit)
    np.testing.assert_array_equal(chain._state.cells["field"], anew.cells["field"])
    np.testing.assert_array_equal(chain.occupied_by_degree, anew.occupied)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_integral_counts_every_flip(kernel):
    leg = Leg(-0.5, -3.0, 3000)
    chain = chain_on(ChainGraph.of(SMALL), 0.5, [leg], "full", kernel=kernel)
    rho, integral = readings(chain, range(3001), lambda chain: (chain.rho, chain.rho_integral)).T
    expected = np.cumsum((rho[1:] + rho[:-1]) / 2) * leg.step
    np.testing.assert_allclose(integral, [0, *expected], atol=1e-12)


LOOP = [Leg(-6.0, 1.0, 200_000), Leg(1.0, 1.0, 0), Leg(1.0, 1.0, 5000), Leg(1.0, -6.0, 200_000)]


@pytest.fixture
def short_epochs(monkeypatch):
    monkeypatch.setattr(epochs, "EPOCH_WORK", 3000)
    return ChainGraph.of(small_sample(cells=100, bonds=200))


def checkpoints(chain, marks=()):
    while not chain.finished:
        for _ in chain.epoch(marks):
            pass
        yield chain.save()


@pytest.mark.parametrize("T", [0.0, 0.8])
@pytest.mark.parametrize("kernel", KERNELS)
def test_marks_and_checkpoints_change_no_bit(short_epochs, kernel, T):
    saved = list(checkpoints(chain_on(short_epochs, T, LOOP, "random", kernel=kernel)))
    marked = chain_on(short_epochs, T, LOOP, "random", kernel=kernel)
    np.testing.assert_equal(list(checkpoints(marked, range(0, 200_000, 37))), saved)
    for k in range(0, len(saved), len(saved) // 6 + 1):
        resumed = chain_on(short_epochs, T, LOOP, kernel=kernel)
        resumed.restore(saved[k])
        np.testing.assert_equal(list(checkpoints(resumed)), saved[k + 1 :])


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_mark_is_reached_once(short_epochs, kernel):
    chain = chain_on(short_epochs, 0.8, [Leg(-3.0, -2.0, 20_000)], kernel=kernel)
    marks = np.repeat(np.arange(20_001), 2)
    np.testing.assert_array_equal(readings(chain, marks, lambda chain: chain.clock), marks)


def test_auto_takes_the_plain_kernel_only_where_many_attempts_succeed(short_epochs, monkeypatch):
    chain, used = chain_on(short_epochs, 0.8, LOOP[:1]), {}

    def spy(module, name):
        kernel = getattr(module, name)

        def call(*arguments):
            used.setdefault(name, []).append(chain.mu)
            kernel(*arguments)

        monkeypatch.setattr(module, name, call)

    spy(single, "advance_plain")
    spy(rejection_free, "advance_rejection_free")
    readings(chain, [], None)
    assert -3.5 < np.median(used["advance_plain"]) < -1
    assert min(used["advance_rejection_free"]) < -5
    assert max(used["advance_rejection_free"]) > 0


def test_a_temperature_that_rounding_would_hide_is_refused():
    with pytest.raises(ValueError, match="T = 1e-20 is lost in the rounding"):
        chain_on(ChainGraph.of(SMALL), 1e-20, LOOP)
