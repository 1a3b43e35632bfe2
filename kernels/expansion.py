"""A sample's grand potential near the empty and the full state, as a series in the fugacity.

With z_i = exp(β(μ + wmf_i)) and v = exp(β wff) − 1, ln Z is a sum over clusters of cells joined
through bonds. Clusters of up to three cells are summed exactly, and those of four give the error.
Holes in the full state obey the same model, with the field −(μ + wmf_i + Σ_j wff_ij).

The coefficients depend on T alone, so any number of values of μ cost two passes over the bonds.
"""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.jit import jit
from poresweep.kernels.samples.sample import Sample

# The error is this times the clusters of four, which allows for all the larger ones.
SAFETY = 1.5
# Beyond this β·wff, v⁴ overflows.
COLDEST = 150.0
_EMPTY = 0  # the first of the two ends


class Expanded(NamedTuple):
    """The expansions, per cell. Each array has a row a point, and the columns empty and full."""

    free_energy: Floats  # NaN where the error exceeds T: the series means nothing there
    error: Floats  # of `free_energy`; it goes as exp(±4βμ)
    rho: Floats


def expand(sample: Sample, T: Floats, mu: Floats) -> Expanded:
    """Return the expansions at the points (T[k], mu[k]). They are NaN at T = 0."""
    result = np.full((3, len(mu), 2), np.nan)
    strongest = sample.wff.max(initial=0.0)
    temperatures = np.unique(T[(T > 0) & (strongest <= COLDEST * T)])
    if not temperatures.size:
        return Expanded(*result)

    bonds = np.ascontiguousarray(sample.bonds, dtype=np.int32)
    wff = np.ascontiguousarray(sample.wff, dtype=float)
    triangles = _triangles(bonds, sample.cells)
    filled = sample.wmf.astype(float)
    for cells in bonds.T:
        filled += np.bincount(cells, wff, sample.cells)
    full_energy = -(sample.wmf.sum() + wff.sum()) / sample.cells

    for temperature in temperatures.tolist():
        v = np.expm1(wff / temperature)
        for end, (sign, field) in enumerate([(1, sample.wmf), (-1, -filled)]):
            # The fugacities are taken relative to the largest, so that none overflows.
            top = field.max()
            z = np.exp((field - top) / temperature, dtype=float)
            terms = _clusters(z, bonds, v, triangles) / sample.cells
            for k in np.flatnonzero(temperature == T):
                f, error, density = _evaluate(terms, (sign * mu[k] + top) / temperature)
                if end == _EMPTY:
                    # The zero's sign is that which stores have wherever the series underflows.
                    f_at_end, rho_at_end = math.copysign(0.0, full_energy - mu[k]), 0.0
                else:
                    f_at_end, rho_at_end = full_energy - mu[k], 1.0
                result[:, k, end] = (
                    f_at_end + temperature * f,
                    temperature * error,
                    rho_at_end + sign * density,
                )
    return Expanded(*result)


def _evaluate(terms: Floats, log_z: float) -> tuple[float, float, float]:
    """Return βf, its error and the density of the particles or holes, from the terms of ln Z.

    It takes one point at a time, so that no point's bits depend on its neighbours.
    """
    error = math.exp(min(math.log(SAFETY * terms[3]) + 4 * log_z, 600.0))
    if error > 1:
        return math.nan, error, math.nan
    one, two, three = (terms[n - 1] * math.exp(n * log_z) for n in (1, 2, 3))
    return -(one + two + three), error, one + 2 * two + 3 * three


@jit
def _clusters(z: Floats, bonds: Ints, v: Floats, triangles: Ints) -> Floats:
    """Return the first three orders of ln Z, and a bound on the fourth.

    The bound is the larger of that order's positive and negative parts, `gain` and `loss`. Taking
    them apart keeps the error from vanishing where they happen to cancel. The three loops add the
    clusters on one cell, on bonds and paths, and on triangles.
    """
    one = two = three = gain = loss = 0.0
    cell = np.zeros((len(z), 3))  # z_i, Σ_j v z_j and Σ_j |v| z_j, in one cache line
    for i in range(len(z)):
        cell[i, 0] = z[i]
        one += z[i]
        two -= z[i] ** 2 / 2
        three += z[i] ** 3 / 3
        loss += z[i] ** 4 / 4
    for bond in range(len(bonds)):
        for end in range(2):
            pull = v[bond] * cell[bonds[bond, 1 - end], 0]
            cell[bonds[bond, end], 1] += pull
            cell[bonds[bond, end], 2] += abs(pull)

    for bond in range(len(bonds)):
        i, j = bonds[bond, 0], bonds[bond, 1]
        zi, zj = cell[i, 0], cell[j, 0]
        pair = v[bond] * zi * zj
        two += pair
        three += pair * ((cell[i, 1] + cell[j, 1] - v[bond] * (zi + zj)) / 2 - zi - zj)
        # a and b are the pulls on i and j through their other bonds.
        a, b = cell[i, 2] - abs(v[bond]) * zj, cell[j, 2] - abs(v[bond]) * zi
        attraction = abs(pair) * (a * b + (a * a + b * b) / 6 + zi * zi + zi * zj + zj * zj)
        gain += attraction
        loss += pair * pair / 2 + abs(pair) * (a + b) * (zi + zj)
        if pair < 0:
            loss += attraction

    for t in range(len(triangles)):
        loop = 1.0
        pulls = 0.0
        for side in range(3):
            bond = triangles[t, side]
            i, j = bonds[bond, 0], bonds[bond, 1]
            loop *= v[bond] * math.sqrt(z[i] * z[j])
            pulls += (cell[i, 2] + cell[j, 2]) / 2 * (1 + abs(v[bond]) / 6)
        three += loop
        gain += abs(loop) * pulls

    terms = np.empty(4)
    terms[0], terms[1], terms[2], terms[3] = one, two, three, max(gain, loss)
    return terms


def _triangles(bonds: Ints, cells: int) -> Ints:
    """Return the three bonds of each triangle."""
    start = np.zeros(cells + 1, np.int64)
    np.cumsum(np.bincount(np.minimum(*bonds.T), minlength=cells), out=start[1:])
    found = np.empty((1024, 3), np.int32)
    count = _list_triangles(bonds, start, found)
    if count > len(found):
        found = np.empty((count, 3), np.int32)
        _list_triangles(bonds, start, found)
    return found[:count]


@jit
def _list_triangles(bonds: Ints, start: Ints, found: Ints) -> int:
    """Count the triangles i < j < k, and write down as many as `found` holds."""
    upward = np.empty((len(bonds), 2), np.int32)  # by lower cell: the higher cell, and the bond
    free = start.copy()
    for bond in range(len(bonds)):
        low = min(bonds[bond, 0], bonds[bond, 1])
        upward[free[low], 0] = max(bonds[bond, 0], bonds[bond, 1])
        upward[free[low], 1] = bond
        free[low] += 1

    count = 0
    entry = np.full(len(start), -1, np.int32)  # where each cell last stood in `upward`
    for i in range(len(start) - 1):
        for ij in range(start[i], start[i + 1]):
            entry[upward[ij, 0]] = ij
        for ij in range(start[i], start[i + 1]):
            j = upward[ij, 0]
            for jk in range(start[j], start[j + 1]):
                ik = entry[upward[jk, 0]]
                if ik >= start[i]:
                    if count < len(found):
                        found[count, 0] = upward[ij, 1]
                        found[count, 1] = upward[jk, 1]
                        found[count, 2] = upward[ik, 1]
                    count += 1
    return count
