"""How far the measures of a loop can be off, when its curves are known only at points of a grid.

Between two points a curve rises, and nothing more is known, unless theory has placed a spinodal
there. So these errors are bounds.
"""

from typing import NamedTuple

import numpy as np

from poresweep.analysis.loops.shapes import Curve
from poresweep.kernels.arrays import Bools, Floats

# Two curves are apart where they differ by this many errors, which noise does once in 10⁶ points.
APART = 5
# Beside a spinodal ρ goes as the root of the distance in μ. Within a step of it, what is still to
# come is then at most 1 + √2 times the last step's rise. The rest is a margin for the next term.
_TO_SPINODAL = 4


def smooth_part(mu: Floats, rho: Floats, step: int, side: int) -> float:
    """Return how much of a jump's step may belong to the branch below (−1) or above (+1) it."""
    h, rise = np.diff(mu), abs(np.diff(rho))
    beside, further = step + side, step + 2 * side
    if not 0 <= further < len(h):
        return float(rise[step])  # It takes two steps to tell how the branch bends.
    growth = 1.0
    if rise[further] > 0:
        # A cold gas thickens by a factor in each step, and goes on doing so.
        growth = max(growth, (rise[beside] / h[beside]) / (rise[further] / h[further]))
        growth **= max(1, 2 * h[step] / (h[beside] + h[further]))
    longer = max(1, h[step] / h[beside])
    return float(min(rise[step], _TO_SPINODAL * rise[beside] * growth * longer))


class SampledCurve(NamedTuple):
    """A curve on a grid, with what is known of its points and of the steps between them."""

    curve: Curve
    noise: Floats  # of each density
    has_spinodal: Bools  # the steps whose `centre` is exactly where the curve jumps

    def _smooth_part(self, step: int, side: int) -> float:
        return smooth_part(self.curve.mu, self.curve.rho, step, side)

    def integral_errors(self) -> Floats:
        """Return the error of ∫ρ dμ in each step."""
        h = np.diff(self.curve.mu)
        errors = h * abs(np.diff(self.curve.rho)) / 2
        for step in np.flatnonzero(self.has_spinodal).tolist():
            smooth = max(self._smooth_part(step, -1), self._smooth_part(step, +1))
            errors[step] = min(errors[step], h[step] * smooth / 2)
        return errors

    def crossing_error(self, mu: float, level: float) -> float:
        """Return the error of the μ at which the curve was taken to pass a density."""
        grid, rho = self.curve.mu, self.curve.rho
        k = int(np.clip(grid.searchsorted(mu), 1, len(grid) - 1)) - 1
        in_jump = rho[k] + self._smooth_part(k, -1) < level < rho[k + 1] - self._smooth_part(k, +1)
        if self.has_spinodal[k] and in_jump:
            return abs(mu - self.curve.centre(k, k + 1))
        return float(max(mu - grid[k], grid[k + 1] - mu))

    def jump_errors(self, first: int, last: int) -> tuple[float, float, float]:
        """Return the errors of a jump's μ, of the density below it and of that above."""
        rise = self.curve.rho[last] - self.curve.rho[first]
        mu_err = self.integral_errors()[first:last].sum() / rise
        return mu_err, self._smooth_part(first, -1), self._smooth_part(last - 1, +1)


def shape_errors(up: SampledCurve, down: SampledCurve, found: dict[str, float]) -> dict[str, float]:
    """Return the errors of the measures `found`, for two curves on one grid."""
    mu, thin, dense = up.curve.mu, up.curve.rho, down.curve.rho
    gap, noise = dense - thin, np.hypot(up.noise, down.noise)
    is_apart = abs(gap) > APART * noise
    in_loop = is_apart[:-1] | is_apart[1:]
    widest = gap.argmax()

    # Outside the loop the two integrals' errors cancel, but one step may hide a whole loop.
    by_step = up.integral_errors() + down.integral_errors()
    area = np.sum(by_step, where=in_loop) + np.max(by_step, where=~in_loop, initial=0)
    largest_possible_gap = np.max(dense[1:] - thin[:-1])
    errors = {
        "loop_area": np.hypot(area, np.linalg.norm(np.gradient(mu) * noise)),
        "loop_height": np.hypot(largest_possible_gap - gap[widest], noise[widest]),
    }
    if "adsorption_mu" not in found:
        return errors | {"loop_width": np.diff(mu)[np.diff(thin).argmax()]}
    middle = thin[widest] + gap[widest] / 2
    errors["adsorption_mu"] = up.crossing_error(found["adsorption_mu"], middle)
    errors["desorption_mu"] = down.crossing_error(found["desorption_mu"], middle)
    return errors | {"loop_width": errors["adsorption_mu"] + errors["desorption_mu"]}
