"""Time averages of chains and their errors, from sums over a bounded number of blocks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.jit import jit
from poresweep.kernels.monte_carlo.correlation import is_settled, length_in_taus, variance_of_sum

BLOCKS = 256
_SLOW_TAU = 100.0  # observations; a longer correlation time is a sign of barriers
# A slow run of fewer correlation times than the first can't vouch for an error below the second.
_TRUSTED_TAUS, _ROUGH_ERROR = 40.0, 0.05
_DOUBLING_TAUS = 10.0  # the length at which an error is doubled

# What each block sums, with n full cells and energy U, both less their first observed values.
_N, _N2, _N3, _N4, _U, _NU, _LOADING = _SERIES = range(7)


class Trace(NamedTuple):
    """Observations at equal intervals, by chain and then by time."""

    occupied: Floats  # the full cells, then by each degree that occurs
    energy: Floats  # H without the mu term
    loading: Floats
    flips: Ints  # by chain alone: all since the last trace


class Averages(NamedTuple):
    """By chain. Each is the result of the same name, but `tau` counts in observations."""

    rho: Floats
    rho_err: Floats
    energy: Floats
    energy_err: Floats
    compressibility: Floats
    compressibility_err: Floats
    binder: Floats
    binder_err: Floats
    rho_energy_cov: Floats
    loading: Floats
    loading_err: Floats
    tau: Floats
    equilibrated: Floats


class Tally(NamedTuple):
    """The sums of some chains. Every array goes by chain first."""

    blocks: Floats  # then by series and block
    origin: Floats  # the first observed n and U
    occupied: Floats  # then by each degree that occurs
    flips: Ints

    @classmethod
    def zeros(cls, chains: int, kinds: int, observations: int) -> "Tally":
        blocks = math.ceil(observations / block_length(observations))
        return cls(
            np.zeros((chains, len(_SERIES), blocks)),
            np.zeros((chains, 2)),
            np.zeros((chains, kinds)),
            np.zeros(chains, np.int64),
        )

    def add(self, trace: Trace, observed: int, observations: int) -> None:
        """Add a trace that follows the first `observed` of all `observations`."""
        _add(self, trace, observed, block_length(observations))

    def averages(self, observations: int, cells: int, T: Floats, mu: Floats) -> Averages:
        """Once all observations are in. No chain's values depend on the others."""
        M, N = observations, cells
        lengths = np.diff(np.minimum(block_length(M) * np.arange(self.blocks.shape[2] + 1), M))
        means = self.blocks.sum(axis=2, keepdims=True) / M
        # Each block's share of the error of a mean. That of a function of means is linear in these.
        d1, d2, d3, d4, dU, _, d_loading = (self.blocks - means * lengths).swapaxes(0, 1) / M
        a1, a2, a3, a4, U, nU, loading = means.swapaxes(0, 1)
        n0, U0 = self.origin.T[:, :, None]
        T, mu = T[:, None], mu[:, None]

        m2, m3, m4 = _about(a1, a1, a2, a3, a4)
        dm2 = d2 - 2 * a1 * d1
        dm4 = d4 - a1 * (4 * d3 - a1 * (6 * d2 - 4 * a1 * d1)) - 4 * m3 * d1
        dH = dU - mu * d1
        spread = np.where(m2 > 0, m2, np.nan)

        def d_binder(dm2: Floats, dm4: Floats) -> Floats:
            return np.asarray((2 * m4 * dm2 / spread - dm4) / (3 * spread * spread))

        # A chain that hardly moves may just have missed one more visit of one cell to its other
        # state, which would last about 1 MCSS and cost an energy that makes it that rare.
        unseen = np.full_like(T, math.sqrt(2) / M)
        unseen_H = unseen * T * math.log(1 + N * M)
        # Rare excursions can set the higher moments. The missed one goes a cell beyond those seen.
        b2, _, b4 = _about(a1, *(self.blocks[:, _N : _N4 + 1] / lengths).swapaxes(0, 1))
        x = 1 + np.sqrt(np.max(b4.clip(0) / np.maximum(b2, 1 / M), axis=1, keepdims=True))
        unseen_m2 = unseen * (x * x - m2)
        unseen_m4 = unseen * (x * x * x * x - m4 - 4 * abs(m3) * x)
        rho_err = _error(d1, unseen) / N
        settled = _settled(d1, unseen) & _settled(dH, unseen_H)
        columns = Averages(
            rho=(n0 + a1) / N,
            rho_err=rho_err,
            energy=(U0 + U - mu * (n0 + a1)) / N,
            energy_err=_error(dH, unseen_H) / N,
            compressibility=m2 / (N * T),
            compressibility_err=_error(dm2, unseen_m2) / (N * T),
            binder=1 - m4 / (3 * spread * spread),
            binder_err=_error(d_binder(dm2, dm4), d_binder(unseen_m2, unseen_m4)),
            rho_energy_cov=(nU - a1 * U - mu * m2) / N,
            loading=loading,
            loading_err=_error(d_loading, unseen / N),
            tau=np.fmax(M * _by_chain(variance_of_sum, d1) / (2 * spread), 0.5),
            equilibrated=np.where(settled & ~_is_too_short(d1, unseen, rho_err, M), 1.0, 0.0),
        )
        return Averages._make(column[:, 0] for column in columns)


