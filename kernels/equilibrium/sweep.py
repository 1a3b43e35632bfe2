"""Drawing a whole forest afresh, given the other cells, in sixteen chains at once.

The chains are the bits of one word for each cell. A cell in a field x is full with the odds 2ˣ.
`twin.py` does the same for one chain, in plain Python.
"""

from typing import Any, NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Ints
from poresweep.kernels.counter_random import GOLDEN, mix
from poresweep.kernels.equilibrium.floats import (
    at_least,
    at_most,
    bits_of,
    constant,
    exp2,
    log2_of_ratio,
    plus_product,
    row,
    set_row,
    where_set,
    zero_rows,
)
from poresweep.kernels.equilibrium.forests import Forest
from poresweep.kernels.equilibrium.rungs import Rungs
from poresweep.kernels.jit import bare
from poresweep.kernels.monte_carlo.vectors import convert, inlined, reinterpret
from poresweep.kernels.samples.sample import Sample

RAREST = 2.0**-31  # A draw has 31 random bits, which resolve no smaller probability.
PRECISION = 2.0**-23  # of a field, as a share of the terms that it sums

_CERTAIN = 40.0  # Beyond this field no draw goes the other way, and log₂(1 + 2ˣ) is straight.


class Scratch(NamedTuple):
    """The arrays in which a sweep works, by place in the forest."""

    field: Array  # then by lane
    if_empty: Ints  # the chains in which the cell is full if its parent is empty
    if_full: Ints

    @classmethod
    def for_cells(cls, cells: int) -> "Scratch":
        places = cells + 1
        return cls(zero_rows(places), np.zeros(places, np.uint16), np.zeros(places, np.uint16))


def rounding_of(sample: Sample, T: float, mu: float) -> float:
    """Return about how far single precision moves a cell's field, as an energy."""
    terms = abs(sample.wmf).mean() + abs(mu) + 2 * sample.wff.sum() / sample.cells
    return float(PRECISION * (terms + T))


@bare
def sweep(forest: Forest, rungs: Rungs, full: Ints, key: np.uint64, scratch: Scratch) -> None:
    """Draw the forest's cells in each chain of `full`, with the random numbers of this key."""
    field, if_empty, if_full = scratch
    coupling, offset, salt = row(rungs.coupling, 0), row(rungs.offset, 0), row(rungs.salt, 0)
    places = len(forest.cell)

    for place in range(places):
        set_row(field, place, row(rungs.field, forest.cell[place]) + offset)
    for bond in range(len(forest.border_cell)):
        pull = where_set(full[forest.border_cell[bond]], coupling * forest.border_wff[bond])
        set_row(field, forest.border_place[bond], row(field, forest.border_place[bond]) + pull)

    # From the leaves to the roots, each cell is summed over, which adds to its parent's field. It
    # is also drawn, for both states of that parent.
    for step in range(1, places):
        place = places - step
        alone = row(field, place)
        joined = plus_product(alone, coupling, constant(forest.wff[place], alone))
        odds_alone, odds_joined = _odds(alone), _odds(joined)
        straight = at_least(joined, _CERTAIN) - at_least(alone, _CERTAIN)
        message = straight + log2_of_ratio(odds_joined + 1, odds_alone + 1)
        set_row(field, forest.parent[place], row(field, forest.parent[place]) + message)

        below, above = _uniform(mix(key + np.uint64(place) * GOLDEN), salt)
        if_empty[place] = bits_of(below < above * odds_alone)
        if_full[place] = bits_of(below < above * odds_joined)

    # From the roots to the leaves, each takes the draw that fits. `if_empty` gets the new states.
    for place in range(np.uint64(1), np.uint64(places)):
        if_empty[place] |= if_full[place] & if_empty[forest.parent[place]]
        full[forest.cell[place]] = if_empty[place]


@inlined
def _odds(field: Any) -> Any:
    return exp2(at_least(at_most(field, _CERTAIN), -_CERTAIN))


@inlined
def _uniform(bits: np.uint64, salt: Any) -> tuple[Any, Any]:
    """Return u and 1 − u of a uniform number in each lane, in units of 2⁻³¹.

    Each is converted by itself, so that both tails keep their digits.
    """
    x = (salt ^ np.uint32(bits)) * np.uint32(0x7FEB352D)
    x = ((x ^ (x >> 15)) + np.uint32(bits >> np.uint64(32))) * np.uint32(0x846CA68B)
    x = (x ^ (x >> 16)) * np.uint32(0x9E3779B1)
    whole = reinterpret(x >> 1, np.int32)
    return convert(whole, np.float32) + 0.5, convert(whole ^ 0x7FFFFFFF, np.float32) + 0.5
