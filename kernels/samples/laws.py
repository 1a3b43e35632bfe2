"""The laws of a strength, `wmf` or `wff`.

A law's `quantile` turns uniform numbers into strengths, and its `expectation` is their mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from poresweep.kernels.arrays import Floats


@dataclass(frozen=True)
class Constant:
    """The law without disorder: every strength is `value`."""

    value: float

    def quantile(self, u: Floats) -> Floats:
        return np.full(np.shape(u), self.value, dtype=float)

    def expectation(self) -> float:
        return self.value


@dataclass(frozen=True)
class Normal:
    """The normal law with standard deviation `width` > 0."""

    mean: float
    width: float

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self.mean + self.width * special.ndtri(u))

    def expectation(self) -> float:
        return self.mean


@dataclass(frozen=True)
class Exponential:
    """The density exp(−(x − mean + width)/width)/width for x > mean − width."""

    mean: float
    width: float

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self.mean - self.width * (1 + np.log1p(-u)))

    def expectation(self) -> float:
        return self.mean


@dataclass(frozen=True)
class CutNormal:
    """The normal law restricted to x > 0. `mean` and `width` are those before the cut."""

    mean: float
    width: float

    def quantile(self, u: Floats) -> Floats:
        # From the upper tail and in logarithms, which stays exact when the cut keeps very little.
        log_tail = np.log1p(-u) + special.log_ndtr(self.mean / self.width)
        return np.asarray(np.maximum(self.mean - self.width * special.ndtri_exp(log_tail), 0.0))

    def expectation(self) -> float:
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-self.mean / self.width / np.sqrt(2))
        return float(self.mean + self.width * hazard)


@dataclass(frozen=True)
class Discrete:
    """The law that takes the rising `values`, with positive `weights` that add up to 1."""

    values: tuple[float, ...]
    weights: tuple[float, ...]

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self.values, dtype=float)[np.cumsum(self.weights)[:-1].searchsorted(u)]

    def expectation(self) -> float:
        return float(np.dot(self.values, self.weights))


Law = Constant | Normal | Exponential | CutNormal | Discrete
