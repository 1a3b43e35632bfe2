"""The weights of sixteen chains on one sample: each has a temperature and fields of its own.

The weight of a state in lane k is 2 to the power of

    coupling_k Σ_bonds wff τ_i τ_j + Σ_cells (field_ik + offset_k) τ_i.

For the sample at T and μ, the coupling is 1/(T ln 2) and the field is (wmf + μ) times that. Lane 0
of a ladder is always that. Its other rungs only serve it, so their fields may be anything.
"""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Floats
from poresweep.kernels.counter_random import word
from poresweep.kernels.equilibrium.floats import LANES, zero_rows
from poresweep.kernels.samples.sample import Sample

PAIRS = LANES // 2


class Rungs(NamedTuple):
    """All are float32 but the salts, and go by lane last."""

    coupling: Array
    field: Array  # by cell
    offset: Array
    salt: Array  # Lanes with equal salts share their random numbers.

    @classmethod
    def of(cls, coupling: Floats, field: Floats) -> "Rungs":
        """Return independent lanes with no offset."""
        rows = zero_rows(len(field))
        rows[:] = field
        salt = np.array([word(np.uint64(0), lane) >> 32 for lane in range(LANES)], np.uint32)
        return cls(coupling.astype(np.float32), rows, np.zeros(LANES, np.float32), salt)

    @classmethod
    def at(cls, sample: Sample, beta: Floats, mu: float) -> "Rungs":
        """Return the sample itself at these inverse temperatures."""
        coupling = beta / math.log(2)
        return cls.of(coupling, np.outer(sample.wmf + mu, coupling))


def coupled_pairs(sample: Sample, T: float, mu: float) -> Rungs:
    """Return the sample at T in each lane. Lanes 2k and 2k + 1 share their random numbers."""
    rungs = Rungs.at(sample, np.full(LANES, 1 / T), mu)
    return rungs._replace(salt=rungs.salt[:PAIRS].repeat(2))


def ladder(sample: Sample, T: float, mu: float, top: float) -> Rungs:
    """Return rungs from T up to `top`.

    The heat capacity of a cold disordered fluid goes as T, so equal steps in √T are equally hard.
    """
    return Rungs.at(sample, np.linspace(math.sqrt(T), math.sqrt(top), LANES) ** -2, mu)


def heating(rungs: Rungs, lane: int, sample: Sample, mu: float) -> Rungs:
    """Return the way from one lane to an infinite temperature, where the free energy is known.

    Its steps are equal in √T while T is below the sample's energies, and in 1/T above them.
    """
    coupling = float(rungs.coupling[lane])
    coldness = coupling * math.log(2) * energy_scale(sample, mu) + 1
    share = (np.linspace((1 + coldness) ** -0.5, 1, LANES) ** -2 - 1) / coldness
    field = rungs.field[:, lane].astype(float) + rungs.offset[lane]
    return Rungs.of(coupling * share, np.outer(field, share))


def energy_scale(sample: Sample, mu: float) -> float:
    """Return a temperature above which few cells care about their neighbours or their fields."""
    pull = np.bincount(sample.bonds.ravel(), sample.wff.repeat(2), sample.cells)
    half_full = sample.wmf + mu + pull / 2
    return float(np.sqrt(np.mean((pull / 4) ** 2 + (half_full / 2) ** 2)))
