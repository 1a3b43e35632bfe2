"""The noise of a correlated series, and whether the series has stopped drifting."""

import numpy as np

from poresweep.kernels.arrays import Floats
from poresweep.kernels.jit import jit

_FEWEST_TERMS = 10
_FEWEST_TAUS = 6.0
_SIGNIFICANT = 5.5  # standard errors: they are estimates, and each series takes many tests


@jit
def _mean(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total / len(x)


@jit
def _noise(x: Floats, slope: float) -> tuple[float, float]:
    """The variance of one term about a line, and the variance of a long sum over its length.

    The second is Geyer's initial monotone sequence: in a reversible
    chain, the sums of two neighbouring autocovariances are positive and fall.
    """
    n, mean = len(x), _mean(x)
    y = np.empty(n)
    for i in range(n):
        y[i] = x[i] - mean - slope * (i - (n - 1) / 2)
    variance = 0.0
    for i in range(n):
        variance += y[i] * y[i] / n
    total, previous, lag = -variance, np.inf, 0
    while lag < n - 1:
        pair = y[n - 1 - lag] * y[n - 1]
        for i in range(n - 1 - lag):
            pair += y[i] * (y[i + lag] + y[i + lag + 1])
        if pair <= 0:
            break
        previous = min(previous, pair / n)
        total += 2 * previous
        lag += 2
    # Taking out the series' own mean lowers each of the 2·lag − 1 autocovariances by total/n.
    kept = max(1 - (2 * lag - 1) / n, 0.5)
    return variance, max(total, variance / 2) / kept


@jit
def variance_of_sum(x: Floats) -> float:
    return len(x) * _noise(x, 0.0)[1]


@jit
def length_in_taus(x: Floats) -> float:
    """How many of its own correlation times a series lasts."""
    variance, noise = _noise(x, 0.0)
    return 2 * variance * len(x) / noise if noise > 0 else np.inf


@jit
def is_settled(x: Floats, grain: float) -> bool:
    """Whether a series looks stationary. A difference of about `grain` in a sum means nothing."""
    n = len(x)
    if n < _FEWEST_TERMS:
        return False
    return not (_is_slow(x, grain) or _has_trend(x, grain) or _has_odd_end(x, grain))


@jit
def _is_slow(x: Floats, grain: float) -> bool:
    """The series is only a few of its own correlation times long, as after a step in its middle."""
    return variance_of_sum(x) > grain**2 and length_in_taus(x) < _FEWEST_TAUS


@jit
def _has_trend(x: Floats, grain: float) -> bool:
    n = len(x)
    leverage = n * (n * n - 1) / 12
    slope = 0.0
    for i in range(n):
        slope += x[i] * (i - (n - 1) / 2) / leverage
    noise = _noise(x, slope)[1] + grain**2 / n
    return slope**2 * leverage > _SIGNIFICANT**2 * noise


@jit
def _has_odd_end(x: Floats, grain: float) -> bool:
    """Up to a quarter of the series, at either end, differs from the three quarters far from it."""
    quarter = len(x) // 4
    for backwards in range(2):
        rest = x[: len(x) - quarter] if backwards else x[quarter:]
        mean, (variance, noise) = _mean(rest), _noise(rest, 0.0)
        excess = 0.0
        for k in range(1, quarter + 1):
            excess += x[-k if backwards else k - 1] - mean
            expected = min(k * noise, k * k * variance) + k * k * noise / len(rest) + grain**2
            if excess**2 > _SIGNIFICANT**2 * expected:
                return True
    return False
