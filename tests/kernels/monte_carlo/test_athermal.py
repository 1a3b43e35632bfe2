from itertools import pairwise

import numpy as np
import pytest

from poresweep.kernels.monte_carlo import epochs
from poresweep.kernels.monte_carlo.athermal import TICKS
from poresweep.kernels.monte_carlo.epochs import Chain, ChainGraph, Leg, starting_cells
from poresweep.kernels.samples.sample import Sample
from support.enumeration import small_sample
from support.given_sample import graph
from support.kinetics import MasterEquation, athermal_twin, copies, coupling, readings


def chain_on(sample, mu, start="empty"):
    legs = [Leg(a, b, TICKS) for a, b in pairwise(mu)]
    return Chain(ChainGraph.of(sample), 0.0, legs, starting_cells(start, sample.cells, 1), 1)


def avalanches_of_a_leg(chain):
    leg, found = chain.leg, []
    while chain.leg == leg:
        chain.step()
        found.append(chain.avalanches)
    return np.hstack(found)


@pytest.fixture
def attractive():
    sample = small_sample(cells=400, bonds=700, disorder=1.0)
    return Sample(sample.wmf, sample.bonds, np.abs(sample.wff) / 2)


@pytest.mark.parametrize("work", [1, 2**22])
def test_avalanches_are_those_of_the_twin(attractive, monkeypatch, work):
    monkeypatch.setattr(epochs, "EPOCH_WORK", work)
    chain = chain_on(attractive, [-9.0, -0.5, -2.0, 6.0, -9.0])
    for leg in chain.legs:
        twin = athermal_twin(attractive, chain.cells, leg.mu_end, np.sign(leg.step))
        mu, size, cells = zip(*twin, strict=True)
        found = avalanches_of_a_leg(chain)
        np.testing.assert_allclose(found[0], mu, atol=1e-10)
        np.testing.assert_array_equal(found[1], size)
        np.testing.assert_array_equal(chain.cells, cells[-1])
        assert max(size) > 5


def test_the_integral_is_that_of_the_staircase(attractive):
    mu, size, _ = zip(*athermal_twin(attractive, np.zeros(400, bool), 0.0, 1), strict=True)
    (integral,) = readings(chain_on(attractive, [-9.0, 0.0]), [TICKS], lambda c: c.rho_integral)
    assert integral == pytest.approx(-np.dot(mu, size) / 400, abs=1e-10)


def test_a_minor_loop_returns_to_its_turning_point(attractive):
    chain = chain_on(attractive, [-9.0, -0.6, -1.5, -0.6])
    turning, inner, back = (readings(chain, [TICKS], lambda c: c.cells)[0] for _ in range(3))
    assert (inner != turning).sum() > 10
    np.testing.assert_array_equal(back, turning)


def test_cells_that_tie_flip_together_just_after_their_threshold():
    sample = graph([], [0.3, 0.1 + 0.2, 0.1 * 3, 0.7 - 0.4, 0.2])
    chain = chain_on(sample, [-1.0, 1.0])
    marks = [chain.legs[0].clock(mu) for mu in (-0.3, -0.2999999, -0.2)]
    np.testing.assert_array_equal(readings(chain, marks, lambda c: c.occupied), [0, 4, 4])
    np.testing.assert_allclose(chain.avalanches, [[-0.3, -0.2], [4, 1]], atol=1e-10)


def test_an_unstable_start_relaxes_as_under_metropolis_and_is_no_avalanche():
    small, count, mu = small_sample(cells=8, bonds=12, disorder=1.2), 20_000, -1.3
    assert small.wff.min() < 0
    master = MasterEquation(small, 1e-6)
    law = master.by_time(master.start("random"), mu, mu, [60.0])[0]
    expected, variance = master.moments(law, mu)
    chain = chain_on(copies(small, count), [mu, mu], "random")
    (found,) = readings(chain, [0], lambda chain: (chain.rho, chain.energy))
    assert np.all(np.abs(found - expected) < 4 * np.sqrt(variance / count))
    assert chain.avalanches[1].size == 0


def test_repulsive_bonds_leave_every_state_stable():
    sample = small_sample(cells=200, bonds=500, disorder=1.5)

    def least_cost(chain):
        field = chain.mu + sample.wmf + coupling(sample) @ chain.cells
        return np.where(chain.cells, field, -field).min()

    chain = chain_on(sample, [-12.0, 12.0])
    assert readings(chain, range(0, TICKS + 1, TICKS // 64), least_cost).min() > -1e-10
    assert chain.rho == 1
    assert chain.flips > 200
