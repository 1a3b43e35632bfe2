"""Results about single cells: where they are, and the distribution R of their densities."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.variables import Dimension
from poresweep.variables.common import CELL, COORDINATE


def cell_dimensions(medium: Medium) -> list[Dimension]:
    """Return the dimensions of `cell_rho`, and of `cell_position` if the medium has positions."""
    cell = replace(CELL, length=medium.cell_count())
    return [cell, COORDINATE] if medium.has_positions() else [cell]


def largest_share(sample: Sample, cells: float) -> float:
    """Return the most of a sample's volume that so many cells can hold."""
    if sample.volumes is None:
        return cells / sample.cells
    count = min(max(math.ceil(cells), 1), sample.cells)
    return float(np.partition(sample.volumes, -count)[-count:].sum() / sample.volumes.sum())


def loading_floor(sample: Sample, observations: Ints | int) -> Floats:
    """Return the error of a loading whose run has missed one visit of the largest cell."""
    return np.asarray(math.sqrt(2) * largest_share(sample, 1) / observations)


def densities_by_degree(
    occupied: Array, observations: Ints | int, cells: Ints, degrees: Sequence[int]
) -> Floats:
    """Return `rho_q` for all of a medium's `degrees`. A sample has `cells[q]` cells of degree q.

    `occupied` has the full cells, summed over the observations. It goes last by the degrees that
    the sample has, which may lack some.
    """
    present = np.flatnonzero(cells)
    rho_q = np.full((*occupied.shape[:-1], len(degrees)), np.nan)
    rho_q[..., np.searchsorted(degrees, present)] = occupied / (observations * cells[present])
    return rho_q


def distributions(
    bin_of: Ints, bins: int, degree: Ints, degrees: Sequence[int]
) -> dict[str, Floats]:
    """Return `pdf`, `cdf`, `pdf_q` and `cdf_q`, from each cell's bin and degree."""
    row = np.searchsorted(degrees, degree)
    counts = np.bincount(row * bins + bin_of, minlength=len(degrees) * bins)
    by_degree = counts.reshape(len(degrees), bins)
    pdf, cdf = _pdf_and_cdf(by_degree.sum(axis=0))
    pdf_q, cdf_q = _pdf_and_cdf(by_degree)
    return {"pdf": pdf, "cdf": cdf, "pdf_q": pdf_q, "cdf_q": cdf_q}


def distribution_of_counts(
    times_full: Ints, observations: int, bins: int, degree: Ints, degrees: Sequence[int]
) -> dict[str, Floats]:
    """Do as `distributions` does, from the observations at which each cell was full."""
    # A cell that was always full belongs to the last bin.
    bin_of = np.minimum(times_full.astype(int) * bins // observations, bins - 1)
    return distributions(bin_of, bins, degree, degrees)


def _pdf_and_cdf(counts: Ints) -> tuple[Floats, Floats]:
    """Normalise counts in equal bins between 0 and 1, which lie along the last dimension."""
    bins = counts.shape[-1]
    cumulative = counts.cumsum(axis=-1)
    cells = cumulative[..., -1:]
    total = np.where(cells > 0, cells, np.nan)  # a degree may have no cells
    return counts * bins / total, cumulative / total
