"""The jumps, width and area of one loop, in plain NumPy."""

from typing import NamedTuple, Self

import numpy as np

from poresweep.kernels.arrays import Floats

CLOSED = 0.02  # the largest gap between the two curves at the ends of a closed loop
SMALLEST_JUMP = 0.05  # of the density, by default


class Curve(NamedTuple):
    """One way through a loop, by rising μ. `integral` is ∫ρ dμ from any origin."""

    mu: Floats
    rho: Floats
    integral: Floats

    @classmethod
    def through(cls, mu: Floats, rho: Floats, integral: Floats) -> Self:
        """Return the curve through the points that have results."""
        order = mu.argsort()
        order = order[np.isfinite(rho[order])]
        return cls(mu[order], rho[order], integral[order])

    def beside(self, other: "Curve") -> "Curve":
        """Return the curve at the values of μ that another has too."""
        return Curve._make(values[np.isin(self.mu, other.mu)] for values in self)

    def centre(self, i: int, j: int) -> float:
        """Return where a sudden step from point i to point j would give the same integral.

        A ramp's integral counts every flip, so this finds a jump between the recorded values.
        """
        mu, rho = self.mu, self.rho
        above = self.integral[j] - self.integral[i] - rho[i] * (mu[j] - mu[i])
        return float(np.clip(mu[j] - above / (rho[j] - rho[i]), mu[i], mu[j]))

    def crossing(self, i: int, rho: float) -> float:
        """Return the μ at which it passes a density between point i and the next."""
        centre = self.centre(i, i + 1)
        spread = min(centre - self.mu[i], self.mu[i + 1] - centre)
        return float(np.interp(rho, self.rho[i : i + 2], [centre - spread, centre + spread]))

    def jumps(self, smallest: float, steepness: float) -> list[tuple[int, int]]:
        """Return the first and the last point of each stretch that is steep all along.

        The slope is taken over the shortest intervals in which ρ rises by `smallest`. Noise below
        that neither makes a jump nor cuts one in two, however fine the grid.
        """
        if len(self.mu) < 2:
            return []
        rho = np.maximum.accumulate(self.rho)
        reach = rho.searchsorted(rho + smallest)
        # Of the intervals that end at one point, the shortest is the one that starts last.
        is_shortest = (reach < len(rho)) & (reach != np.append(reach[1:], -1))
        first, last = np.flatnonzero(is_shortest), reach[is_shortest]
        steep = rho[last] - rho[first] >= steepness * (self.mu[last] - self.mu[first])

        stretches: list[tuple[int, int]] = []
        for i, j in zip(first[steep], last[steep], strict=True):
            if stretches and i <= stretches[-1][1]:
                stretches[-1] = (stretches[-1][0], j)
            else:
                stretches.append((i, j))
        return stretches


def shape(up: Curve, down: Curve) -> dict[str, float]:
    """Return those measures that a loop has, over the values of μ that both curves pass."""
    up, down = up.beside(down), down.beside(up)
    if len(up.mu) < 2:
        return {}
    gap, enclosed = down.rho - up.rho, down.integral - up.integral
    widest = int(gap.argmax())
    found = {
        "loop_area": enclosed[-1] - enclosed[0],
        "loop_height": gap[widest],
        "closed": float(max(abs(gap[0]), abs(gap[-1])) <= CLOSED),
    }
    if gap[widest] <= 0:
        return found | {"loop_width": 0.0}
    middle = up.rho[widest] + gap[widest] / 2
    filled = np.flatnonzero(up.rho[widest:] >= middle)
    emptied = np.flatnonzero(down.rho[:widest] <= middle)
    adsorption = up.crossing(widest + filled[0] - 1, middle) if len(filled) else np.nan
    desorption = down.crossing(emptied[-1], middle) if len(emptied) else np.nan
    width = adsorption - desorption
    return found | {"adsorption_mu": adsorption, "desorption_mu": desorption, "loop_width": width}
