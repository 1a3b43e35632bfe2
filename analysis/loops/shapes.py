"""The jumps, width and area of one loop, in plain NumPy."""

from typing import NamedTuple, Self

import numpy as np

from poresweep.kernels.arrays import Floats

CLOSED = 0.02  # the largest gap between the two curves at the ends of a closed loop


class Curve(NamedTuple):
    """One way through a loop, by rising μ. `integral` is ∫ρ dμ from any origin."""

    mu: Floats
    rho: Floats
    integral: Floats

    @classmethod
    def through(cls, mu: Floats, rho: Floats, integral: Floats) -> Self:
        """The points that have results."""
        order = mu.argsort()
        order = order[np.isfinite(rho[order])]
        return cls(mu[order], rho[order], integral[order])

    def centre(self, i: int, j: int) -> float:
        """Where a sudden step from point i to point j would give the same integral.

        A ramp's integral counts every flip, so this finds a jump between the recorded values.
        """
        mu, rho = self.mu, self.rho
        above = self.integral[j] - self.integral[i] - rho[i] * (mu[j] - mu[i])
        return float(np.clip(mu[j] - above / (rho[j] - rho[i]), mu[i], mu[j]))

    def crossing(self, i: int, rho: float) -> float:
        """Where it passes a density between point i and the next."""
        centre = self.centre(i, i + 1)
        spread = min(centre - self.mu[i], self.mu[i + 1] - centre)
        return float(np.interp(rho, self.rho[i : i + 2], [centre - spread, centre + spread]))

    def jumps(self, smallest: float, steepness: float) -> Floats:
        """One row (μ, ρ below, ρ above) for each stretch that is steep all along.

        The slope is taken over the shortest intervals in which ρ rises by `smallest`. Noise below
        that neither makes a jump nor cuts one in two, however fine the grid.
        """
        if len(self.mu) < 2:
            return np.zeros((0, 3))
        rho = np.maximum.accumulate(self.rho)
        last = rho.searchsorted(rho + smallest)
        first = np.flatnonzero((last < len(rho)) & (last != np.append(last[1:], -1)))
        last = last[first]
        steep = rho[last] - rho[first] >= steepness * (self.mu[last] - self.mu[first])
        first, last = first[steep], last[steep]
        apart = first[1:] > last[:-1]
        ends = zip([*first[:1], *first[1:][apart]], [*last[:-1][apart], *last[-1:]], strict=True)
        return np.reshape([(self.centre(i, j), self.rho[i], self.rho[j]) for i, j in ends], (-1, 3))


def shape(up: Curve, down: Curve) -> dict[str, float]:
    """The measures of a loop, over the values of μ that both curves have. Some may be absent."""
    common = np.intersect1d(up.mu, down.mu)
    if len(common) < 2:
        return {}
    up, down = (Curve(*(values[np.isin(c.mu, common)] for values in c)) for c in (up, down))
    gap, enclosed = down.rho - up.rho, down.integral - up.integral
    k = int(gap.argmax())
    found = {
        "loop_area": enclosed[-1] - enclosed[0],
        "loop_height": gap[k],
        "closed": float(max(abs(gap[0]), abs(gap[-1])) <= CLOSED),
    }
    if gap[k] <= 0:
        return found | {"loop_width": 0.0}
    middle = up.rho[k] + gap[k] / 2
    filled, emptied = np.flatnonzero(up.rho[k:] >= middle), np.flatnonzero(down.rho[:k] <= middle)
    adsorption = up.crossing(k + filled[0] - 1, middle) if len(filled) else np.nan
    desorption = down.crossing(emptied[-1], middle) if len(emptied) else np.nan
    width = adsorption - desorption
    return found | {"adsorption_mu": adsorption, "desorption_mu": desorption, "loop_width": width}


def outer_curves(mu: Floats, branch_rho: Floats, spinodal_mu: Floats) -> tuple[Curve, Curve]:
    """The theory's loop, which follows each branch to its spinodal. Its rows are by rising μ."""
    exists = np.isfinite(branch_rho)
    mu, branch_rho, exists = (values[exists.any(axis=1)] for values in (mu, branch_rho, exists))
    lowest, highest = exists.argmax(axis=1), exists.shape[1] - 1 - exists[:, ::-1].argmax(axis=1)
    curves = []
    # Branch b lies between spinodals 2b − 1 and 2b.
    for branch, leaves_at in ((lowest, 2 * lowest[:-1]), (highest, 2 * highest[1:] - 1)):
        rho = branch_rho[np.arange(len(mu)), branch]
        change, jumps = (mu[1:] + mu[:-1]) / 2, np.diff(branch) != 0
        change[jumps] = spinodal_mu[leaves_at[jumps]]
        areas = rho[:-1] * (change - mu[:-1]) + rho[1:] * (mu[1:] - change)
        curves.append(Curve(mu, rho, np.append(0, areas.cumsum())[: len(mu)]))
    return curves[0], curves[1]
