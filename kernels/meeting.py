"""How long the two starts took to meet, and what that says of a state that a run may have missed.

A few cells can have a second state, which is rare but lasts long. A run that never enters it has
errors that are far too small. But one of the starts began in it, and so the last cells in which the
two differ are a specimen of such a state: they show its size and its lifetime. Each error gets a
floor of one missed visit like that. Meeting thus only ever widens an error.

The starts are compared after 1, 2, 4, ... sweeps. A *gap* is the number of cells in which they
differ, and `gaps` goes by comparison and μ. Starts that don't share their random numbers never
become identical, so their gap is that of their numbers of full cells, `beyond_noise`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from poresweep.kernels.arrays import Floats, Ints

# A larger gap is that of many groups of cells, or of a phase that is far too unstable to come back.
_MOST_CELLS = 8
_NOISE = 2 * math.sqrt(2)  # standard deviations of one chain, which two seldom differ by


def comparisons(clock: int) -> int:
    """Return how many comparisons are due in so many sweeps."""
    return clock.bit_length()


def clock_of(comparison: int) -> int:
    """Return the sweeps that precede the comparison with this number."""
    return 1 << comparison


def beyond_noise(gaps: Ints, variance: Floats) -> Ints:
    """Return the gaps until the first that fluctuations of this variance could make, and then 0."""
    return np.where(np.logical_and.accumulate(gaps > _NOISE * np.sqrt(variance)), gaps, 0)


def lifetimes(gaps: Ints) -> Floats:
    """Return how long the starts stayed apart: from the last gap's time up to twice that."""
    apart = np.count_nonzero(gaps, axis=0)
    return np.where(apart > 0, 1.5 * 2.0 ** (apart - 1), 0)


def last_gaps(gaps: Ints, most: int = _MOST_CELLS) -> Ints:
    """Return the cells of the specimen: those that differed last, or 0 if none ever did."""
    apart = np.count_nonzero(gaps, axis=0)  # Starts that have met never part again.
    return np.asarray(np.minimum(gaps[apart - 1, np.arange(len(apart))], most))


def effects_on_density(
    size: Any, share: Any, found: Mapping[str, Any], cells: int, T: float
) -> dict[str, Any]:
    """Return how far the moments of ρ move if a state of `size` other cells gains a share of time.

    The arguments may be numbers, or arrays that broadcast.
    """
    variance = found["compressibility"] * cells * T
    squared = size**2 / np.where(variance > 0, variance, np.nan)
    return {
        "rho": share * size / cells,
        "compressibility": share * size**2 / (cells * T),
        "binder": share * squared * (2 * (1 - found["binder"]) - squared / 3),
    }


def floors(
    gaps: Ints, found: Mapping[str, Floats], cells: int, T: float, measured: Ints
) -> dict[str, Floats]:
    """Return by name how far a missed visit would move the results, which go by μ and start.

    A μ with no gap at all gets zeros.
    """
    size = last_gaps(gaps)[:, None]
    lifetime = lifetimes(gaps)
    share = (math.sqrt(2) * lifetime / measured)[:, None]  # of the time, as in `time_averages`
    # A state with that share of the weight adds T times the share to −N f, and so to both areas.
    area = share * T / cells
    dearness = np.log1p(measured / np.maximum(lifetime, 1))[:, None]  # its energy, in units of T
    return {
        **effects_on_density(size, share, found, cells, T),
        "loading": share * size / cells,
        "energy": area * dearness,
        "rho_area": area,
        "rho_area_above": area,
    }
