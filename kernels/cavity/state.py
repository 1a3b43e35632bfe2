"""The thermodynamics of one solution.

A bond's terms need only one-dimensional laws, since ln(1 + (e^{βw} − 1) σ(βh) σ(βh′)) is
sp(β(h + u)) − sp(βh) with u = u(h′, w), and ⟨ττ′⟩ is σ(β(h + u)) σ(β(h′ + w)).
"""

import math
from dataclasses import dataclass

import numpy as np

from poresweep.kernels import interruption
from poresweep.kernels.arrays import Floats
from poresweep.kernels.cavity import grid
from poresweep.kernels.cavity.equations import CurvePoint, Equations
from poresweep.kernels.cavity.sums import Laws, field_laws

_UNDERFLOW = 700  # e^−700 is about the smallest float


@dataclass(frozen=True, slots=True)
class CavityState:
    """A solution with its thermodynamics per cell. `rho_std` is the spread of the cells' ρ."""

    point: CurvePoint
    rho: float
    rho_std: float
    rho_q: Floats  # by the graph's degrees
    free_energy: float
    entropy: float

    @property
    def mu(self) -> float:
        return self.point.mu

    @property
    def equations(self) -> Equations:
        return self.point.equations

    @property
    def energy(self) -> float:
        return self.free_energy + self.equations.T * self.entropy

    def numbers(self) -> Floats:
        """Return the numbers that have to meet the tolerance."""
        scalars = self.rho, self.free_energy, self.rho_std**2, self.energy, self.entropy
        return np.concatenate([scalars, self.rho_q])

    def moved(self, equations: Equations, mu: float) -> "CavityState":
        """Return the same phase on a nearby grid, temperature or graph, at a nearby μ."""
        return observe(equations.settle(equations.adopt(self.point), mu, patience=2))

    def finer(self) -> "CavityState":
        return self.moved(self.equations.finer, self.mu)


def observe(point: CurvePoint) -> CavityState:
    """Return the thermodynamics of a solution.

    With q_t the mean number of a cell's bonds of type t, the grand potential per cell is

        f = −T [ E sp(βH) − Σ_t (q_t/2) E ln(1 + (e^{βw} − 1) σ(βh) σ(βh′)) ].
    """
    equations, mu = point.equations, point.mu
    graph, T, step = equations.graph, equations.T, equations.step
    lowest, highest, reach, floor = equations.window
    weights = np.empty(grid.ORDER)
    shift = grid.stencil(mu / step, weights, np.empty(grid.ORDER))
    top = highest - shift
    # Far below the window of the equations, so that a tiny density keeps its digits.
    bottom = max(lowest - shift - reach - int(_UNDERFLOW * equations.fineness), floor)
    bottom = min(bottom, lowest - shift)
    u = Laws(equations.first, equations.bounds, point.z)
    rows, excess = field_laws(graph.observing, equations.wmf, u, bottom, top, interruption.flag())
    interruption.check()

    # Functions of x = βH, with a margin on each side for one more message: σ, sp and the entropy.
    margin, size = int(np.diff(equations.bounds).max(initial=0)), top - bottom + 1
    x = (mu + step * np.arange(bottom - margin, top + margin + 1)) / T
    small = np.exp(-np.abs(x))
    filled = np.where(x > 0, 1, small) / (1 + small)
    softplus = np.maximum(x, 0) + np.log1p(small)
    mixing = np.log1p(small) + np.abs(x) * small / (1 + small)
    inside = slice(margin, margin + size)

    # The cells' terms. `excess` makes up for the fields above the window, where sp(x) is x.
    cells = slice(graph.types, graph.types + len(graph.degrees))
    rho_q = rows[cells] @ filled[inside]
    H = graph.degree_shares @ rows[cells]
    rho = graph.degree_shares @ rho_q
    variance = H @ (filled[inside] - rho) ** 2
    log_z = H @ softplus[inside] + graph.degree_shares @ excess[cells] * step / T
    entropy = H @ mixing[inside]
    # The bonds' terms.
    for t, part in enumerate(equations.parts):
        h, p = rows[t], point.z[part]
        received = slice(
            margin + equations.first[t], margin + equations.first[t] + size + len(p) - 1
        )
        bond = p @ np.correlate(softplus[received], h) - p.sum() * (h @ softplus[inside])
        shifted = np.convolve(h, weights)
        shifted[size - 1] = shifted[size - 1 :].sum()
        bond_energy = equations.sends_energy[part] @ shifted[size - len(equations.h) : size]
        gain = (equations.u[part] * p - bond_energy / 2) @ np.correlate(filled[received], h)
        log_z -= graph.mean_bonds[t] * bond / 2
        entropy += graph.mean_bonds[t] * (gain / T - bond / 2)
    return CavityState(
        point,
        rho=min(max(float(rho), 0.0), 1.0),
        rho_std=math.sqrt(max(variance, 0.0)),
        rho_q=rho_q.clip(0, 1),
        free_energy=-T * float(log_z),
        entropy=float(entropy),
    )
