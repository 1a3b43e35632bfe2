"""A single chain in plain Python, and its master equation."""

import math

import numpy as np
from scipy.integrate import solve_ivp

from poresweep.kernels.samples.sample import Sample
from support.enumeration import all_states, energies


def coupling(sample):
    wff = np.zeros((sample.cells, sample.cells))
    wff[tuple(sample.bonds.T)] = sample.wff
    return wff + wff.T


def energy(sample, cells, mu):
    """H/N."""
    i, j = sample.bonds.T
    return -(sample.wff @ (cells[i] & cells[j]) + (sample.wmf + mu) @ cells) / sample.cells


def metropolis_twin(sample, T, cells, mus, sites, uniforms):
    """The cells after each attempt."""
    cells, wff = cells.copy(), coupling(sample)
    for mu, i, u in zip(mus, sites, uniforms, strict=True):
        field = mu + sample.wmf[i] + wff[i] @ cells
        change = field if cells[i] else -field
        if change <= 0 or u < math.exp(-change / T):
            cells[i] = not cells[i]
        yield cells.copy()


def athermal_twin(sample, cells, mu_end, direction):
    """Each avalanche's μ, size and end state, from a stable state and with all wff ≥ 0."""
    cells, wff = cells.copy(), coupling(sample)

    def thresholds():
        can_flip = cells == (direction < 0)
        return np.where(can_flip, -direction * (sample.wmf + wff @ cells), np.inf)

    while (reached := thresholds().min()) < direction * mu_end:
        size = 0
        while (unstable := thresholds() <= reached).any():
            cells ^= unstable
            size += unstable.sum()
        yield direction * reached, size, cells.copy()


class MasterEquation:
    """The law of a small sample's state under random-site Metropolis."""

    def __init__(self, sample, T):
        self.N, self.T = sample.cells, T
        self.n, self.H = all_states(self.N).sum(axis=1), energies(sample, 0.0)
        self.flipped = np.arange(2**self.N) ^ (1 << np.arange(self.N))[:, None]
        self.dH, self.dn = self.H[self.flipped] - self.H, self.n[self.flipped] - self.n

    def start(self, name):
        states = np.arange(2**self.N)
        law = {"empty": states == 0, "full": states == states[-1], "random": states >= 0}[name]
        return law / law.sum()

    def flow(self, law, mu):
        """The change of the law per MCSS."""
        out = law * np.exp(np.minimum(mu * self.dn - self.dH, 0) / self.T)
        return (np.take_along_axis(out, self.flipped, axis=1) - out).sum(axis=0)

    def by_attempts(self, law, leg, marks):
        """The law after each mark's number of attempts."""
        for before, mark in zip([0, *marks], marks, strict=False):
            for t in range(before, mark):
                mu = leg.mu_start + (leg.mu_end - leg.mu_start) * (t + 0.5) / leg.attempts
                law = law + self.flow(law, mu) / self.N
            yield law

    def by_time(self, law, mu_start, mu_end, times):
        """The same in continuous time, which is how one of very many `copies` sees the attempts."""
        rate = (mu_end - mu_start) / times[-1]
        return solve_ivp(
            lambda t, law: self.flow(law, mu_start + rate * t),
            (0, times[-1]),
            law,
            t_eval=times,
            rtol=1e-6,
            atol=1e-9,
        ).y.T

    def moments(self, law, mu):
        """The means of ρ and H/N, and their variances."""
        values = np.array([self.n, self.H - mu * self.n]) / self.N
        return values @ law, values**2 @ law - (values @ law) ** 2


def copies(sample, count):
    """So many copies of a sample, with no bond between them."""
    bonds = sample.bonds + sample.cells * np.arange(count, dtype=np.int32)[:, None, None]
    return Sample(np.tile(sample.wmf, count), bonds.reshape(-1, 2), np.tile(sample.wff, count))


def readings(chain, marks, read):
    """What `read` gives at each mark of the chain's present leg, which it runs to its end."""
    leg, found = chain.leg, []
    while chain.leg == leg:
        found += [read(chain) for _ in chain.epoch(marks)]
    assert len(found) == len(marks)
    return np.array(found)
