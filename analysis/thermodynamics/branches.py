"""One sample's simulated points, and which of them lie on one branch.

Everything here is plain NumPy. A *chain* is one value of `start` and `leg`, and a *step* joins a
point to the next one that has a result, along μ or along T.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Floats, Ints

T_AXIS, CHAIN_AXIS, MU_AXIS = range(3)

# A change of density below this is never called a jump, and one above NOISIEST never noise.
SMALLEST_JUMP = 1e-3
NOISIEST = 0.02
# A ramp that fills faster than this, per MCSS, or with T ∂ρ/∂μ above STEEPEST (ten times a free
# cell's largest), has left equilibrium.
FASTEST = 2e-3
STEEPEST = 2.5


@dataclass(frozen=True)
class Points:
    """Flat arrays over `shape`, which is (T, chain, μ), both rising. `rho` is NaN if left out."""

    shape: tuple[int, int, int]
    T: Floats
    mu: Floats
    rho: Floats
    rho_err: Floats
    rho_lag: Floats  # how far a ramp is behind equilibrium
    energy: Floats
    energy_err: Floats
    chi: Floats  # ∂ρ/∂μ
    chi_err: Floats
    cov: Floats  # N cov(ρ, H/N), which is −∂ρ/∂β

    def neighbours(self, axis: int) -> tuple[Ints, Ints, Ints]:
        """The first and second point of each step along an axis, and the number of its line."""
        grid = np.arange(self.rho.size).reshape(self.shape)
        index = np.moveaxis(grid, axis, -1).reshape(-1, self.shape[axis])
        line, place = np.nonzero(np.isfinite(self.rho[index]))
        points, inside = index[line, place], line[1:] == line[:-1]
        return points[:-1][inside], points[1:][inside], line[1:][inside]

    def noise(self, i: Ints, j: Ints) -> Floats:
        """The error of ρ_j − ρ_i."""
        return np.hypot(self.rho_err[i], self.rho_err[j])

    def resolution(self, i: Ints, j: Ints) -> Floats:
        """The largest |ρ_j − ρ_i| that passes for no difference."""
        return np.minimum(4 * self.noise(i, j), NOISIEST) + SMALLEST_JUMP

    def twins(self) -> Iterator[tuple[Ints, Ints]]:
        """For each pair of chains, their points at the same T and μ."""
        index = np.arange(self.rho.size).reshape(self.shape)
        for a, b in combinations(range(self.shape[CHAIN_AXIS]), 2):
            yield index[:, a].ravel(), index[:, b].ravel()

    def same_state(self) -> tuple[Ints, Ints]:
        """The pairs of points at which two chains are in one phase."""
        i, j = np.hstack([np.empty((2, 0), int), *map(np.array, self.twins())])
        same = abs(self.rho[j] - self.rho[i]) <= self.resolution(i, j)
        return i[same], j[same]


class Steps(NamedTuple):
    """The change of βf from `first` to `second`, and its errors."""

    first: Ints
    second: Ints
    change: Floats
    thermal: Floats
    quadrature: Floats
    lag: Floats  # of a ramp behind equilibrium. It has one sign, so it adds up linearly.
    cut: Bools


def equilibrium_steps(points: Points, cells: Floats) -> tuple[Points, Steps]:
    """Steps along μ by the cubic Hermite rule, with the compressibility as ∂ρ/∂μ."""
    # A chain that never moved reports no error, but may have missed a flip in a thousand MCSS.
    unseen = np.where(points.rho_err == 0, 1e-3 / cells, 0)
    points = replace(
        points,
        rho_err=points.rho_err + unseen,
        energy_err=points.energy_err + unseen * (abs(points.mu) + 10 * points.T),
    )
    i, j, line = points.neighbours(MU_AXIS)
    h, T = points.mu[j] - points.mu[i], points.T[i]
    rise = points.rho[j] - points.rho[i]
    first, second = h * points.chi[i], h * points.chi[j]  # the rise that each end predicts

    # In a dilute gas, rise / √(first·second) = sinh(βh/2) / (βh/2), and the mean of rise / first
    # and rise / second is sinh(βh) / βh. The second test still works beside a spinodal.
    excess = abs(rise) - points.resolution(i, j)
    steep = excess > 2 * np.sqrt(first * second)
    steep |= excess * (1 / first + 1 / second) / 2 > 2 * np.sinh(h / T) / (h / T)
    cut = steep | ((rise < 0) & (excess > 0)) | ~np.isfinite(first + second)
    cut |= _leaves_its_twin(points, i, j)

    integral = h * (points.rho[i] + points.rho[j]) / 2 + h * (first - second) / 12
    # The misfit is −h³ρ‴/12. The rule's error is h/60 times its change from step to step, which
    # cancels along a path rather than adds up.
    misfit = np.where(cut, np.nan, abs(rise - (first + second) / 2))
    beside = np.fmax(_shifted(misfit, line, -1), _shifted(misfit, line, 1))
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


def ramp_steps(
    points: Points, integral: Floats, time: Floats, cells: Floats
) -> tuple[Points, Steps]:
    """Steps along μ from a ramp's exact ∫ρ dμ, and the points with their noise and slopes.

    A ramp measures no fluctuations, so these come from the shape of its curve.
    """
    i, j, line = points.neighbours(MU_AXIS)
    h, T, duration = points.mu[j] - points.mu[i], points.T[i], abs(time[j] - time[i])
    area, rise = integral[j] - integral[i], points.rho[j] - points.rho[i]

    # For normal noise, the median of |x| is 0.6745 σ. A step's mean density has little noise.
    rho_err = _local_median((points.rho[i] + points.rho[j]) / 2 - area / h, line) * 2**0.5 / 0.6745
    slope = (points.energy[j] - points.energy[i]) / h
    energy_err = _local_median(h * (slope - _shifted(slope, line, 1)), line) / 6**0.5 / 0.6745
    # The median misses the noise of a gas so dilute that the sample is mostly empty.
    rho_err = np.maximum(rho_err, 1 / cells[i])
    energy_err = np.maximum(energy_err, (abs(points.mu[i]) + 10 * T) / cells[i])
    points = replace(
        points,
        rho_err=_at_points(rho_err, i, j, points),
        energy_err=_at_points(energy_err, i, j, points),
    )

    resolution = points.resolution(i, j)
    excess, most = abs(rise) - resolution, (abs(rise) + resolution) / h
    cut = (excess * T > STEEPEST * h) | (excess > FASTEST * duration) | ((rise < 0) & (excess > 0))
    # A jump stands out from the steps beside it, or from the next ones if it straddles a point.
    for distance, factor in [(1, 2.5), (2, 4.0)]:
        before, after = _shifted(most, line, -distance), _shifted(most, line, distance)
        around = np.where(np.isnan(before * after), np.fmax(before, after), (before * after) ** 0.5)
        cut |= excess > factor * h * (np.nan_to_num(around) if distance == 1 else around)
    cut |= _leaves_its_twin(points, i, j)
    # A jump takes time: it gathers speed in the step before, and dies away in the one after.
    jumps = cut.astype(np.float64)
    cut |= (_shifted(jumps, line, -1) == 1) | (_shifted(jumps, line, 1) == 1)

    points = _with_slopes(points, _pieces(i, j, cut))
    chi, rho = (points.chi[i] + points.chi[j]) / 2, (area / h).clip(1e-12, 1 - 1e-12)
    # The relaxation time is about the variance of the particle number over its rate of change.
    tau = 2 * np.maximum(1, T * chi / (rho * (1 - rho)))
    thermal = h * rho_err * np.sqrt(np.minimum(1, 2 * tau / duration))
    lag = h / duration * tau * chi
    points = replace(points, rho_lag=_at_points(lag[~cut], i[~cut], j[~cut], points))
    return points, Steps(i, j, -area / T, thermal / T, np.zeros_like(h), lag * h / T, cut)


def temperature_steps(points: Points) -> Steps:
    """Steps along T, by d(βf) = (⟨H⟩/N) dβ − βρ dμ.

    At a fixed μ or relative pressure, βμ is linear in β. A step is taken only where both ends
    predict its change of density: there are many ways round, and one across a jump spoils all.
    """
    i, j, line = points.neighbours(T_AXIS)
    beta = 1 / points.T
    h = beta[j] - beta[i]
    tilt = (beta[j] * points.mu[j] - beta[i] * points.mu[i]) / h  # d(βμ)/dβ
    pull = [tilt - points.mu[k] for k in (i, j)]  # β dμ/dβ
    ends = list(zip((i, j), pull, strict=True))
    g0, g1 = (points.energy[k] - p * points.rho[k] for k, p in ends)
    first, second = (h * (p * points.chi[k] / beta[k] - points.cov[k]) for k, p in ends)
    rise = points.rho[j] - points.rho[i]
    smooth = abs(rise - (first + second) / 2) <= 0.3 * abs(rise) + points.resolution(i, j)
    smooth &= abs(first - second) <= abs(rise) + NOISIEST
    cut = ~smooth | ~np.isfinite(g0 + g1) | _leaves_its_twin(points, i, j)

    # The trapezoid rule is off by h³g″/12, and each step beside this one gives an estimate of g″.
    slope = np.where(cut, np.nan, (g1 - g0) / h)
    before, after = (
        side * (_shifted(slope, line, side) - slope) * 2 / (_shifted(h, line, side) + h) * h**3 / 12
        for side in (-1, 1)
    )
    both = np.isfinite(before + after)
    correction = np.where(both, (before + after) / 2, np.nan_to_num(np.fmax(before, after)))
    # βf is concave, so g is monotonic and the integral lies between h·g0 and h·g1.
    bound = abs(h * (g1 - g0)) / 2
    spread = np.maximum(abs(before - after) / 2, abs(correction) / 10)
    quadrature = np.where(both, spread, np.fmax(abs(before), abs(after)))
    correction = correction.clip(-bound, bound)
    least = bound * abs(h / (beta[i] + beta[j]))  # g″ can vanish by chance beside the step
    quadrature = np.fmin(np.maximum(quadrature, least), bound + abs(correction))
    errors = (points.energy_err[k] + abs(p) * points.rho_err[k] for k, p in ends)
    thermal = abs(h) * np.hypot(*errors) / np.sqrt(2)
    change = h * (g0 + g1) / 2 - correction
    return Steps(i, j, change, thermal, quadrature, np.zeros_like(h), cut)


def _pieces(first: Ints, second: Ints, cut: Bools) -> list[Ints]:
    """The points of each run of steps that is not cut."""
    first, second = first[~cut], second[~cut]
    breaks = np.flatnonzero(first[1:] != second[:-1]) + 1
    parts = zip(np.split(first, breaks), np.split(second, breaks), strict=True)
    return [np.append(starts, ends[-1]) for starts, ends in parts if len(starts)]


def _leaves_its_twin(points: Points, i: Ints, j: Ints) -> Bools:
    """Where two chains agree at one end of a step and not at the other, one of them has jumped.

    It is taken to be the one that moved more.
    """
    chains, stride = points.shape[CHAIN_AXIS], points.shape[MU_AXIS]
    own = i // stride % chains
    cut = np.zeros(len(i), bool)
    for other in range(chains):
        k, m = i + (other - own) * stride, j + (other - own) * stride
        gaps = [
            abs(points.rho[a] - points.rho[b]) / (4 * points.noise(a, b) + SMALLEST_JUMP)
            for a, b in [(i, k), (j, m)]
        ]
        parts = (np.minimum(*gaps) <= 1) & (np.maximum(*gaps) > 5)
        cut |= parts & (abs(points.rho[j] - points.rho[i]) >= abs(points.rho[m] - points.rho[k]))
    return cut


def _with_slopes(points: Points, branches: list[Ints]) -> Points:
    """`chi` and `cov` from straight lines through the points within T/10, or the two nearest."""
    chi, cov = np.full((2, points.rho.size), np.nan)
    for piece in branches:
        mu, rho, T = points.mu[piece], points.rho[piece], points.T[piece]
        place = np.arange(len(piece))
        first = np.minimum(mu.searchsorted(mu - T / 10), (place - 1).clip(0))
        stop = np.maximum(mu.searchsorted(mu + T / 10, "right"), (place + 2).clip(0, len(piece)))
        chi[piece] = _slope(mu, rho, first, stop).clip(0)
        # Noise moves u and ρ along the isotherm's own direction, so it doesn't bias this slope.
        du_drho = _slope(rho, points.energy[piece] + mu * rho, first, stop)
        cov[piece] = np.where(chi[piece] > 0, T * chi[piece] * (du_drho - mu), 0)
    return replace(points, chi=chi, cov=cov)


def _slope(x: Floats, y: Floats, first: Ints, stop: Ints) -> Floats:
    """The least-squares slope within each window. It is 0 where x doesn't vary."""
    index = first[:, None] + np.arange((stop - first).max())
    inside = index < stop[:, None]
    dx, dy = (np.where(inside, z[index * inside] - z[first, None], 0) for z in (x, y))
    n = stop - first
    spread = (dx * dx).sum(axis=1) - dx.sum(axis=1) ** 2 / n
    both = (dx * dy).sum(axis=1) - dx.sum(axis=1) * dy.sum(axis=1) / n
    return np.where(spread > 0, both / spread, 0)


def _shifted(values: Floats, line: Ints, by: int) -> Floats:
    """The value `by` steps further along the same line, or NaN."""
    there = np.arange(len(values)) + by
    inside = there.clip(0, len(values) - 1)
    return np.where((inside == there) & (line[inside] == line), values[inside], np.nan)


def _local_median(values: Floats, line: Ints) -> Floats:
    """The median size over nine steps, which a jump among them doesn't move."""
    window = np.sort([_shifted(abs(values), line, by) for by in range(-4, 5)], axis=0)
    middle = (np.isfinite(window).sum(axis=0) - 1).clip(0) // 2
    return np.asarray(np.nan_to_num(window[middle, np.arange(len(values))]))


def _at_points(values: Floats, i: Ints, j: Ints, points: Points) -> Floats:
    result = np.zeros(points.rho.size)
    result[j] = values
    result[i] = values
    return result
