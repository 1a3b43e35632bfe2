"""The noise of a correlated series, and whether the series has stopped drifting."""

from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Floats
from poresweep.kernels.jit import jit

_FEWEST_TERMS = 10  # a shorter series has too few to estimate its noise, let alone a drift
_FEWEST_TAUS = 6.0  # a series that steps in its middle lasts for fewer correlation times
_SIGNIFICANT = 5.5  # standard errors: they are estimates, and each series takes many tests


class Noise(NamedTuple):
    """The noise of several series, with a row for each."""

    variance_of_sum: Floats
    length_in_taus: Floats  # how many of its own correlation times the series lasts


def noise_of(series: Floats) -> Noise:
    """Return the noise of each row of `series`, as columns that broadcast against it."""
    terms = series.shape[1]
    found = np.array([_noise(row, 0.0) for row in np.ascontiguousarray(series)])
    variance, long_run = found[:, :1], found[:, 1:]
    # The long-run variance is 2τ times that of one term.
    with np.errstate(all="ignore"):
        taus = np.where(long_run > 0, 2 * variance * terms / long_run, np.inf)
        return Noise(terms * long_run, taus)


def is_settled(series: Floats, noise: Noise, grain: Floats) -> Bools:
    """Tell, as a column, whether each row of `series` looks stationary.

    A difference of about `grain` in a row's sum means nothing.
    """
    if series.shape[1] < _FEWEST_TERMS:
        return np.zeros((len(series), 1), bool)
    is_slow = (noise.variance_of_sum > grain * grain) & (noise.length_in_taus < _FEWEST_TAUS)
    rows = zip(np.ascontiguousarray(series), grain[:, 0], strict=True)
    drifts = np.array([[_has_trend(*row) or _has_odd_end(*row)] for row in rows])
    return np.asarray(~(is_slow | drifts))


@jit
def _mean(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total / len(x)


@jit
def _noise(x: Floats, slope: float) -> tuple[float, float]:
    """Return the variance of one term about a line of this slope, and the long-run variance.

    The second is the variance of a long sum over its length, which is the sum of the
    autocovariances at all lags. Geyer's initial monotone sequence cuts that sum off: in a
    reversible chain, the sums of two neighbouring autocovariances are positive and fall.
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
def _has_trend(x: Floats, grain: float) -> bool:
    """Tell whether the slope of the least-squares line through the series is significant."""
    n = len(x)
    leverage = n * (n * n - 1) / 12  # Σ (i − mean i)²
    slope = 0.0
    for i in range(n):
        slope += x[i] * (i - (n - 1) / 2) / leverage
    noise = _noise(x, slope)[1] + grain**2 / n
    return slope**2 * leverage > _SIGNIFICANT**2 * noise


@jit
def _has_odd_end(x: Floats, grain: float) -> bool:
    """Tell whether up to a quarter of the series, at either end, differs from the rest."""
    quarter = len(x) // 4
    for backwards in range(2):
        rest = x[: len(x) - quarter] if backwards else x[quarter:]
        mean, (variance, noise) = _mean(rest), _noise(rest, 0.0)
        excess = 0.0
        for k in range(1, quarter + 1):
            excess += x[-k if backwards else k - 1] - mean
            # The variance of the sum of k terms, and that of k times the rest's mean.
            expected = min(k * noise, k * k * variance) + k * k * noise / len(rest) + grain**2
            if excess**2 > _SIGNIFICANT**2 * expected:
                return True
    return False
