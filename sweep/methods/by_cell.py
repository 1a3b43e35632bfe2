"""Results about single cells: where they are, and the distribution R of their densities."""

from collections.abc import Sequence

import numpy as np

from poresweep.kernels.arrays import Floats, Ints
from poresweep.sweep.media.base import Medium
from poresweep.variables import Dimension, Labelled, Padded


def cell_dimensions(medium: Medium) -> list[Dimension]:
    """Those of `cell_rho`, and of `cell_position` if the medium has positions."""
    cell = Padded("cell", "number of the cell", medium.cell_count())
    coordinate = Labelled("coordinate", "direction in space", ("x", "y", "z"))
    return [cell, coordinate] if medium.has_positions() else [cell]


def distributions(
    bin_of: Ints, bins: int, degree: Ints, degrees: Sequence[int]
) -> dict[str, Floats]:
    """`pdf`, `cdf`, `pdf_q` and `cdf_q`, from each cell's bin and degree."""
    place = np.searchsorted(degrees, degree) * bins + bin_of
    table = np.bincount(place, minlength=len(degrees) * bins).reshape(len(degrees), bins)
    found: dict[str, Floats] = {}
    for suffix, counts in {"": table.sum(axis=0), "_q": table}.items():
        below = counts.cumsum(axis=-1)
        total = np.where(below[..., -1:], below[..., -1:], np.nan)  # a degree may have no cells
        found |= {f"pdf{suffix}": counts * bins / total, f"cdf{suffix}": below / total}
    return found
