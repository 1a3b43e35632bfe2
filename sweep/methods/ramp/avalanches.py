"""The results about the avalanches of a ramp at T = 0."""

import numpy as np

from poresweep.kernels.arrays import Floats


def avalanche_bins(cells: int) -> tuple[int, ...]:
    """Return the least size in each bin: 1, 2, 3, 4, 6, 8, 12, ... The last has no upper end."""
    sizes = {factor * 2**power for factor in (1, 3) for power in range(cells.bit_length())}
    return tuple(sorted(size for size in sizes if size <= cells))


def summary(avalanches: Floats, legs: int, cells: int) -> dict[str, Floats]:
    """Return each leg's histogram and largest avalanche, from rows of their leg, μ and size."""
    bins = np.array(avalanche_bins(cells))
    count = np.zeros((legs, len(bins)))
    largest, largest_mu = np.zeros(legs), np.full(legs, np.nan)
    for leg in range(legs):
        mu, size = _of_leg(avalanches, leg)
        count[leg] = np.bincount(bins.searchsorted(size, "right") - 1, minlength=len(bins))
        if len(size) > 0:
            largest[leg], largest_mu[leg] = size.max(), mu[size.argmax()]
    return {
        "avalanche_count": count,
        "largest_avalanche": largest,
        "largest_avalanche_mu": largest_mu,
    }


def listing(avalanches: Floats, legs: int) -> dict[str, Floats]:
    """Return the μ and the size of every avalanche, with a row for each leg, padded with NaN."""
    by_leg = [_of_leg(avalanches, leg) for leg in range(legs)]
    most = max(len(size) for _, size in by_leg)
    all_mu, all_sizes = np.full((2, legs, most), np.nan)
    for leg, (mu, size) in enumerate(by_leg):
        all_mu[leg, : len(mu)] = mu
        all_sizes[leg, : len(size)] = size
    return {"avalanche_mu": all_mu, "avalanche_size": all_sizes}


def _of_leg(avalanches: Floats, leg: int) -> tuple[Floats, Floats]:
    """Return the μ and the size of the avalanches of one leg."""
    leg_of, mu, size = avalanches
    return mu[leg_of == leg], size[leg_of == leg]
