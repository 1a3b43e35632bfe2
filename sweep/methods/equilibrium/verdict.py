"""A point's results with their whole errors, and whether it has reached equilibrium."""

import math

import numpy as np

from poresweep.kernels import meeting
from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.equilibrium.integration import integral
from poresweep.kernels.equilibrium.pooling import disputed_cells, pooled
from poresweep.kernels.equilibrium.rungs import PAIRS as PAIR_COUNT
from poresweep.kernels.equilibrium.sweep import RAREST, rounding_of
from poresweep.sweep.methods.equilibrium.measurement import (
    HEATING,
    LADDER,
    MEANS,
    PAIRS,
    Measurement,
)
from poresweep.sweep.methods.equilibrium.point import Point
from poresweep.sweep.methods.equilibrium.tuning import FIRST_TRIAL

_FEWEST_TRIPS = 4  # of each ladder
_SHORTEST_STAY = 8  # sweeps
_LIFETIMES = 4  # that are measured, of the time that coupled chains took to meet
_SPREAD = 0.5  # among the chains' densities of a cell, which makes it disputed
_DISPUTED_IN_ERRORS = 4.0  # the most disputed cells, in errors of the number of full ones
_BRACKET_IN_ERRORS = 4.0  # which come from only eight pairs


def judged(
    point: Point, measurement: Measurement, gaps: Ints, last_gap: Ints, trial: int
) -> dict[str, Array]:
    """Return the means, the free energy, the bracket and the flag, and `transient` for the stages.

    `gaps` are those of the pairs, as in `meeting`, and `trial` is the length of the last trial.
    """
    cells, M = point.sample.cells, measurement.observations
    means = pooled(measurement.sums[MEANS], measurement.origins[MEANS], M, cells, point.T, point.mu)
    found = dict(means.results)
    disputed = disputed_cells(measurement.times_full, M, _SPREAD)
    agree = means.agree and disputed <= _DISPUTED_IN_ERRORS * cells * found["rho_err"]

    lifetimes = meeting.lifetimes(gaps)
    has_mixed = not last_gap.any() and _LIFETIMES * lifetimes.max() <= M
    # The run may have missed a visit to a rare state. This is the specimen of one: the largest
    # cluster that reached a ladder's bottom, or else what kept the pairs apart for longest.
    if measurement.has_ladder:
        trips = measurement.walkers.trips.min()
        has_mixed |= trips >= _FEWEST_TRIPS and trial <= 2 * M
        size, stay = measurement.walkers.most_offered.max(), _stay_after(trial)
    else:
        trips = math.nan
        size, stay = meeting.last_gaps(gaps).mean(), lifetimes.mean()
    missed = math.sqrt(2) * stay / (M * len(measurement.times_full))

    found |= _free_energy(point, measurement)
    _widen(found, _effects_of_a_state(found, size, missed, point))
    _widen(found, _effects_of_a_state(found, disputed, 1 / 4, point))
    _widen(found, _effects_of_rounding(found, point))
    found |= _bracket(measurement.sums[PAIRS].sum(axis=-1) / (M * cells), size * missed, M, cells)
    found |= {
        "equilibrated": means.is_steady and agree and has_mixed,
        "transient": means.began_oddly or not agree,
        "starts_met": measurement.have_met,
        "round_trips": trips,
        "measured_mcss": M,
    }
    return {name: np.array(value, float) for name, value in found.items()}


def _stay_after(trial: int) -> float:
    """Return how long a rare state may stay at a ladder's bottom, given the last trial's length.

    The trial before had not lost its start after a quarter of that. With no such trial, nothing is
    known to be slow.
    """
    return trial / 4 if trial > 2 * FIRST_TRIAL else _SHORTEST_STAY


def _free_energy(point: Point, measurement: Measurement) -> dict[str, float]:
    """Come down from an infinite T, where Z = 2ᴺ, by the way of heating and the ladder."""
    parts = [
        integral(measurement.sums[name], measurement.origins[name], measurement.observations)
        for name in (HEATING, LADDER)
        if name in measurement.sums
    ]
    cells = point.sample.cells
    log_Z = cells * math.log(2) - sum(part.change for part in parts)
    error = math.hypot(*(part.thermal for part in parts), sum(part.quadrature for part in parts))
    return {"free_energy": -point.T * log_Z / cells, "free_energy_err": point.T * error / cells}


def _bracket(rho: Floats, missed_cells: float, observations: int, cells: int) -> dict[str, float]:
    """Bound the density, given its mean in each pair's chain from empty and from full.

    A chain that began in equilibrium would lie between the two at all times. The pairs are
    independent, so their scatter gives an honest error even if they are frozen.
    """
    unseen = math.hypot(missed_cells, 1 / observations) / cells
    error = np.hypot(rho.std(axis=0, ddof=1) / math.sqrt(PAIR_COUNT), unseen) + RAREST
    low, high = (rho.mean(axis=0) + _BRACKET_IN_ERRORS * error * [-1, 1]).clip(0, 1)
    return {"rho_low": low, "rho_high": high}


def _effects_of_a_state(
    found: dict[str, float], size: float, share: float, point: Point
) -> dict[str, float]:
    """Return how far results move if a state of so many other cells gains a share of the time."""
    cells, T = point.sample.cells, point.T
    variance = found["compressibility"] * cells * T
    squared = size**2 / variance if variance > 0 else math.nan
    area = share * T / cells if size else 0.0
    return {
        "rho": share * size / cells,
        "loading": share * size / cells,
        "energy": area * math.log1p(1 / share) if share else 0.0,
        "free_energy": area,
        "compressibility": share * size**2 / (cells * T),
        "binder": share * squared * (2 * (1 - found["binder"]) - squared / 3),
    }


def _effects_of_rounding(found: dict[str, float], point: Point) -> dict[str, float]:
    """Return how far results may move, since the kernel computes in single precision."""
    rounding = rounding_of(point.sample, point.T, point.mu)
    of_rho = rounding * found["compressibility"] + RAREST
    return {"rho": of_rho, "loading": of_rho + 2**-23, "energy": rounding, "free_energy": rounding}


def _widen(found: dict[str, float], further: dict[str, float]) -> None:
    for name, error in further.items():
        found[f"{name}_err"] = math.hypot(found[f"{name}_err"], error)
