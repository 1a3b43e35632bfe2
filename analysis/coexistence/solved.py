"""The transitions of a theory that is followed along μ from empty and from full.

Each start gives a curve with its own free energy. A transition is where the lower of the two
passes from the thinner curve to the denser. Nothing is noisy, so the errors are the grid's.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from poresweep.analysis.coexistence.replica_means import UNKNOWN, Estimate, SampleTransition
from poresweep.analysis.loops.grid_errors import smooth_part
from poresweep.analysis.thermodynamics.points import NOISIEST, SMALLEST_JUMP
from poresweep.kernels.arrays import Bools, Floats

# A jump is steeper than both steps beside it, and this many times steeper than their geometric
# mean. A smooth isotherm does that only where the grid doesn't resolve it.
_STANDS_OUT = 2.0
# A step of length h that rises by r is irreversible if it loses more free energy than this share
# of h·r. The trapezoid rule for ∫ρ dμ errs by less than that on a resolved curve.
_DISSIPATED = 0.2
# A polynomial's last term estimates the error of the one before it. This margin makes it cover its
# own error too, even beside a spinodal, where the terms fall slowly.
_MARGIN = 3.0


class _Stretch(NamedTuple):
    """The stretch of one start's curve between two jumps."""

    mu: Floats
    f: Floats
    rho: Floats

    def at(self, mu: float) -> tuple[Estimate, Estimate]:
        """Return f and ρ from a parabola through the densities of the three nearest points."""
        nearest = np.argsort(abs(self.mu - mu), kind="stable")[:3]
        k = nearest[0]
        d, offsets = mu - self.mu[k], self.mu[nearest] - self.mu[k]
        rho = _through(offsets, self.rho[nearest])
        area = rho.integ()
        if len(nearest) == 1:
            # One point says nothing about the slope, so ρ may be anywhere between 0 and 1.
            rho_err = max(self.rho[k], 1 - self.rho[k]) if d else 0.0
            f_err = rho_err * abs(d)
        else:
            last_term = rho - _through(offsets[:-1], self.rho[nearest[:-1]])
            rho_err = _MARGIN * abs(last_term(d))
            # Jumps too small to stand out show as a misfit of the next point's free energy.
            misfit = self.f[k] - area(offsets[1]) - self.f[nearest[1]]
            f_err = _MARGIN * abs(last_term.integ()(d)) + (abs(misfit) if d else 0.0)
        return Estimate(self.f[k] - area(d), 0.0, f_err), Estimate(rho(d), 0.0, rho_err)


def _through(x: Floats, y: Floats) -> Polynomial:
    """Return the polynomial that passes through these points."""
    return Polynomial(np.linalg.solve(np.vander(x, increasing=True), y))


class _StartCurve(NamedTuple):
    """All points of one start, by rising μ, and what happens in each step between them."""

    mu: Floats
    f: Floats
    rho: Floats
    jumps: Bools
    irreversible: Bools  # a jump, or many that are too small to stand out

    def span(self, k: int) -> tuple[int, int]:
        """Return the first and the last point of the branch on which point k lies."""
        jumps = np.flatnonzero(self.jumps)
        first = max(jumps[jumps < k], default=-1) + 1
        return int(first), int(min(jumps[jumps >= k], default=len(self.mu) - 1))

    def branch(self, k: int) -> _Stretch:
        """Return the branch on which point k lies."""
        first, last = self.span(k)
        points = slice(first, last + 1)
        return _Stretch(self.mu[points], self.f[points], self.rho[points])

    def limit(self, k: int, direction: int) -> tuple[Estimate, Estimate]:
        """Return μ and ρ of the last point of k's branch in a direction, if a jump ends it."""
        first, last = self.span(k)
        end = last if direction > 0 else first
        if not 0 <= end + direction < len(self.mu):
            return UNKNOWN, UNKNOWN
        jump = min(end, end + direction)  # the step in which the branch ends
        to_come = smooth_part(self.mu, self.rho, jump, -direction)
        step = self.mu[jump + 1] - self.mu[jump]
        return Estimate(self.mu[end], 0.0, step), Estimate(self.rho[end], 0.0, to_come)


