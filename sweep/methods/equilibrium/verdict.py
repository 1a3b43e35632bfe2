"""A point's results with their whole errors, and whether it has reached equilibrium."""

import math
from typing import NamedTuple

import numpy as np

from poresweep.kernels import meeting
from poresweep.kernels.arrays import Array, Floats, Ints
from poresweep.kernels.equilibrium.pooling import disputed_cells, pooled
from poresweep.kernels.equilibrium.sweep import RAREST, rounding_of
from poresweep.sweep.methods.by_cell import largest_share, loading_floor
from poresweep.sweep.methods.equilibrium.free_energy import free_energy
from poresweep.sweep.methods.equilibrium.measurement import BRACKET, MEANS, Measurement
from poresweep.sweep.methods.equilibrium.point import Point
from poresweep.sweep.methods.equilibrium.tuning import FIRST_TRIAL

_FEWEST_TRIPS = 4  # of each ladder
_LIFETIMES = 4  # that are measured, of the time that coupled chains took to meet
_SHORTEST_STAY = 8  # sweeps
_SPREAD = 0.5  # among the chains' densities of a cell, which makes it disputed
_SIGNIFICANT = 4.0  # errors
_BRACKET_IN_ERRORS = 5.0  # They come from eight pairs, so noise passes this once in 1,300 times.


class Specimen(NamedTuple):
    """A state that is like those which a run may have missed, or have weighed wrongly."""

    cells: float  # in which it differs from the usual one
    share: float  # of the time, which it may lack


def judged(
    point: Point, measurement: Measurement, gaps: Ints, last_gap: Ints, trial: int
) -> dict[str, Array]:
    """Return the means, the free energy, the bracket and the flag, and `transient` for the stages.

    `gaps` are those of the pairs, as in `meeting`, and `trial` is the length of the last trial.
    """
    cells, M = point.sample.cells, measurement.observations
    means = pooled(measurement.sums[MEANS], measurement.origins[MEANS], M, cells, point.T, point.mu)
    found = dict(means.results)
    disputed = int(disputed_cells(measurement.times_full, M, _SPREAD).sum())
    agree = means.agree and disputed <= _SIGNIFICANT * cells * found["rho_err"]

    has_mixed = not last_gap.any() and _LIFETIMES * meeting.lifetimes(gaps).max() <= M
    observations = M * len(measurement.times_full)
    a_sweep = math.sqrt(2) / observations  # as in `time_averages`
    if measurement.has_ladder:
        trips = measurement.walkers.trips.min()
        has_mixed |= trips >= _FEWEST_TRIPS and trial <= 2 * M
        missed = Specimen(_rare_cluster(measurement, last_gap), _stay_after(trial) * a_sweep)
    else:
        trips = math.nan
        missed = Specimen(meeting.last_gaps(gaps).mean(), meeting.lifetimes(gaps).mean() * a_sweep)

    specimens = missed, Specimen(disputed, 1 / 4)
    _widen(found, {"loading": float(loading_floor(point.sample, observations))})
    for specimen in specimens:
        _widen(found, _effects_of(specimen, found, point))
    _widen(found, _effects_of_rounding(found, point))
    unseen_weight = math.hypot(*(specimen.share for specimen in specimens if specimen.cells))
    found |= free_energy(point, measurement, found, unseen_weight)

    is_sound = means.is_steady and agree and has_mixed and math.isfinite(found["free_energy"])
    low, high = _bracket(measurement.sums[BRACKET].sum(axis=-1) / (M * cells), gaps, M, cells)
    if is_sound:  # The ladders may have found what the pairs have missed.
        margin = _SIGNIFICANT * found["rho_err"]
        low, high = min(low, found["rho"] - margin), max(high, found["rho"] + margin)
    found |= {
        "rho_low": max(low, 0),
        "rho_high": min(high, 1),
        "equilibrated": is_sound,
        "transient": means.began_oddly or not agree,
        "starts_met": measurement.have_met,
        "round_trips": trips,
        "measured_mcss": M,
    }
    return {name: np.array(value, float) for name, value in found.items()}


def _rare_cluster(measurement: Measurement, last_gap: Ints) -> int:
    """Return the cells of a state that might have come down a ladder, and didn't.

    That is the largest cluster that did come down. If the pairs are still apart in more cells, it
    may be as large as any that the upper rungs have shown.
    """
    at_bottom, anywhere = measurement.walkers.most_offered.max(axis=0)
    return int(max(at_bottom, min(anywhere, last_gap.max())))


def _stay_after(trial: int) -> float:
    """Return how long a rare state may stay at a ladder's bottom, given the last trial's length.

    The trial before had not lost its start after a quarter of that. With no such trial, nothing is
    known to be slow.
    """
    return trial / 4 if trial > 2 * FIRST_TRIAL else _SHORTEST_STAY


def _bracket(rho: Floats, gaps: Ints, observations: int, cells: int) -> Floats:
    """Bound the density, given its mean in each pair's chain from empty and from full.

    A chain that began in equilibrium would lie between the two at all times. The pairs are
    independent, so their scatter gives an honest error even if they are frozen. Those that have met
    may all have missed a state like the one that kept them apart.
    """
    have_met, pairs = gaps[-1] == 0, len(rho)
    visits = meeting.last_gaps(gaps, most=cells) * meeting.lifetimes(gaps) * have_met
    unseen = math.hypot(visits.max() / pairs, 1) / (observations * cells)
    error = np.hypot(rho.std(axis=0, ddof=1) / math.sqrt(pairs), unseen) + RAREST
    return np.asarray(rho.mean(axis=0) + _BRACKET_IN_ERRORS * error * [-1, 1])


def _effects_of(specimen: Specimen, found: dict[str, float], point: Point) -> dict[str, float]:
    """Return how far results move if a state gains its share of the time."""
    (size, share), cells, T = specimen, point.sample.cells, point.T
    if not size:
        return {}
    return {
        **meeting.effects_on_density(size, share, found, cells, T),
        "loading": share * largest_share(point.sample, size),
        "energy": share * T * math.log1p(1 / share) / cells,
    }


def _effects_of_rounding(found: dict[str, float], point: Point) -> dict[str, float]:
    """Return how far results may move, since the kernel computes in single precision."""
    rounding = rounding_of(point.sample, point.T, point.mu)
    of_rho = rounding * found["compressibility"] + RAREST
    return {"rho": of_rho, "loading": of_rho + 2**-23, "energy": rounding}


def _widen(found: dict[str, float], further: dict[str, float]) -> None:
    for name, error in further.items():
        found[f"{name}_err"] = math.hypot(found[f"{name}_err"], error)
