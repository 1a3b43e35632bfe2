"""Whether chains that started from different states of one sample ended in the same one."""

import itertools

import numpy as np

from poresweep.kernels.arrays import Bools, Floats

COMPARED = ("rho", "energy")  # the results that tell two states apart
_SIGNIFICANT = 4.0  # standard errors


def differ(values: Floats, errors: Floats) -> Bools:
    """Tell whether any two starts disagree: in one replica, or a little in many of them.

    The last two dimensions are the start and the replica. NaN is a point that is not done.
    """
    found = np.zeros(values.shape[:-2], bool)
    for one, other in itertools.combinations(range(values.shape[-2]), 2):
        gap = values[..., one, :] - values[..., other, :]
        noise = np.hypot(errors[..., one, :], errors[..., other, :])
        with np.errstate(invalid="ignore", divide="ignore"):
            z = gap / noise
        replicas = np.maximum(np.isfinite(z).sum(axis=-1), 1)
        z = np.where(np.isnan(z), 0, z)
        # Among n replicas the largest z² grows by chance as 2 ln n.
        found |= (z**2).max(axis=-1) > _SIGNIFICANT**2 + 2 * np.log(replicas)
        found |= abs(z.sum(axis=-1)) > _SIGNIFICANT * np.sqrt(replicas)
    return found
