"""Equilibrium transitions: stored by theory, or found inside a simulation's hysteresis loops."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from poresweep.analysis.axes import (
    ENERGY_UNIT,
    Output,
    chain_dims,
    described,
    for_each,
    mu_dim,
    padded,
    rising,
)
from poresweep.analysis.kinds import unsettled
from poresweep.analysis.statistics.means import finished, mean_and_error, only, with_error
from poresweep.analysis.thermodynamics.branches import NOISIEST
from poresweep.analysis.thermodynamics.integration import integrated
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats

MOST = 8  # transitions on one isotherm
STORED = ("transition_mu", "transition_rho_low", "transition_rho_high")
# What is found for each transition: its long name and units.
_FOUND = {
    "transition_mu": ("chemical potential of coexistence", ENERGY_UNIT),
    "transition_rho_low": ("density of the thinner phase", "1"),
    "transition_rho_high": ("density of the denser phase", "1"),
    "limit_mu_low": ("last mu at which the thinner phase was seen before a jump", ENERGY_UNIT),
    "limit_rho_low": ("density of the thinner phase there", "1"),
    "limit_mu_high": ("last mu at which the denser phase was seen before a jump", ENERGY_UNIT),
    "limit_rho_high": ("density of the denser phase there", "1"),
}
_OF_PHASE = ("free_energy", "thermal", "systematic", "rho", "rho_err", "rho_lag", "chi")
_PARTS = ("", "_thermal", "_systematic")


def transitions(ds: xr.Dataset) -> xr.Dataset:
    """The first-order transitions of each isotherm, by rising μ, padded with NaN.

    From `metropolis` or `ramp`, a transition is where the free energies of two phases cross, and
    is found only if both were seen at some μ. It is `doubtful` if a third phase with a density
    between theirs was seen, but can't be shown to be less stable there.
    """
    if isinstance(ds, xr.Dataset) and "transition_mu" in ds:
        return xr.Dataset({name: only(ds[name], finished(ds)) for name in STORED}, attrs=ds.attrs)
    each = integrated(ds, by="transitions")
    if (mu := mu_dim(ds)) is None:
        raise AnalysisError("transitions needs mu or pressure as a list or a range")
    along = [*chain_dims(ds), mu]
    found = for_each(
        _isotherm,
        {"mu": each["mu"]} | {name: each[name] for name in ("phase", "jump", *_OF_PHASE)},
        {n + part: Output(["transition"], *_FOUND[n]) for n in _FOUND for part in _PARTS}
        | {"doubtful": Output(["transition"])},
        along=along,
        sizes={"transition": MOST},
    )

    # The k-th transitions of two replicas are the same one only if they found equally many.
    over = ["replica"] if "replica" in found.dims else []
    number = found["transition_mu"].notnull().sum("transition")
    found = found.where(number == number.max(over))
    done = finished(rising(ds, "temperature"))
    complete = done.all([dim for dim in along if dim in done.dims])
    result = xr.Dataset(attrs=ds.attrs)
    for name in _FOUND:
        values = found[name]
        lost = complete & values.isnull()
        mean, error, _ = mean_and_error(values, found[f"{name}_thermal"], left_out=lost)
        error = (error**2 + mean_and_error(found[f"{name}_systematic"])[0] ** 2) ** 0.5
        result.update(with_error(name, mean, error, like=found[name]))
    points = [dim for dim in (*along, *over) if dim in done.dims]
    return result.assign(
        replicas=described(found["transition_mu"].notnull().sum(over), "replicas in the mean"),
        doubtful=described((found["doubtful"] == 1).any(over), "a third phase may be more stable"),
        missing=described((~done).sum(points), "points not done"),
        unequilibrated=described(unsettled(ds).sum(points), "points left out"),
    )


class Estimate(NamedTuple):
    value: float
    thermal: float
    systematic: float


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


class Phase(NamedTuple):
    """One phase along an isotherm, with one point for each μ, rising."""

    mu: Floats
    f: Floats
    thermal: Floats
    systematic: Floats
    rho: Floats
    rho_err: Floats
    rho_lag: Floats
    chi: Floats

    def at(self, mu: float) -> tuple[Estimate, Estimate]:
        """f and ρ by Taylor's series from the nearest point. The last term is their error."""
        nearest = np.argsort(abs(self.mu - mu))[:2]
        k = nearest[0]
        d, rho, chi = mu - self.mu[k], self.rho[k], self.chi[k]
        bend = np.gradient(self.chi[nearest], self.mu[nearest])[0] if len(self.mu) > 1 else 0.0
        # Without a neighbour, the last term is the compressibility's.
        last = bend * d**2 / 2 if len(self.mu) > 1 else chi * d
        f = self.f[k] - rho * d - chi * d**2 / 2 - bend * d**3 / 6
        return (
            Estimate(
                f,
                np.hypot(self.thermal[k], self.rho_err[k] * d),
                np.hypot(self.systematic[k], last * d / 3),
            ),
            Estimate(
                rho + chi * d + bend * d**2 / 2, self.rho_err[k], np.hypot(last, self.rho_lag[k])
            ),
        )

    def covers(self, mu: float, grid: Floats) -> bool:
        """Whether μ is less than one step of the grid beyond the phase's points."""
        first, last = grid.searchsorted(self.mu[[0, -1]])
        return bool(grid[max(first - 1, 0)] <= mu <= grid[min(last + 1, len(grid) - 1)])


