"""Steps of integration along a ramp, from its exact ∫ρ dμ.

A ramp measures no fluctuations, so its noise and its slopes come from the shape of its curve.
"""

from dataclasses import replace

import numpy as np

from poresweep.analysis.thermodynamics.points import (
    MU_AXIS,
    Points,
    Steps,
    energy_of_a_flip,
    shifted,
)
from poresweep.kernels.arrays import Bools, Floats, Ints

# A ramp that fills faster than this, per MCSS, or with T ∂ρ/∂μ above STEEPEST (ten times a free
# cell's largest), has left equilibrium.
FASTEST = 2e-3
STEEPEST = 2.5
# A jump is so many times steeper than the steps beside it, or than the next ones if it straddles a
# point. A smooth branch steepens by up to 1 + √2 in its last step before a spinodal.
_ABOVE_NEAREST, _ABOVE_NEXT = 2.5, 4.0
_MEDIAN_OF_NORMAL = 0.6745  # the median of |x|, over σ
_MEDIAN_REACH = 4  # steps on each side: a jump among nine steps doesn't move their median


def steps_along_ramp(
    points: Points, integral: Floats, time: Floats, cells: Floats
) -> tuple[Points, Steps]:
    """Return the points with their noise and slopes, and their steps along μ."""
    i, j, line = points.neighbours(MU_AXIS)
    h, T, duration = points.mu[j] - points.mu[i], points.T[i], abs(time[j] - time[i])
    area = integral[j] - integral[i]

    # A step's mean density has little noise, so its distance from the ends' mean is their noise.
    off_mean = (points.rho[i] + points.rho[j]) / 2 - area / h
    rho_err = _local_median(off_mean, line) * 2**0.5 / _MEDIAN_OF_NORMAL
    # A second difference has √6 times the noise of its points.
    slope = (points.energy[j] - points.energy[i]) / h
    second_difference = h * (slope - shifted(slope, line, 1))
    energy_err = _local_median(second_difference, line) / 6**0.5 / _MEDIAN_OF_NORMAL
    # The median misses the noise of a gas so dilute that the sample is mostly empty.
    rho_err = np.maximum(rho_err, 1 / cells[i])
    energy_err = np.maximum(energy_err, energy_of_a_flip(points.mu[i], T) / cells[i])
    points = replace(
        points,
        rho_err=_at_points(rho_err, i, j, points),
        energy_err=_at_points(energy_err, i, j, points),
    )

    cut = _cuts(points, duration)
    points = _with_slopes(points, _branches(i, j, cut))
    chi, rho = (points.chi[i] + points.chi[j]) / 2, (area / h).clip(1e-12, 1 - 1e-12)
    # The relaxation time is about the variance of the particle number over its rate of change.
    tau = 2 * np.maximum(1, T * chi / (rho * (1 - rho)))
    thermal = h * rho_err * np.sqrt(np.minimum(1, 2 * tau / duration))
    lag = h / duration * tau * chi
    points = replace(points, rho_lag=_at_points(lag[~cut], i[~cut], j[~cut], points))
    return points, Steps(i, j, -area / T, thermal / T, np.zeros_like(h), lag * h / T, cut)


def _cuts(points: Points, duration: Floats) -> Bools:
    """Return the steps along μ in which the ramp jumped, or was about to, or just had."""
    i, j, line = points.neighbours(MU_AXIS)
    h, rise = points.mu[j] - points.mu[i], points.rho[j] - points.rho[i]
    resolution = points.resolution(i, j)
    least_rise, steepest_slope = abs(rise) - resolution, (abs(rise) + resolution) / h

    def slope_around(distance: int) -> Floats:
        before = shifted(steepest_slope, line, -distance)
        after = shifted(steepest_slope, line, distance)
        return np.where(np.isnan(before * after), np.fmax(before, after), (before * after) ** 0.5)

    jumps = least_rise * points.T[i] > STEEPEST * h
    jumps |= least_rise > FASTEST * duration
    jumps |= (rise < 0) & (least_rise > 0)
    jumps |= least_rise > _ABOVE_NEAREST * h * np.nan_to_num(slope_around(1))
    jumps |= least_rise > _ABOVE_NEXT * h * slope_around(2)
    jumps |= points.parts_from_another_chain(i, j)
    # A jump takes time: it gathers speed in the step before, and dies away in the one after.
    marks = jumps.astype(np.float64)
    return np.asarray(jumps | (shifted(marks, line, -1) == 1) | (shifted(marks, line, 1) == 1))


def _branches(first: Ints, second: Ints, cut: Bools) -> list[Ints]:
    """Return the points of each run of steps that is not cut."""
    first, second = first[~cut], second[~cut]
    breaks = np.flatnonzero(first[1:] != second[:-1]) + 1
    parts = zip(np.split(first, breaks), np.split(second, breaks), strict=True)
    return [np.append(starts, ends[-1]) for starts, ends in parts if len(starts)]


def _with_slopes(points: Points, branches: list[Ints]) -> Points:
    """Add `chi` and `cov`, from lines through the points within T/10, or the two nearest."""
    chi, cov = np.full((2, points.rho.size), np.nan)
    for branch in branches:
        mu, rho, T = points.mu[branch], points.rho[branch], points.T[branch]
        place = np.arange(len(branch))
        first = np.minimum(mu.searchsorted(mu - T / 10), (place - 1).clip(0))
        stop = np.maximum(mu.searchsorted(mu + T / 10, "right"), (place + 2).clip(0, len(branch)))
        chi[branch] = _slope(mu, rho, first, stop).clip(0)
        # Noise moves u and ρ along the isotherm's own direction, so it doesn't bias this slope.
        du_drho = _slope(rho, points.energy[branch] + mu * rho, first, stop)
        cov[branch] = np.where(chi[branch] > 0, T * chi[branch] * (du_drho - mu), 0)
    return replace(points, chi=chi, cov=cov)


def _slope(x: Floats, y: Floats, first: Ints, stop: Ints) -> Floats:
    """Return the least-squares slope within each window `first:stop`, or 0 where x is constant."""
    index = first[:, None] + np.arange((stop - first).max())
    inside = index < stop[:, None]
    index = np.where(inside, index, 0)
    dx = np.where(inside, x[index] - x[first, None], 0)
    dy = np.where(inside, y[index] - y[first, None], 0)
    n = stop - first
    spread = (dx * dx).sum(axis=1) - dx.sum(axis=1) ** 2 / n
    both = (dx * dy).sum(axis=1) - dx.sum(axis=1) * dy.sum(axis=1) / n
    return np.where(spread > 0, both / spread, 0)


def _local_median(values: Floats, line: Ints) -> Floats:
    """Return the median size of the values around each step."""
    offsets = range(-_MEDIAN_REACH, _MEDIAN_REACH + 1)
    window = np.sort([shifted(abs(values), line, by) for by in offsets], axis=0)  # NaN goes last
    middle = (np.isfinite(window).sum(axis=0) - 1).clip(0) // 2
    return np.asarray(np.nan_to_num(window[middle, np.arange(len(values))]))


def _at_points(values: Floats, i: Ints, j: Ints, points: Points) -> Floats:
    """Give each point the value of the step that it starts, or else of the one that it ends."""
    result = np.zeros(points.rho.size)
    result[j] = values
    result[i] = values
    return result
