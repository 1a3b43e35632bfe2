"""Exact averages of a small sample, by summing over all its states."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from poresweep.kernels.samples.sample import Sample


@dataclass(frozen=True)
class Exact:
    """Averages in equilibrium, named and defined like the results of a run."""

    rho: float
    energy: float
    free_energy: float
    compressibility: float
    binder: float
    acceptance: float
    cell_rho: np.ndarray
    rho_q: np.ndarray  # for the degrees that occur, rising


def all_states(cells):
    """One row a state: in row s, cell i is bit i of s."""
    assert cells <= 20
    return (np.arange(2**cells)[:, None] >> np.arange(cells) & 1).astype(np.int8)


def energies(sample, mu):
    """H of each of `all_states`."""
    tau = all_states(sample.cells)
    i, j = sample.bonds.T
    return -(tau[:, i] & tau[:, j]) @ sample.wff - tau @ (sample.wmf + mu)


def exact(sample, T, mu):
    N = sample.cells
    tau, H = all_states(N), energies(sample, mu)
    log_Z = logsumexp(-H / T)
    weight = np.exp(-H / T - log_Z)
    cell_rho = weight @ tau
    deviation = tau.mean(axis=1) - cell_rho.mean()
    m2, m4 = weight @ deviation**2, weight @ deviation**4
    flipped = H[np.arange(2**N)[:, None] ^ (1 << np.arange(N))]
    accepted = np.exp(np.minimum(H[:, None] - flipped, 0) / T).mean(axis=1)
    return Exact(
        rho=cell_rho.mean(),
        energy=weight @ H / N,
        free_energy=-T * log_Z / N,
        compressibility=N * m2 / T,
        binder=1 - m4 / (3 * m2**2) if m2**2 > 0 else np.nan,
        acceptance=weight @ accepted,
        cell_rho=cell_rho,
        rho_q=np.array([cell_rho[sample.degree == q].mean() for q in np.unique(sample.degree)]),
    )


def small_sample(cells=10, bonds=15, seed=0, disorder=0.4):
    """A random simple graph with uneven degrees, and normal `wmf` and `wff` of width `disorder`."""
    rng = np.random.default_rng(seed)
    pairs = np.transpose(np.triu_indices(cells, 1))
    return Sample(
        wmf=disorder * rng.normal(size=cells),
        bonds=pairs[rng.choice(len(pairs), bonds, replace=False)].astype(np.int32),
        wff=1 + disorder * rng.normal(size=bonds),
    )