def _isotherm(mu: Floats, phase: Floats, jump: Floats, **given: Floats) -> dict[str, Floats]:
    grid, mu = mu, np.broadcast_to(mu, phase.shape).ravel()
    table = np.array([mu, *(given[name].ravel() for name in _OF_PHASE)])
    seen = np.isfinite(given["rho"] + given["chi"]).ravel()
    phases = []
    for label in np.unique(phase.ravel()[seen]):
        points = np.flatnonzero(seen & (phase.ravel() == label))
        points = points[np.argsort(np.hypot(table[2, points], table[3, points]))]
        phases.append(Phase(*table[:, points[np.unique(mu[points], return_index=True)[1]]]))

    rows = []
    crossings = sorted(_crossings(phases, grid), key=lambda crossing: crossing[2])
    for low, high, at in crossings:
        (f_low, rho_low), (f_high, rho_high) = low.at(at), high.at(at)
        gap = rho_high.value - rho_low.value
        errors = np.hypot(f_low[1:], f_high[1:]) / gap
        others = [other for other in phases if other is not low and other is not high]
        rivals = [other.at(at)[0].value if other.covers(at, grid) else np.nan for other in others]
        # A phase that has lost to a denser one doesn't win again at a higher μ, nor the reverse.
        beaten = any((a is low and x < at) or (b is high and x > at) for a, b, x in crossings)
        if beaten or any(f < f_low.value for f in rivals):
            continue
        doubtful = any(
            np.isnan(f) and len(other.mu) > 1 and _between(other, low, high, at)
            for other, f in zip(others, rivals, strict=True)
        )
        densities = [
            (rho.value, *np.hypot(rho[1:], np.interp(at, side.mu, side.chi) * errors))
            for rho, side in [(rho_low, low), (rho_high, high)]
        ]
        # A loop that a ramp's lag or the noise alone could make shows no transition.
        if gap < 2 * np.linalg.norm(np.array(densities)[:, 1:]):
            continue
        limits = [*_limit(low, -1, grid, jump), *_limit(high, 0, grid, jump)]
        rows.append([at, *errors, *np.ravel(densities), *np.ravel(limits), doubtful])

    columns = [*(name + part for name in _FOUND for part in _PARTS), "doubtful"]
    values = padded(np.reshape(rows, (-1, len(columns))), MOST, "transitions on one isotherm")
    return dict(zip(columns, values.T, strict=True))


def _crossings(phases: list[Phase], grid: Floats) -> Iterator[tuple[Phase, Phase, float]]:
    """The thinner and the denser of two phases that were seen at one μ, and where their f cross."""
    for one, other in combinations([p for p in phases if np.isfinite(p.f).all()], 2):
        common, i, j = np.intersect1d(one.mu, other.mu, return_indices=True)
        gap = other.rho[j] - one.rho[i]
        distinct = abs(gap) > np.maximum(5 * np.hypot(one.rho_err[i], other.rho_err[j]), NOISIEST)
        if not distinct.any():
            continue
        k = np.argmin(np.where(distinct, abs((other.f[j] - one.f[i]) / gap), np.inf))
        low, high = (one, other) if gap[k] > 0 else (other, one)
        mu = common[k]
        for _ in range(8):  # Newton's method, with ∂f/∂μ = −ρ
            (f_low, rho_low), (f_high, rho_high) = low.at(mu), high.at(mu)
            mu += (f_high.value - f_low.value) / (rho_high.value - rho_low.value)
        if low.covers(mu, grid) and high.covers(mu, grid) and rho_high.value > rho_low.value:
            yield low, high, mu


def _between(other: Phase, low: Phase, high: Phase, mu: float) -> bool:
    """Whether a third phase has a density between theirs, where it comes nearest to μ."""
    rho = other.rho[np.argmin(abs(other.mu - mu))]
    return bool(low.at(mu)[1].value + NOISIEST < rho < high.at(mu)[1].value - NOISIEST)


def _limit(phase: Phase, end: int, grid: Floats, jump: Floats) -> tuple[Estimate, Estimate]:
    """μ and ρ of a phase's last point, if a jump lies beyond it. One step is the error."""
    k = int(grid.searchsorted(phase.mu[end]))
    beyond = k + 1 if end else k - 1
    cuts = jump.reshape(-1, len(grid))
    if not (cuts[:, k] if end else cuts[:, :k]).any():
        return UNKNOWN, UNKNOWN
    step = abs(grid[beyond] - grid[k])
    # Beside a spinodal, the density still to come is 2χ times the distance to it.
    return (
        Estimate(phase.mu[end], 0.0, step),
        Estimate(phase.rho[end], phase.rho_err[end], 2 * phase.chi[end] * step),
    )
