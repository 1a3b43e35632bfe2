"""The lines of one `cavity` isotherm: each branch, split where it stops being stable."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from poresweep.analysis.kinds import usable
from poresweep.kernels.arrays import Floats


class Piece(NamedTuple):
    mu: Floats
    y: Floats
    stable: bool


def pieces(isotherm: xr.Dataset, name: str) -> Iterator[Piece]:
    """`branch_NAME` along rising μ. The density reaches its exact transitions and spinodals."""
    mu, good = isotherm["mu"].values, usable(isotherm)
    rho, values = (
        isotherm[f"branch_{n}"].where(good).transpose("branch", ...).values for n in ("rho", name)
    )
    jumps, low, high = (isotherm[f"transition_{n}"].values for n in ("mu", "rho_low", "rho_high"))
    exact = np.array(
        [
            np.concatenate([jumps, jumps, isotherm["spinodal_mu"].values]),
            np.concatenate([low, high, isotherm["spinodal_rho"].values]),
        ]
    )
    owners = np.array([_owner(mu, rho, *point) for point in exact.T])
    sides = np.split(owners[: 2 * len(jumps)], 2)
    for branch, y in enumerate(values):
        present = np.flatnonzero(np.isfinite(y))
        if not present.size:
            continue
        # A point inside the branch that did not converge stays, as a gap in the line.
        line = np.array([mu, y])[:, present[0] : present[-1] + 1]
        if name == "rho":
            line = np.hstack([line, exact[:, owners == branch]])
            line = line[:, line[0].argsort(kind="stable")]
        stable = [*mu[isotherm["stable_branch"].where(good).values == branch]]
        stable += [*jumps[sides[0] == branch], *jumps[sides[1] == branch]]
        if stable:
            yield Piece(*_between(line, min(stable), max(stable)), True)
            outside = [(-np.inf, min(stable)), (max(stable), np.inf)]
        else:
            outside = [(-np.inf, np.inf)]
        for ends in outside:
            if np.ptp((part := _between(line, *ends))[0]) > 0:
                yield Piece(*part, False)


def _owner(mu: Floats, rho: Floats, at: float, density: float) -> int:
    """The branch on which a point lies, or −1. Along a branch the density rises with μ."""
    if not mu[0] <= at <= mu[-1]:
        return -1
    right = max(int(mu.searchsorted(at)), 1)
    below, above = density - rho[:, right - 1], rho[:, right] - density
    distance = np.fmin(abs(below), abs(above))
    distance[(below < -1e-6) | (above < -1e-6)] = np.nan
    return int(np.nanargmin(distance)) if np.isfinite(distance).any() else -1


def _between(line: Floats, first: float, last: float) -> tuple[Floats, Floats]:
    mu, y = line
    first, last = np.clip([first, last], mu[0], mu[-1])
    inside = (first < mu) & (mu < last)
    ends = np.interp([first, last], mu, y)
    return np.hstack([first, mu[inside], last]), np.hstack([ends[0], y[inside], ends[1]])
