"""Laws as signed weights on the nodes k·step.

A value is spread over its nearest nodes with the weights of Lagrange interpolation. The average of
any function that is smooth on the scale of the step is then kept, however rough the law itself is.
"""

import math
from dataclasses import dataclass

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.jit import jit
from poresweep.kernels.samples.laws import Constant, Discrete, Exponential, Law, Normal

ORDER = 12  # nodes that share one value
BELOW = ORDER // 2 - 1  # of them lie below the node at or under the value

# How much of an unbounded law is kept: its density is followed down to e^−depth of its peak.
_FULL_DEPTH = 80  # rare cells set the spinodals at low T
SHORT_DEPTH = 25  # where the tail costs much, and a share of 10⁻¹¹ doesn't show
_FEWEST_PANELS = 32  # of a quadrature, so that they resolve the law itself however narrow it is
_MOST_DIRECT_PRODUCTS = 1e9  # an FFT loses small weights, so it is kept for longer convolutions

_DENOMINATORS = np.array(
    [math.prod(i - j for j in range(ORDER) if j != i) for i in range(ORDER)], dtype=float
)
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Weights:
    """A law on the nodes `first`, `first` + 1 and so on."""

    first: int
    values: Floats

    @property
    def nodes(self) -> Floats:
        return self.first + np.arange(len(self.values), dtype=float)

    def plus(self, other: "Weights") -> "Weights":
        """Return the law of the sum of two independent terms, which is a convolution."""
        a, b = self.values, other.values
        if len(a) * len(b) < _MOST_DIRECT_PRODUCTS:
            return Weights(self.first + other.first, np.convolve(a, b))
        size = len(a) + len(b) - 1
        padded = 2 ** size.bit_length()  # the next power of 2
        product = np.fft.rfft(a, padded) * np.fft.rfft(b, padded)
        return Weights(self.first + other.first, np.fft.irfft(product, padded)[:size])


def mixture(parts: list[tuple[float, Weights]]) -> Weights:
    """Return the law that is each of these laws with its share."""
    first = min(part.first for _, part in parts)
    values = np.zeros(max(part.first + len(part.values) for _, part in parts) - first)
    for share, part in parts:
        values[part.first - first :][: len(part.values)] += share * part.values
    return Weights(first, values)


@jit
def stencil(position: float, weights: Floats, slopes: Floats) -> int:
    """Fill in one value's weights and their derivatives in its position. Return the first node.

    The weight of node i is Π_j (x − j)/(i − j) over j ≠ i. The first loop gathers the factors with
    j < i, and the second those with j > i.
    """
    node = math.floor(position)
    x = position - node + BELOW
    product, slope = 1.0, 0.0
    for i in range(ORDER):
        weights[i], slopes[i] = product, slope
        product, slope = product * (x - i), slope * (x - i) + product
    product, slope = 1.0, 0.0
    for i in range(ORDER - 1, -1, -1):
        slopes[i] = (slopes[i] * product + weights[i] * slope) / _DENOMINATORS[i]
        weights[i] *= product / _DENOMINATORS[i]
        product, slope = product * (x - i), slope * (x - i) + product
    return node - BELOW


@jit
def spread(positions: Floats, masses: Floats, first: int, out: Floats) -> None:
    """Add masses to the weights `out`, whose nodes start at `first`. Row goes to row."""
    weights, slopes = np.empty(ORDER), np.empty(ORDER)
    for row in range(positions.shape[0]):
        for j in range(positions.shape[1]):
            start = stencil(positions[row, j], weights, slopes) - first
            for i in range(max(0, -start), min(ORDER, out.shape[1] - start)):
                out[row, start + i] += masses[row, j] * weights[i]


def nodes_around(low: float, high: float) -> tuple[int, int]:
    """Return the first node and the number of nodes that positions in a range can reach."""
    return math.floor(low) - BELOW, math.floor(high) - math.floor(low) + ORDER


def deposit(positions: Floats, masses: Floats) -> Weights:
    """Return the law that has these masses at these positions, which are counted in steps."""
    first, count = nodes_around(positions.min(), positions.max())
    values = np.zeros((1, count))
    spread(positions[None], masses[None], first, values)
    return Weights(first, values[0])


def support(law: Law, depth: float = _FULL_DEPTH) -> tuple[float, float]:
    """Return the range in which a law's density is above e^−depth of its peak."""
    if isinstance(law, Constant):
        return law.value, law.value
    if isinstance(law, Discrete):
        return law.values[0], law.values[-1]
    if isinstance(law, Exponential):
        return law.mean - law.width, law.mean + (depth - 1) * law.width
    reach = math.sqrt(2 * depth) * law.width
    if isinstance(law, Normal):
        return law.mean - reach, law.mean + reach
    return max(law.mean - reach, 0), law.mean + math.hypot(reach, min(law.mean, 0))


def bond_support(law: Law) -> tuple[float, float]:
    """Return the range of a law of `wff`.

    It sets the size of the equations, so a wide law keeps less of its tail.
    """
    low, high = support(law)
    return low, min(high, max(support(law, SHORT_DEPTH)[1], 2 * law.expectation()))


def quadrature(law: Law, ends: tuple[float, float], panel: float) -> tuple[Floats, Floats]:
    """Return values and positive weights that average any function smooth across a `panel`."""
    if isinstance(law, Discrete):
        return np.array(law.values, dtype=float), np.array(law.weights, dtype=float)
    low, high = ends
    if isinstance(law, Constant) or low == high:
        return np.array([low]), np.ones(1)
    panels = max(_FEWEST_PANELS, math.ceil((high - low) / panel))
    places = (np.arange(panels)[:, None] + (1 + _GAUSS_NODES) / 2).ravel() / panels
    values = low + (high - low) * places
    z = (values - law.mean) / law.width
    log_density = -z if isinstance(law, Exponential) else -z * z / 2
    weights = np.tile(_GAUSS_WEIGHTS, panels) * np.exp(log_density - log_density.max())
    return values, weights / weights.sum()
