"""The lines of one phase diagram, carried on from the grid of T to their special points.

While it is built, a line is an array with a row of T, a row of μ, and its rows of densities.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from poresweep.kernels.arrays import Floats

_SUBDIVISIONS = 8  # of each step of T, where a line is smoothed up to its critical point


class Outline(NamedTuple):
    """One line of a phase diagram. A coexistence line has two densities, and a spinodal one."""

    T: Floats
    mu: Floats
    rho: Floats  # (side, T)


def coexistence_lines(diagram: xr.Dataset) -> Iterator[Outline]:
    """Yield each coexistence line, continued to the triple and critical points at its ends."""
    T = diagram["temperature"].values
    for table in _tables(diagram, "line", "coexistence_mu", "binodal_low", "binodal_high"):
        first, last = np.flatnonzero(np.isfinite(table[1]))[[0, -1]]
        line = table[:, first : last + 1]
        for T_t, mu_t, thin, middle, dense in special_points(diagram, "triple"):
            if first > 0 and T[first - 1] <= T_t < T[first]:
                # Two lines start above a triple point: this one joins the nearer pair of phases.
                pairs = np.array([[thin, middle], [middle, dense]])
                pair = pairs[abs(pairs - line[2:, 0]).sum(axis=1).argmin()]
                line = np.column_stack([[T_t, mu_t, *pair], line])
            elif _in_next_step(T, last, T_t) and _ends_around(line, middle):
                line = np.column_stack([line, [T_t, mu_t, thin, dense]])
        for T_c, mu_c, rho_c in special_points(diagram, "critical"):
            if _in_next_step(T, last, T_c) and T_c > line[0, -1] and _ends_around(line, rho_c):
                line = _closed(line, [T_c, mu_c, rho_c, rho_c])
        yield Outline(line[0], line[1], line[2:])


def spinodal_lines(diagram: xr.Dataset) -> Iterator[Outline]:
    """Yield each spinodal, continued to the critical point at its end."""
    T = diagram["temperature"].values
    tables = list(_tables(diagram, "spinodal_line", "spinodal_mu", "spinodal_rho"))
    lasts = [np.flatnonzero(np.isfinite(table[1]))[-1] for table in tables]
    lines = [table[:, : last + 1] for table, last in zip(tables, lasts, strict=True)]
    for point in special_points(diagram, "critical"):
        ending = [k for k, last in enumerate(lasts) if _in_next_step(T, last, point[0])]
        gaps = {k: tables[k][2, lasts[k]] - point[2] for k in ending}
        # The nearest spinodal on each side of its density meets there.
        for side in (-1, 1):
            if near := [k for k in gaps if side * gaps[k] > 0]:
                k = min(near, key=lambda k: abs(gaps[k]))
                lines[k] = _closed(tables[k][:, : lasts[k] + 1], list(point))
    for line in lines:
        yield Outline(line[0], line[1], line[2:])


def special_points(diagram: xr.Dataset, kind: str) -> Floats:
    """Return a row for each "critical" or "triple" point: T, μ, and one or three densities."""
    parts = (diagram[f"{kind}_{name}"].transpose(kind, ...) for name in ("T", "mu", "rho"))
    table = np.column_stack(list(parts))
    return table.compress(np.isfinite(table).all(axis=1), axis=0)


def _tables(diagram: xr.Dataset, dim: str, *names: str) -> Iterator[Floats]:
    """Yield each line that has any points, as a row of T and a row for each of `names`."""
    for k in range(diagram.sizes[dim]):
        line = diagram.isel({dim: k})
        if line[names[0]].notnull().any():
            yield np.array([line[name].values for name in ("temperature", *names)])


def _in_next_step(T: Floats, row: int, value: float) -> bool:
    """Return whether a value lies between one T of the grid and the next."""
    return bool(row + 1 < len(T) and T[row] < value <= T[row + 1])


def _ends_around(line: Floats, rho: float) -> bool:
    """Return whether a density lies between those of the two phases at a line's highest T."""
    thin, dense = line[2:, -1]
    return bool(thin < rho < dense)


def _closed(line: Floats, point: list[float]) -> Floats:
    """Return a line with its critical point added, and smoothed from its last gap up to there.

    On a random graph the densities are smooth in s = −√(T_c − T), and μ is smooth in T.
    """
    T_c = point[0]
    line = np.column_stack([line, point])
    gaps = np.flatnonzero(np.isnan(line[1]))
    below, top = np.split(line, [gaps[-1] + 1 if gaps.size else 0], axis=1)
    s = -np.sqrt(T_c - top[0])
    steps = len(s) - 1
    fine_s = np.interp(np.linspace(0, steps, _SUBDIVISIONS * steps + 1), np.arange(len(s)), s)
    fine_T = T_c - fine_s**2
    mu = PchipInterpolator(top[0], top[1])(fine_T)
    rho = PchipInterpolator(s, top[2:], axis=1)(fine_s)
    return np.hstack([below, np.vstack([fine_T, mu, rho])])
