"""Where thermodynamic integration starts. Simulations store it: analysis builds no samples."""

import numpy as np
from numpy.typing import ArrayLike

from poresweep.kernels.arrays import Floats
from poresweep.kernels.expansion import expand
from poresweep.kernels.samples.sample import Sample
from poresweep.variables import ENERGY_UNIT, Labelled, Variable

ANCHOR_END = Labelled("anchor_end", "state around which f is expanded", ("empty", "full"))

ANCHORS = (
    Variable("anchor", "grand potential per cell, from its series", ENERGY_UNIT, ("anchor_end",)),
    Variable("anchor_err", "truncation error of the series", ENERGY_UNIT, ("anchor_end",)),
    Variable("anchor_rho", "density, from the series", dims=("anchor_end",)),
)


def anchors(sample: Sample, T: ArrayLike, mu: ArrayLike) -> dict[str, Floats]:
    """`ANCHORS` by name, each with the broadcast shape of `T` and `mu`, and then `anchor_end`.

    The cost is per distinct T, so ask for all the points of a slice at once.
    """
    T, mu = np.broadcast_arrays(np.asarray(T, dtype=float), np.asarray(mu, dtype=float))
    expanded = expand(sample, T.ravel(), mu.ravel())
    return {
        variable.name: values.reshape(*mu.shape, 2)
        for variable, values in zip(ANCHORS, expanded, strict=True)
    }
