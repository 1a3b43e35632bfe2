"""The regular random graph with no disorder or little, in closed form. Arguments broadcast.

With a = βw/2 and x = β(h + w/2), a message is βu = a + ln(cosh((x + a)/2) / cosh((x − a)/2)), and
its derivative is k = sinh a / (cosh a + cosh x).
"""

import numpy as np
from scipy.special import expit

from poresweep.kernels.arrays import Floats

Real = float | Floats


def critical_T(q: Real, wff: Real) -> Floats:
    """Return T_c = wff / (2 ln(q/(q − 2))), or zero for q ≤ 2, which has no transition."""
    return np.where(np.greater(q, 2), wff / (2 * np.log1p(2 / np.maximum(q - 2.0, 1e-300))), 0.0)


def crossing_mu(mean_degree: Real, wff: Real, wmf: Real) -> Real:
    """Return the μ at which the empty and the full state of any graph have the same energy.

    On a regular graph that is the line of coexistence at every T.
    """
    return -mean_degree * wff / 2 - wmf


def _message(x: Real, a: Real) -> Floats:
    """Return βu − a, which is odd in x."""
    return np.asarray(np.logaddexp(0, x + a) - np.logaddexp(0, x - a) - a)


def spinodal(T: Real, q: Real, wff: Real) -> tuple[Floats, Floats]:
    """Return how far past coexistence in μ the thin phase lasts, and its density there.

    Both are NaN above T_c.
    """
    a = wff / (2 * T)
    with np.errstate(invalid="ignore", divide="ignore"):
        # (q − 1) k = 1, in logarithms so that low T can't overflow.
        log_cosh = a + np.log((q - 2 - q * np.exp(-2 * a)) / 2)
        x = log_cosh + np.log1p(np.sqrt(-np.expm1(-2 * log_cosh)))
        return T * ((q - 1) * _message(x, a) - x), expit(-x - _message(x, a))


def _stable_field(T: Real, offset: Real, q: Real, wff: Real) -> Floats:
    """Return x of the stable phase at `offset` in μ from coexistence, or of the thin one at a tie.

    It solves x − (q − 1)(βu − a) = β|offset| by bisection, for the largest root.
    """
    a, push = wff / (2 * T), np.abs(offset) / T
    high = np.asarray(push + q * a + 0.0)
    low = 0 * high
    for _ in range(200):  # halvings: more than the digits of a float need
        x = (low + high) / 2
        under = x - (q - 1) * _message(x, a) <= push
        low, high = np.where(under, x, low), np.where(under, high, x)
    return np.where(np.greater(offset, 0), low, -low)


def density(T: Real, offset: Real, q: Real, wff: Real) -> Floats:
    """Return the density of the stable phase at `offset` in μ from coexistence."""
    x = _stable_field(T, offset, q, wff)
    return np.asarray(expit(x + _message(x, wff / (2 * T))))


def density_width(
    T: Real, offset: Real, q: Real, wff: Real, wmf_width: Real, wff_width: Real
) -> Floats:
    """Return the standard deviation of R(ρ), to first order in the widths of the two laws."""
    a, x = wff / (2 * T), _stable_field(T, offset, q, wff)
    g = expit(x + a)
    k = g - expit(x - a)
    u_variance = ((g * wff_width) ** 2 + (k * wmf_width) ** 2) / (1 - (q - 1) * k**2)
    H = x + _message(x, a)
    return np.asarray(expit(H) * expit(-H) / T * np.sqrt(wmf_width**2 + q * u_variance))
