"""The results of each of our own methods, by the name that a study gives it."""

import functools

from poresweep.variables import (
    cavity,
    equilibrium,
    heat_bath,
    metropolis,
    phases,
    ramp,
    sample_theory,
)

CATALOGUES = {
    "metropolis": metropolis.RESULTS,
    "heat-bath": heat_bath.RESULTS,
    "equilibrium": equilibrium.RESULTS,
    "ramp": ramp.RESULTS,
    "cavity": cavity.RESULTS,
    "phases": phases.results(),
    "bethe": sample_theory.MESSAGE_PASSING,
    "mean-field": sample_theory.MESSAGE_PASSING,
    "ground-state": sample_theory.GROUND_STATE,
}


@functools.cache
def names_in_first_release(method: str, axes: tuple[str, ...]) -> frozenset[str]:
    """Return the names of the results and dimensions that a method could have in release 1.0.

    The analysis reads these under their plain names, so an axis of their run can't have one.
    """
    if method not in CATALOGUES:
        return frozenset()
    names = CATALOGUES[method].names_in_first_release()
    if method == "phases":  # any of the axes may be the one that names its further results
        for axis in axes:
            names |= phases.results(axis).names_in_first_release()
    return frozenset(names)
