"""Refusing a temperature so low that it would matter how a kernel rounds the strengths."""

from collections.abc import Mapping

import numpy as np

from poresweep import roles
from poresweep.errors import BadKey
from poresweep.kernels.arrays import Array
from poresweep.kernels.samples.laws import Law
from poresweep.sweep.media.base import Medium

_MOST_ROUNDING = 1e-3  # of a cell's field, in units of T
_EXTREME_QUANTILES = np.array([1e-9, 1 - 1e-9])


def largest_field(medium: Medium) -> float:
    """Return about the most that the solid and its neighbours can pull on a cell."""

    def largest(law: Law) -> float:
        return float(np.abs(law.quantile(_EXTREME_QUANTILES)).max())

    ensemble = medium.ensemble()
    wff = [largest(law) for law in ensemble.wff]
    return float(max(sum(map(largest, c.wmf)) + np.dot(c.bonds, wff) for c in ensemble.classes))


def require_warmth(axes: Mapping[str, Array], rounding: float, method: str) -> None:
    """Raise `BadKey` if a T is too low for a kernel that moves a cell's field by so much."""
    if (T := float(np.min(axes[roles.T.name]))) < (lowest := rounding / _MOST_ROUNDING):
        problem = f"{T:g} is too low beside this medium's strengths, which {method} rounds"
        fix = f"raise it to {1.05 * lowest:.2g} or more, or use metropolis or ground-state"
        raise BadKey("axes.T", f"{problem}; {fix}")
