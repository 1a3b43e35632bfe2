"""A point's free energy: from an infinite temperature, or from a series where that is sharper."""

import math
from collections.abc import Mapping

from poresweep.kernels.equilibrium.integration import integral
from poresweep.kernels.equilibrium.sweep import rounding_of
from poresweep.sweep.methods.equilibrium.measurement import HEATING, LADDER, Measurement
from poresweep.sweep.methods.equilibrium.point import Point
from poresweep.variables.common import ANCHORS

_SIGNIFICANT = 4.0  # errors
_RELIABLE = 0.1  # the most error of a series that converges, as a share of its first term
_LAST_DIGITS = 1e-13  # of a sum over the sample


def free_energy(
    point: Point, measurement: Measurement, found: Mapping[str, float], unseen_weight: float
) -> dict[str, float]:
    """Return f and its error, given the point's density and the share of Z that it may lack."""
    cells, T = point.sample.cells, point.T
    parts = [
        integral(measurement.sums[name], measurement.origins[name], measurement.observations)
        for name in (HEATING, LADDER)
        if name in measurement.sums
    ]
    # At an infinite temperature Z is 2ᴺ.
    f = -T * (math.log(2) - sum(part.change for part in parts) / cells)
    quadrature = sum(part.quadrature for part in parts)
    of_log_Z = math.hypot(*(part.thermal for part in parts), quadrature, unseen_weight)
    error = math.hypot(T * of_log_Z / cells, rounding_of(point.sample, T, point.mu))

    for series_f, truncation, rho in zip(*(point.series[v.name] for v in ANCHORS), strict=True):
        # A state that the series lacks would move ρ by at least as much as it moves f/T.
        lacking = T * (abs(found["rho"] - rho) + found["rho_err"])
        series_error = math.hypot(truncation, lacking, _LAST_DIGITS * series_f)
        converges = truncation <= _RELIABLE * T * min(rho, 1 - rho) + _LAST_DIGITS
        if converges and series_error < error and abs(f - series_f) <= _SIGNIFICANT * error:
            f, error = series_f, series_error
    return {"free_energy": f, "free_energy_err": error}
