"""How far the measures of a loop can be off, when its curves are known only at points of a grid.

Between two points a curve rises, and nothing more is known. So these errors are bounds.
"""

import numpy as np

from poresweep.analysis.loops.shapes import TO_SPINODAL, Curve
from poresweep.kernels.arrays import Floats

# Two curves are apart where they differ by this many errors, which noise does once in 10⁶ points.
APART = 5


def shape_errors(
    up: Curve, down: Curve, noise: Floats, found: dict[str, float]
) -> dict[str, float]:
    """Return the errors of the measures `found`. `noise` is the error of the gap at each μ."""
    h = np.diff(up.mu)
    gap = down.rho - up.rho
    rise = (abs(np.diff(up.rho)) + abs(np.diff(down.rho))) / 2
    is_apart = abs(gap) > APART * noise
    in_loop = is_apart[:-1] | is_apart[1:]

    # In a step of the loop, each curve's integral is within h·rise/2 of the trapezoid's. A step at
    # whose ends the curves agree may hide a whole loop.
    hidden = np.max(h * rise, where=~in_loop, initial=0)
    area = np.sum(h * rise, where=in_loop) + hidden
    area_noise = np.linalg.norm(np.gradient(up.mu) * noise)
    largest_possible_gap = np.max(down.rho[1:] - up.rho[:-1])
    errors = {
        "loop_area": np.hypot(area, area_noise),
        "loop_height": np.hypot(largest_possible_gap - gap.max(), noise[gap.argmax()]),
    }
    if "adsorption_mu" not in found:
        return errors | {"loop_width": h[rise.argmax()]}
    for name in ("adsorption_mu", "desorption_mu"):
        errors[name] = _within_step(up.mu, found[name])
    return errors | {"loop_width": errors["adsorption_mu"] + errors["desorption_mu"]}


def _within_step(grid: Floats, mu: float) -> float:
    """Return the distance from μ to the further end of the step in which it lies."""
    k = np.clip(grid.searchsorted(mu), 1, len(grid) - 1)
    return float(max(mu - grid[k - 1], grid[k] - mu))


def jump_errors(curve: Curve, first: int, last: int) -> tuple[float, float, float]:
    """Return the errors of a jump's μ, of the density below it and of that above."""
    h, rise = np.diff(curve.mu), abs(np.diff(curve.rho))
    steps = slice(first, last)
    mu_err = np.sum(h[steps] * rise[steps]) / np.sum(rise[steps]) / 2

    def smooth_part(inside: int, outside: int) -> float:
        """Return how much of the jump's outermost step may belong to the branch beside it."""
        if not 0 <= outside < len(h):
            return float(rise[inside])
        return float(
            min(rise[inside], TO_SPINODAL * rise[outside] * max(1, h[inside] / h[outside]))
        )

    return mu_err, smooth_part(first, first - 1), smooth_part(last - 1, last)
