"""R(ρ), the law of the cells' densities.

It can be fractal, so it needs positive weights on a grid much finer than T. They are iterated with
FFTs from a coarse solution. The map from h to u is a convolution too, in the variable
y = ln(e^{βu} − 1) = ln(e^{βw} − 1) + ln σ(βh). Fields are in units of T throughout.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import log_expit, logit

from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.cavity import grid
from poresweep.kernels.cavity.equations import CurvePoint
from poresweep.kernels.cavity.grid import Weights
from poresweep.kernels.cavity.s_curve import Steps
from poresweep.kernels.samples.laws import Law

TOLERANCE = 1e-3  # of the cumulative share
_SATURATED = 18  # a cell this many T from its threshold is within 2e-8 of empty or full
_FEWEST_STEPS_IN_T = 50  # of the first grid, however few the bins are
_MOST_GRIDS = 5  # each has half the step of the last
_CALM_ITERATIONS = 3  # in a row, each of which changes the cdf by under a hundredth of TOLERANCE
_FFT_NOISE = 1e-14  # of the largest weight
_MOST_NODES = 2**20
_MOST_ENTRIES = 2**24  # of all groups' spectra
_MOST_ITERATIONS = 300


@dataclass(frozen=True)
class Distribution:
    """The cumulative law of the cells' densities, by degree and for all cells."""

    cdf_q: Floats  # [degree, bin]: the share up to each bin's upper edge
    cdf: Floats
    error: float  # the largest change of `cdf` when the step was last halved


def distribution(point: CurvePoint, bins: int) -> Steps[Distribution]:
    """Return R(ρ) of a solution in equal bins, on grids that are halved until it settles."""
    equations = point.equations
    graph, T = equations.graph, equations.T
    edges = logit(np.arange(1, bins) / bins)
    span = (2 * np.max(graph.bonds @ graph.strongest) + np.ptp(graph.wmf_ranges, axis=1).max()) / T
    finest = (span + 2 * _SATURATED) / min(_MOST_NODES, _MOST_ENTRIES / len(graph.groups))
    step = max(1 / max(bins, _FEWEST_STEPS_IN_T), 2 * finest)

    laws = []
    for part in equations.parts:
        rising = np.maximum.accumulate(np.cumsum(point.z[part])).clip(0, 1)
        laws.append((equations.u[part].clip(0) / T, np.diff(rising, prepend=0) / rising[-1]))
    before, error = None, math.inf
    for _ in range(_MOST_GRIDS):
        laws, cdf_q, left = yield from _FineGrid(point, step).solve(laws, edges)
        cdf = graph.degree_shares @ cdf_q
        if before is not None:
            error = float(np.abs(cdf - before).max()) + left
        before, step = cdf, step / 2
        if error < TOLERANCE or step < finest:
            break
    return Distribution(cdf_q, cdf, error)


class _Deposit:
    """A way to share masses at some positions between their two nearest nodes of `size`."""

    def __init__(self, positions: Floats, size: int) -> None:
        positions = positions.clip(0, size - 1)
        self.size, self.nodes = size, np.minimum(positions.astype(np.int64), size - 2)
        self.upper = positions - self.nodes

    def __call__(self, masses: Floats) -> Floats:
        upper = masses * self.upper
        lower = np.bincount(self.nodes, masses - upper, self.size)
        return np.asarray(lower + np.bincount(self.nodes + 1, upper, self.size), dtype=float)


def _weights(positions: Floats, masses: Floats) -> Weights:
    """Return the law with these masses at these positions, in weights that are all positive."""
    first = math.floor(positions.min())
    return Weights(
        first, _Deposit(positions - first, math.floor(positions.max()) - first + 2)(masses)
    )


def _cleaned(weights: Floats) -> Floats:
    """Remove the rounding noise of an FFT, which a metastable phase would amplify."""
    weights[weights < _FFT_NOISE * weights.max()] = 0
    return np.asarray(weights / weights.sum())


