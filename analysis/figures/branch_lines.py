"""The lines of one `cavity` isotherm: each branch, split where it stops being stable."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from poresweep.analysis.kinds import usable
from poresweep.kernels.arrays import Floats

_DENSITY_SLACK = 1e-6  # by which a transition or a spinodal may seem to lie off its own branch


class Piece(NamedTuple):
    """A stretch of one branch that is stable, or metastable, all along."""

    mu: Floats
    y: Floats
    stable: bool


def pieces(isotherm: xr.Dataset, name: str) -> Iterator[Piece]:
    """Yield the pieces of `branch_NAME`, for an isotherm that is sorted by μ.

    The density's pieces reach the exact transitions and spinodals, between the grid's points.
    """
    mu, good = isotherm["mu"].values, usable(isotherm)
    rho, values = (
        isotherm[f"branch_{n}"].where(good).transpose("branch", ...).values for n in ("rho", name)
    )
    stable_branch = isotherm["stable_branch"].where(good).values

    # The exact points: the thin end of each transition, its dense end, and the spinodals.
    jumps = isotherm["transition_mu"].values
    exact_mu = np.concatenate([jumps, jumps, isotherm["spinodal_mu"].values])
    densities = ("transition_rho_low", "transition_rho_high", "spinodal_rho")
    exact_rho = np.concatenate([isotherm[density].values for density in densities])
    is_transition = np.arange(len(exact_mu)) < 2 * len(jumps)
    exact = np.array([exact_mu, exact_rho])
    branch_of_exact = np.array([_branch_through(mu, rho, *point) for point in exact.T])

    for branch, y in enumerate(values):
        present = np.flatnonzero(np.isfinite(y))
        if not present.size:
            continue
        # A point inside the branch that did not converge stays, as a gap in the line.
        line = np.array([mu, y])[:, present[0] : present[-1] + 1]
        is_own = branch_of_exact == branch
        if name == "rho":
            line = np.hstack([line, exact[:, is_own]])
            line = line[:, line[0].argsort(kind="stable")]
        stable_mu = [*mu[stable_branch == branch], *exact_mu[is_own & is_transition]]
        metastable = [(-np.inf, np.inf)]
        if stable_mu:
            yield _between(line, min(stable_mu), max(stable_mu), stable=True)
            metastable = [(-np.inf, min(stable_mu)), (max(stable_mu), np.inf)]
        for first, last in metastable:
            piece = _between(line, first, last, stable=False)
            if np.ptp(piece.mu) > 0:
                yield piece


def _branch_through(mu: Floats, rho: Floats, at: float, density: float) -> int:
    """Return the branch through the point (`at`, `density`), or −1 if there is none.

    Along a branch ρ rises with μ, so the point lies between its values at the neighbouring μ.
    """
    if not mu[0] <= at <= mu[-1]:
        return -1
    right = max(int(mu.searchsorted(at)), 1)
    below, above = density - rho[:, right - 1], rho[:, right] - density
    distance = np.fmin(abs(below), abs(above))
    distance[(below < -_DENSITY_SLACK) | (above < -_DENSITY_SLACK)] = np.nan
    return int(np.nanargmin(distance)) if np.isfinite(distance).any() else -1


def _between(line: Floats, first: float, last: float, *, stable: bool) -> Piece:
    """Return the piece of a line between two values of μ, with its ends interpolated."""
    mu, y = line
    first, last = np.clip([first, last], mu[0], mu[-1])
    inside = (first < mu) & (mu < last)
    y_first, y_last = np.interp([first, last], mu, y)
    return Piece(
        np.hstack([first, mu[inside], last]), np.hstack([y_first, y[inside], y_last]), stable
    )
