"""The multifractal spectrum of a measure on equal bins, by gliding boxes.

A box of r bins takes every position. With M its mass, Σ M^q / r scales as r^τ(q). A box counts only
if its middle third has mass: one that merely grazes the support would dominate at q < 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from poresweep.kernels.arrays import Floats


class Spectrum(NamedTuple):
    """The exponents of a measure. Each array goes by the order q of the moment."""

    tau: Floats
    tau_error: Floats  # the standard error of the fitted slope
    dimension: Floats  # τ/(q − 1), and α at q = 1
    singularity: Floats  # α = dτ/dq
    singularity_dimension: Floats  # qα − τ


def box_sizes(smallest: float, largest: float) -> list[int]:
    """Return the sizes in a range that are three times a power of two."""
    sizes = (3 * 2**k for k in range(40))
    return [size for size in sizes if smallest <= size <= largest]


def spectrum(masses: Floats, orders: Floats, sizes: list[int]) -> Spectrum:
    """Fit the exponents to boxes of the rising `sizes`, from the mass in each bin.

    τ is the slope of ln(Σ M^q / Σ M) against ln r, and α that of the mean of ln M with weights M^q.
    """
    bins, margin = len(masses), max(sizes)
    # Mirrored at the ends, so that a uniform measure has no edge.
    thirds = np.pad(masses / masses.sum(), margin, mode="symmetric")
    third, log_sums, log_means = 1, [], []
    for size in sizes:
        while 3 * third < size:
            # By additions alone: differences of a cumulative sum would lose the lightest boxes.
            thirds, third = thirds[:-third] + thirds[third:], 2 * third
        left, middle, right = (thirds[margin - size // 2 + i * third :][:bins] for i in range(3))
        log_mass = np.log((left + middle + right)[middle > 0])
        sums = [logsumexp(q * log_mass) for q in orders]
        log_sums.append(np.subtract(sums, logsumexp(log_mass)))
        log_means.append(
            [np.exp(q * log_mass - s) @ log_mass for q, s in zip(orders, sums, strict=True)]
        )
    (tau, _), covariance = np.polyfit(np.log(sizes), log_sums, 1, cov=True)
    alpha = np.polyfit(np.log(sizes), log_means, 1)[0]
    at_one = np.abs(orders - 1) < 1e-6
    dimension = np.where(at_one, alpha, tau / np.where(at_one, 1, orders - 1))
    return Spectrum(tau, np.sqrt(covariance[0, 0]), dimension, alpha, orders * alpha - tau)
