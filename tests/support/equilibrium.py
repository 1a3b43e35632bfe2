"""Points of `equilibrium`, driven by hand, and the media of the paper's Figs. 14 and 15."""

import numpy as np

from poresweep.sweep.methods.equilibrium.method import Equilibrium
from support import media
from support.slices import BareSlice, finish

BONDS = {
    14: {"wff_horizontal": 0.1, "wall": {"mean": 0.2, "width": 0.04}},
    15: {"wff_horizontal": 1, "wall": {"mean": 1, "width": 0.2}},
}


def sba15(size, figure=15, **keys):
    return media.medium("sba15", size=size, micropores=0.2, **BONDS[figure], **keys)


def pauses(medium, T, mu, *, state=None, seed=1, **keys):
    work = BareSlice(medium, [{"T": T, "mu": mu, "replica": 0}], states=[state], seed=seed)
    return Equilibrium.read(keys).compute(work)


def point(medium, T, mu, **keys):
    """One task's results by name."""
    (found,) = finish(pauses(medium, T, mu, **keys))
    return found


def isotherm(medium, T, mu, **keys):
    """The results by name, each along μ."""
    points = [point(medium, T, float(each), **keys) for each in mu]
    return {name: np.array([found[name] for found in points]) for name in points[0]}


def z_of(found, name, exact):
    """How many errors a result is off. The exact values have about 14 digits."""
    return (found[name] - exact) / (found[f"{name}_err"] + 1e-14)
