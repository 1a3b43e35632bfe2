"""Telling a point that a chunk lacks from a result that is NaN.

A slice's chunks and its `done` are separate files, so a copy that is made during a job can pair a
new `done` with an old chunk. Points that are not computed yet therefore hold a NaN with a bit
pattern of its own. Every reader takes it for NaN, and no computation gives it.
"""

import numpy as np
from numpy.typing import NDArray

_PATTERN = np.uint64(0x7FF8_0000_686F_6C65)
HOLE = _PATTERN.view(np.float64)

# The first release wrote plain NaN there. These of its results have a number at every done point.
_OF_MESSAGE_PASSING = ("converged", "rho", "rho_q")
_NEVER_NAN = {
    "metropolis": (
        *("acceptance", "cell_count", "compressibility", "energy", "equilibrated"),
        *("rho", "rho_energy_cov", "rho_q"),
    ),
    "ramp": ("cell_count", "end_rho", "flips", "leg_from", "leg_to"),
    "cavity": ("converged",),
    "phases": ("converged", "end_converged"),
    "bethe": _OF_MESSAGE_PASSING,
    "mean-field": _OF_MESSAGE_PASSING,
    "ground-state": ("energy", "rho", "rho_q"),
}


def holes(
    values: NDArray[np.float64], method: str, name: str, own_dims: int | None
) -> NDArray[np.bool_]:
    """Where the values of a method's result are those of a point that was never computed.

    The last `own_dims` dimensions lie within a point. It is None if `values` have part of them.
    """
    found = np.asarray(values, np.float64).view(np.uint64) == _PATTERN
    if own_dims is not None and name in _NEVER_NAN.get(method, ()):
        found = found | np.isnan(values).all(axis=tuple(range(-own_dims, 0)), keepdims=True)
    return np.asarray(found)