def staggers(cells: int) -> bool:
    """Whether every other observation of a sample comes one attempt early.

    Where every flip is accepted, an even number of attempts keeps the parity of the full cells, and
    observations at whole MCSS would see only half of the states. That changes only the moments of
    ρ from the N-th on, and the results and their errors stop at the eighth.
    """
    return cells % 2 == 0 and cells <= 8


def block_length(observations: int) -> int:
    """Of all blocks but the last, which may be shorter."""
    return math.ceil(observations / BLOCKS)


def _about(c: Floats, a1: Floats, a2: Floats, a3: Floats, a4: Floats) -> tuple[Floats, ...]:
    """The second to fourth moments about c, from the first four about zero."""
    return (
        np.maximum(a2 - c * (2 * a1 - c), 0),
        a3 - c * (3 * a2 - c * (3 * a1 - c)),
        a4 - c * (4 * a3 - c * (6 * a2 - c * (4 * a1 - c))),
    )


def _by_chain(function: Callable[[Floats], float], shares: Floats) -> Floats:
    return np.array([[function(row)] for row in np.ascontiguousarray(shares)])


def _error(shares: Floats, unseen: Floats) -> Floats:
    """A short run's estimate is widened, since it is uncertain and more often low than high."""
    widening = 1 + _DOUBLING_TAUS / _by_chain(length_in_taus, shares)
    return np.asarray(np.sqrt(_by_chain(variance_of_sum, shares) * widening**2 + unseen * unseen))


def _is_too_short(shares: Floats, unseen: Floats, rho_err: Floats, observations: int) -> Array:
    """Whether a small error of ρ rests on a run in which a still slower change could hide.

    Barriers come in all heights, so where a chain crosses some slowly it has not met others. One
    that relaxes quickly has no such sign, and one that swings between two phases has seen the
    largest change that there is.
    """
    moves = _by_chain(variance_of_sum, shares) > unseen * unseen
    taus = _by_chain(length_in_taus, shares)
    is_slow = observations / taus > _SLOW_TAU
    return moves & is_slow & (taus < _TRUSTED_TAUS) & (rho_err < _ROUGH_ERROR)


def _settled(shares: Floats, unseen: Floats) -> Array:
    rows = zip(np.ascontiguousarray(shares), unseen[:, 0], strict=True)
    return np.array([[is_settled(row, grain)] for row, grain in rows])


@jit
def _add(tally: Tally, trace: Trace, observed: int, length: int) -> None:
    chains, times, kinds = trace.occupied.shape
    for chain in range(chains):
        tally.flips[chain] += trace.flips[chain]
        for time in range(times):
            n = 0.0
            for kind in range(kinds):
                n += trace.occupied[chain, time, kind]
                tally.occupied[chain, kind] += trace.occupied[chain, time, kind]
            if observed + time == 0:
                tally.origin[chain, 0] = n
                tally.origin[chain, 1] = trace.energy[chain, time]
            n -= tally.origin[chain, 0]
            U = trace.energy[chain, time] - tally.origin[chain, 1]
            terms = (n, n * n, n * n * n, n * n * n * n, U, n * U, trace.loading[chain, time])
            block = (observed + time) // length
            for series in range(len(terms)):
                tally.blocks[chain, series, block] += terms[series]
