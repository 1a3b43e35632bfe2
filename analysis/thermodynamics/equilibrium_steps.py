"""Steps of integration between points of equilibrium: along μ, and along T."""

from dataclasses import replace

import numpy as np

from poresweep.analysis.thermodynamics.points import (
    MU_AXIS,
    NOISIEST,
    T_AXIS,
    Points,
    Steps,
    energy_of_a_flip,
    shifted,
)
from poresweep.kernels.arrays import Bools, Floats, Ints

# A chain that never moved reports no error, but may have missed a flip in a thousand MCSS.
_UNSEEN_FLIPS = 1e-3
# A step along T is smooth if its two ends predict its change of density to within this share.
_MISPREDICTED = 0.3


def steps_along_mu(points: Points, cells: Floats) -> tuple[Points, Steps]:
    """Integrate ρ dμ by the cubic Hermite rule, with the compressibility as ∂ρ/∂μ."""
    unseen = np.where(points.rho_err == 0, _UNSEEN_FLIPS / cells, 0)
    points = replace(
        points,
        rho_err=points.rho_err + unseen,
        energy_err=points.energy_err + unseen * energy_of_a_flip(points.mu, points.T),
    )
    i, j, line = points.neighbours(MU_AXIS)
    h, T = points.mu[j] - points.mu[i], points.T[i]
    rise = points.rho[j] - points.rho[i]
    first, second = h * points.chi[i], h * points.chi[j]  # the rise that each end predicts

    excess = abs(rise) - points.resolution(i, j)
    falls = (rise < 0) & (excess > 0)
    cut = too_steep(excess, first, second, h / T) | falls | ~np.isfinite(first + second)
    cut |= points.parts_from_another_chain(i, j)

    integral = h * (points.rho[i] + points.rho[j]) / 2 + h * (first - second) / 12
    # The misfit is −h³ρ‴/12. The rule's error is h/60 times its change from step to step, which
    # cancels along a path rather than adds up.
    misfit = np.where(cut, np.nan, abs(rise - (first + second) / 2))
    beside = np.fmax(shifted(misfit, line, -1), shifted(misfit, line, 1))
    # The misfit can vanish by chance. So the error is no less than an exponential's with the same
    # two slopes. It nears the bound h·rise/2 of any rising curve as the slopes part, or as h passes
    # T, the scale on which an isotherm can bend.
    contrast = np.nan_to_num((first - second) / (first + second)) ** 2
    coarseness = np.maximum(contrast, (h / T / 2) ** 2)
    least = abs(rise) * np.minimum(contrast / 36 + coarseness**2 / 4, 0.5)
    quadrature = h * np.maximum(np.fmax(misfit, beside / 5) / 12, least)
    # Each density is shared by two steps. The noise of the slopes cancels between equal steps of
    # one chain, but a path is free to change chains at every point.
    slopes = h * np.hypot(points.chi_err[i], points.chi_err[j]) / 12
    thermal = h * np.hypot(points.noise(i, j) / np.sqrt(2), slopes)
    return points, Steps(i, j, -integral / T, thermal / T, quadrature / T, np.zeros_like(h), cut)


def too_steep(rise: Floats, first: Floats, second: Floats, beta_h: Floats) -> Bools:
    """Return the steps that rise by over twice what the slopes at their ends can explain.

    In a dilute gas, rise / √(first·second) = sinh(βh/2) / (βh/2), and the mean of rise / first and
    rise / second is sinh(βh) / βh. The second test still works beside a spinodal.
    """
    by_geometric_mean = rise > 2 * np.sqrt(first * second)
    by_harmonic_mean = rise * (1 / first + 1 / second) / 2 > 2 * np.sinh(beta_h) / beta_h
    return np.asarray(by_geometric_mean | by_harmonic_mean)


def steps_along_T(points: Points) -> Steps:
    """Integrate d(βf) = (⟨H⟩/N) dβ − βρ dμ = g dβ.

    At a fixed μ or relative pressure, βμ is linear in β. A step is taken only where both ends
    predict its change of density: there are many ways round, and one across a jump spoils all.
    """
    i, j, line = points.neighbours(T_AXIS)
    beta = 1 / points.T
    h = beta[j] - beta[i]
    tilt = (beta[j] * points.mu[j] - beta[i] * points.mu[i]) / h  # d(βμ)/dβ

    def at_end(k: Ints) -> tuple[Floats, Floats, Floats]:
        """Return g, its error, and the rise of density that this end of the step predicts."""
        pull = tilt - points.mu[k]  # β dμ/dβ
        g = points.energy[k] - pull * points.rho[k]
        g_err = points.energy_err[k] + abs(pull) * points.rho_err[k]
        return g, g_err, h * (pull * points.chi[k] / beta[k] - points.cov[k])

    (g0, g0_err, first), (g1, g1_err, second) = at_end(i), at_end(j)
    rise = points.rho[j] - points.rho[i]
    misfit = abs(rise - (first + second) / 2)
    smooth = misfit <= _MISPREDICTED * abs(rise) + points.resolution(i, j)
    smooth &= abs(first - second) <= abs(rise) + NOISIEST
    cut = ~smooth | ~np.isfinite(g0 + g1) | points.parts_from_another_chain(i, j)

    correction, quadrature = _trapezoid_correction(np.where(cut, np.nan, (g1 - g0) / h), h, line)
    # βf is concave, so g is monotonic and the integral lies between h·g0 and h·g1.
    bound = abs(h * (g1 - g0)) / 2
    correction = correction.clip(-bound, bound)
    least = bound * abs(h / (beta[i] + beta[j]))  # g″ can vanish by chance beside the step
    quadrature = np.fmin(np.maximum(quadrature, least), bound + abs(correction))
    thermal = abs(h) * np.hypot(g0_err, g1_err) / np.sqrt(2)
    change = h * (g0 + g1) / 2 - correction
    return Steps(i, j, change, thermal, quadrature, np.zeros_like(h), cut)


def _trapezoid_correction(slope: Floats, h: Floats, line: Ints) -> tuple[Floats, Floats]:
    """Return h³g″/12, by which the trapezoid rule is off, and the error of that estimate.

    Each step beside this one gives an estimate of g″. With just one, it is its own error.
    """

    def from_side(side: int) -> Floats:
        bend = side * (shifted(slope, line, side) - slope) * 2 / (shifted(h, line, side) + h)
        return np.asarray(bend * h**3 / 12)

    before, after = from_side(-1), from_side(1)
    has_both = np.isfinite(before + after)
    correction = np.where(has_both, (before + after) / 2, np.nan_to_num(np.fmax(before, after)))
    spread = np.maximum(abs(before - after) / 2, abs(correction) / 10)
    return correction, np.where(has_both, spread, np.fmax(abs(before), abs(after)))