def solved_transitions(mu: Floats, f: Floats, rho: Floats, noise: float) -> list[SampleTransition]:
    """Return the transitions of one isotherm.

    `f` and `rho` have a row from empty and one from full. `noise` is the solver's error of ρ.
    """
    known = np.isfinite(f + rho).all(axis=0)
    mu, f, rho = mu[known], f[:, known], rho[:, known]
    if len(mu) < 2:
        return []
    apart = rho[1] - rho[0] > NOISIEST
    # Where the curves meet again, the one that comes out of the loop has jumped.
    thin = _curve(mu, f[0], rho[0], +1, leaves_loop=apart[:-1] & ~apart[1:])
    dense = _curve(mu, f[1], rho[1], -1, leaves_loop=~apart[:-1] & apart[1:])

    thin_wins = ~apart | (thin.f < dense.f)
    dense_wins = ~apart | (thin.f >= dense.f)
    changes = thin_wins[:-1] & dense_wins[1:] & (apart[:-1] | apart[1:])
    found = (_in_step(thin, dense, int(k), noise) for k in np.flatnonzero(changes))
    return [transition for transition in found if transition is not None]


def _curve(mu: Floats, f: Floats, rho: Floats, direction: int, leaves_loop: Bools) -> _StartCurve:
    """Find the jumps of a curve that was followed towards rising (+1) or falling (−1) μ."""
    h, rise = np.diff(mu), np.diff(rho)
    slope = abs(rise) / h
    padded = np.pad(slope, 1, mode="edge")
    before, after = padded[:-2], padded[2:]
    stands_out = slope > np.maximum.reduce([before, after, _STANDS_OUT * np.sqrt(before * after)])
    jumps = leaves_loop | (stands_out & (rise > SMALLEST_JUMP))
    # Along a branch df = −ρ dμ. A jump loses free energy beyond that.
    lost = direction * (-np.diff(f) - h * (rho[:-1] + rho[1:]) / 2)
    return _StartCurve(mu, f, rho, jumps, jumps | (lost > _DISSIPATED * h * abs(rise)))


def _in_step(
    thin: _StartCurve, dense: _StartCurve, k: int, noise: float
) -> SampleTransition | None:
    """Return the transition between points k and k + 1, if the two branches cross there."""
    low, high = thin.branch(k), dense.branch(k + 1)
    first, second = thin.mu[k], thin.mu[k + 1]

    def excess(mu: float) -> float:
        return high.at(mu)[0].value - low.at(mu)[0].value

    if excess(first) < 0 or excess(second) > 0:
        return None
    mu = brentq(excess, first, second, xtol=1e-14)
    (f_low, rho_low), (f_high, rho_high) = low.at(mu), high.at(mu)
    gap = rho_high.value - rho_low.value
    if gap <= NOISIEST:
        return None
    f_err = f_low.systematic + f_high.systematic + noise * (second - first)
    mu_err = min(f_err / gap, second - first)

    def density(branch: _Stretch, rho: Estimate) -> Estimate:
        moved = max(abs(branch.at(mu + side * mu_err)[1].value - rho.value) for side in (-1, 1))
        return Estimate(float(np.clip(rho.value, 0, 1)), 0.0, rho.systematic + moved + noise)

    # The states in which a curve came to rest after a jump may be more stable than either phase.
    landings = np.append(thin.rho[1:][thin.irreversible], dense.rho[:-1][dense.irreversible])
    between = (rho_low.value + NOISIEST < landings) & (landings < rho_high.value - NOISIEST)
    return SampleTransition(
        Estimate(mu, 0.0, mu_err),
        density(low, rho_low),
        density(high, rho_high),
        *thin.limit(k, +1),
        *dense.limit(k + 1, -1),
        doubtful=bool(between.any()),
    )