class _FineGrid:
    """The cavity equations at one solution's μ, on a grid with this step."""

    def __init__(self, point: CurvePoint, step: float) -> None:
        equations = point.equations
        self.graph = graph = equations.graph
        self.step, T = step, equations.T
        self.means = np.array([equations.u[p] @ point.z[p] / T for p in equations.parts])
        self.u_sizes = (graph.strongest / T / step).astype(np.int64) + 2
        reach = int(np.max(graph.bonds @ self.u_sizes))

        @functools.cache
        def on_grid(law: Law) -> Weights:
            values, masses = grid.quadrature(law, grid.support(law, grid.SHORT_DEPTH), 4 * step * T)
            return _weights(values / T / step, masses)

        # Node j is the field mu + (origin + j)·step. Beyond the ends a cell is empty or full.
        wmf = [group.wmf_weights(on_grid) for group in graph.groups]
        threshold, margin = round(-point.mu / T / step), round(_SATURATED / step)
        lowest, highest = threshold - margin - reach, threshold + margin
        origin = min(max(min(law.first for law in wmf), lowest), highest)
        last = min(max(max(law.first + len(law.values) for law in wmf), origin + 1), highest + 1)
        self.size = fft.next_fast_len(last - origin + 1 + reach, real=True)
        self.fields = point.mu / T + step * (origin + np.arange(self.size))
        self.wmf = [
            fft.rfft(_Deposit(law.nodes - origin, last - origin + 1)(law.values), self.size)
            for law in wmf
        ]

        self.bonds = []
        for law, strongest, size in zip(graph.wff, graph.strongest / T, self.u_sizes, strict=True):
            w, masses = grid.quadrature(law, grid.bond_support(law), 4 * step * T)
            w = np.maximum(w / T, math.exp(-_SATURATED))
            y_bond = _weights((w + np.log(-np.expm1(-w))) / step, masses)
            depth = round((strongest + _SATURATED) / step)
            y = step * (y_bond.first - depth + np.arange(depth + len(y_bond.values)))
            padded = fft.next_fast_len(len(y), real=True)
            to_u = _Deposit(np.logaddexp(0, y) / step, size)
            self.bonds.append((depth, padded, fft.rfft(y_bond.values, padded), to_u))

    def solve(
        self, start: list[tuple[Floats, Floats]], edges: Floats
    ) -> Steps[tuple[list[tuple[Floats, Floats]], Floats, float]]:
        """Iterate from the laws of u in `start`, each given as values and weights.

        Return the new laws, the cdf by degree, and how far from its limit that may still be.
        """
        graph, step = self.graph, self.step
        laws = [_Deposit(u / step, n)(p) for (u, p), n in zip(start, self.u_sizes, strict=True)]
        nodes = [step * np.arange(size) for size in self.u_sizes]
        before = np.zeros(len(edges) + 1)
        calm, change = 0, math.inf
        for _ in range(_MOST_ITERATIONS):
            yield
            spectra = [fft.rfft(law, self.size) for law in laws]
            H = self._sum(graph.shares, graph.bonds, spectra)
            cdf = self._cdf(H, edges)
            change, before = float(np.abs(cdf - before).max()), cdf
            calm = calm + 1 if change < TOLERANCE / 100 else 0
            if calm == _CALM_ITERATIONS:
                break
            # Pulling the means towards the coarse solution's ends the slowing near a spinodal.
            lag = self.means - [u @ law for u, law in zip(nodes, laws, strict=True)]
            pull = graph.branching @ lag / 2
            laws = [self._send(t, spectra, pull[t]) for t in range(graph.types)]
        by_degree = [self._sum(row / row.sum(), graph.bonds, spectra) for row in graph.by_degree]
        cdf_q = np.array([self._cdf(H, edges) for H in by_degree])
        return list(zip(nodes, laws, strict=True)), cdf_q, 10 * change

    def _sum(self, factors: Floats, powers: Ints, spectra: list[Floats]) -> Floats:
        """Return the law of `wmf` plus `powers` messages of each type, mixed over the groups."""
        total = np.zeros(self.size // 2 + 1, dtype=complex)
        for g in np.flatnonzero(factors):
            term = factors[g] * self.wmf[g]
            for spectrum, power in zip(spectra, powers[g].tolist(), strict=True):
                term *= spectrum**power
            total += term
        return _cleaned(fft.irfft(total, self.size))

    def _send(self, t: int, spectra: list[Floats], pull: float) -> Floats:
        """Return the law of u that the bonds of type t send, with all fields raised by `pull`."""
        graph = self.graph
        depth, padded, bond, to_u = self.bonds[t]
        other_bonds = graph.bonds.copy()
        other_bonds[:, t] -= 1
        h = self._sum(graph.reached[t], other_bonds, spectra)
        y = _Deposit(log_expit(self.fields + pull) / self.step + depth, depth + 1)(h)
        return to_u(_cleaned(fft.irfft(fft.rfft(y, padded) * bond, padded)[: len(to_u.nodes)]))

    def _cdf(self, H: Floats, edges: Floats) -> Floats:
        """Return the share of the law H below each edge, and then 1."""
        below = np.interp(edges, self.fields + self.step / 2, np.cumsum(H), left=0)
        return np.append(below.clip(0, 1), 1.0)
