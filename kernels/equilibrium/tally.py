"""What is observed of sixteen chains after a sweep."""

from typing import Any

import numpy as np

from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.equilibrium.floats import (
    LANES,
    constant,
    next_lanes,
    plus_product,
    previous_lanes,
    row,
    set_row,
    where_set,
)
from poresweep.kernels.equilibrium.forests import Network
from poresweep.kernels.equilibrium.rungs import Rungs
from poresweep.kernels.jit import bare
from poresweep.kernels.monte_carlo.vectors import inlined

# The rows of an observation: the number of full cells, the energy without the μ term, the loading,
# and by how much log₂ of the state's weight rises from its own lane to the next, and from the lane
# before to its own. The last lane's next is the first.
OBSERVED = N, U, LOADING, TO_NEXT, FROM_PREVIOUS = range(5)

_TERMS = 64  # that are summed in single precision, before their sum joins one in double


@bare
def tally(network: Network, rungs: Rungs, full: Ints, found: Floats, spare: Array) -> None:
    """Add an observation to `found`, which is zero. `spare` is one row to work in."""
    zero = constant(0, row(spare, 0))
    for first in range(0, len(network.bonds), _TERMS):
        bound = zero
        for bond in range(np.uint64(first), np.uint64(min(first + _TERMS, len(network.bonds)))):
            both = full[network.bonds[bond, 0]] & full[network.bonds[bond, 1]]
            bound = bound + where_set(both, constant(network.wff[bond], zero))
        _add(found, U, zero - bound, spare)
    _add_steps(found, U, -1.0, rungs.coupling)

    for first in range(0, len(full), _TERMS):
        count = held = loading = to_next = from_previous = zero
        for cell in range(np.uint64(first), np.uint64(min(first + _TERMS, len(full)))):
            is_full, field = where_set(full[cell], zero + 1), row(rungs.field, cell)
            count = count + is_full
            held = plus_product(held, is_full, constant(network.wmf[cell], zero))
            loading = plus_product(loading, is_full, constant(network.volume[cell], zero))
            to_next = plus_product(to_next, is_full, next_lanes(field) - field)
            from_previous = plus_product(from_previous, is_full, field - previous_lanes(field))
        _add(found, N, count, spare)
        _add(found, U, zero - held, spare)
        _add(found, LOADING, loading, spare)
        _add(found, TO_NEXT, to_next, spare)
        _add(found, FROM_PREVIOUS, from_previous, spare)
    _add_steps(found, N, 1.0, rungs.offset)


@inlined
def _add(found: Floats, name: int, values: Any, spare: Array) -> None:
    set_row(spare, 0, values)
    for lane in range(LANES):
        found[name, lane] += spare[0, lane]


@inlined
def _add_steps(found: Floats, name: int, sign: float, by_lane: Array) -> None:
    """Add the steps between lanes of a term of log₂ of the weight: `by_lane` times a row."""
    for lane in range(LANES):
        own, amount = np.float64(by_lane[lane]), sign * found[name, lane]
        found[TO_NEXT, lane] += (by_lane[(lane + 1) % LANES] - own) * amount
        found[FROM_PREVIOUS, lane] += (own - by_lane[(lane - 1) % LANES]) * amount
