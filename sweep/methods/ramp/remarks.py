"""Warnings about a ramp that would record nothing, or nothing along one of its legs."""

from collections.abc import Mapping, Sequence

import numpy as np

from poresweep.kernels.arrays import Array, Floats
from poresweep.sweep.methods.legs import Stretch


def unrecorded(
    legs: Sequence[Stretch], scans: Sequence[Stretch], axes: Mapping[str, Array]
) -> list[str]:
    """A line for the whole ramp, or for each leg and scan that passes no recorded μ.

    A hold between recorded values is no mistake: it lets the chain settle.
    """
    grid = _Grid(axes)
    missed = [~grid.is_passed_by(leg, legs[:k]) for k, leg in enumerate(legs)]
    if (idle := np.all(missed, axis=0)).any():
        way = f"from mu = {legs[0].mu_start:g} to {', '.join(f'{leg.mu_end:g}' for leg in legs)}"
        return [f"from, legs: the ramp goes {way}, and {grid.complaint(idle, legs)}"]
    named = [(f"legs.{k}.to", "leg", leg, missed[k]) for k, leg in enumerate(legs) if leg.rate]
    named += [("scans.to", "scan", scan, ~grid.is_passed_by(scan, legs)) for scan in scans]
    return [
        f"{key}: the {kind} goes from mu = {part.mu_start:g} to {part.mu_end:g}, "
        f"and {grid.complaint(idle, [part])}"
        for key, kind, part, idle in named
        if idle.any()
    ]


class _Grid:
    """The recorded μ, with a row for each T: a pressure is another μ at each."""

    def __init__(self, axes: Mapping[str, Array]) -> None:
        self._T: Floats = np.asarray(axes["T"])
        self._by_pressure = "pressure" in axes
        if self._by_pressure:
            below_saturation = np.outer(self._T, np.log(axes["pressure"]))
            self._saturation = float(np.max(axes["mu"]) - below_saturation.max())
            self._mu = self._saturation + below_saturation
        else:
            self._mu = np.tile(axes["mu"], (len(self._T), 1))

    def is_passed_by(self, stretch: Stretch, earlier: Sequence[Stretch]) -> Array:
        """By T. Above T = 0 the ramp's first instant doesn't count, since it is no result."""
        passed = stretch.passes(self._mu)
        if stretch.rate and not any(before.duration for before in earlier):
            first = stretch._replace(mu_end=stretch.mu_start).passes(self._mu)
            passed &= ~(first & (self._T[:, None] > 0))
        return np.asarray(passed.any(axis=1))

    def complaint(self, idle: Array, stretches: Sequence[Stretch]) -> str:
        """The end of a warning about the temperatures `idle`, with the likely fix."""
        T, mu = self._T[idle][0], self._mu[idle][0]
        span = f"{mu.min():.4g}" + f" to {mu.max():.4g}" * (len(mu) > 1)
        where = f" at T = {T:.4g}" * (self._by_pressure or not idle.all())
        problem = f"passes no recorded mu ({span}{where}), so its rho will be NaN"
        if any(stretch.passes(mu).any() for stretch in stretches):
            problem = f"records only its first instant{where}, which is no result"
        if not self._by_pressure:
            return f"{problem}; take it through values of the mu axis, or add some on its way"
        ends = [end for stretch in stretches for end in (stretch.mu_start, stretch.mu_end)]
        pressure = next((end for end in ends if end > 0), 0.9)
        formula = f'"{self._saturation:.10g} + T * log({pressure:g})"'
        return f"{problem}; from and to are mu, not p/p0: write {formula} for p/p0 = {pressure:g}"
