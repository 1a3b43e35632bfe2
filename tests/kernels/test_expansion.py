import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from poresweep.kernels.expansion import expand
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods.anchors import anchors


def small_sample(seed, cells=11, share=0.35, wff=(0.5, 1.5)):
    rng = np.random.default_rng(seed)
    pairs = [p for p in itertools.combinations(range(cells), 2) if rng.random() < share]
    bonds = rng.permuted(np.array(pairs, dtype=np.int32), axis=1)
    return Sample(rng.normal(0, 0.7, cells), bonds, rng.uniform(*wff, len(bonds)))


def enumerated(sample, T, mu):
    tau = np.array(list(itertools.product([0, 1], repeat=sample.cells)))
    i, j = sample.bonds.T
    weight = ((tau[:, i] * tau[:, j]) @ sample.wff + tau @ (sample.wmf + mu)) / T
    return -T * logsumexp(weight) / sample.cells, softmax(weight) @ tau.mean(axis=1)


@pytest.mark.parametrize("wff", [(0.5, 1.5), (-1, 1)])
@pytest.mark.parametrize("T", [0.7, 1.5, 5.0])
@pytest.mark.parametrize("seed", range(4))
def test_the_error_covers_the_exact_free_energy(seed, T, wff):
    sample = small_sample(seed, wff=wff)
    mu = np.linspace(-30, 25, 111)
    series = expand(sample, np.full_like(mu, T), mu)
    f, rho = np.transpose([enumerated(sample, T, m) for m in mu])
    for end in range(2):
        near = (series.error[:, end] < 1e-3) & (series.error[:, end] > 1e-12)
        error = series.error[near, end]
        assert near.sum() >= 4
        assert (abs(series.free_energy[near, end] - f[near]) < error).all()
        assert (abs(series.rho[near, end] - rho[near]) < 5 * error / T).all()


def test_the_error_is_not_far_too_large():
    sample, T, mu = small_sample(0, share=0.2), np.array([0.7]), np.array([-5.0])
    series = expand(sample, T, mu)
    assert series.error[0, 0] < 10 * abs(series.free_energy[0, 0] - enumerated(sample, 0.7, -5)[0])


def test_more_triangles_than_the_first_buffer_holds():
    one = small_sample(1, share=0.9)
    bonds = np.concatenate([one.bonds + one.cells * copy for copy in range(20)])
    many = Sample(np.tile(one.wmf, 20), bonds, np.tile(one.wff, 20))
    T, mu = np.array([1.0]), np.array([-7.0])
    np.testing.assert_allclose(expand(many, T, mu), expand(one, T, mu), rtol=1e-12)


def test_a_point_is_the_same_alone_and_among_others():
    sample = small_sample(2)
    T, mu = np.array([[0.5], [1.0], [1.5]]), np.linspace(-8, 2, 21)
    together = anchors(sample, T, mu)
    for name, alone in anchors(sample, 1.0, mu[3]).items():
        np.testing.assert_array_equal(alone, together[name][1, 3])


@pytest.mark.filterwarnings("error")
def test_low_and_zero_temperature():
    sample = small_sample(3)
    found = anchors(sample, [[0.0], [0.0105]], [-9.0, 9.0])
    assert np.isnan(found["anchor"][0]).all()
    assert found["anchor"][1, 0, 0] == pytest.approx(0, abs=1e-100)
    assert found["anchor"][1, 1, 1] == pytest.approx(enumerated(sample, 0.0105, 9.0)[0])
    assert np.isnan(found["anchor"][1, 0, 1])
    assert np.isfinite(found["anchor_err"][1]).all()
