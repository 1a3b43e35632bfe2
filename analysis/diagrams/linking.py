"""Join what is only sorted at each point, such as transitions, into lines along an axis.

The arrays have a row for each value of the axis, padded with NaN. The result is a line's number
for each entry, and −1 for the padding. An empty row, as a partial store has, breaks no line.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Floats, Ints


def link_intervals(low: Floats, high: Floats) -> Ints:
    """Let an interval continue one that it alone overlaps. Splits and mergers start new lines."""

    def match(before: Floats, now: Floats) -> tuple[Ints, Ints]:
        meets = (before[:, None, 0] <= now[:, 1]) & (now[:, 0] <= before[:, None, 1])
        # Narrow intervals can move by more than their width.
        ended, begun = ~meets.any(axis=1), ~meets.any(axis=0)
        if np.array_equal(ended, begun):
            meets[ended, begun] = True
        alone = (meets.sum(axis=1, keepdims=True) == 1) & (meets.sum(axis=0) == 1)
        old, new = np.nonzero(meets & alone)
        return old, new

    return _link(np.stack([low, high], axis=-1), match)


def link_points(*coordinates: Floats) -> Ints:
    """Let points continue those of the row before, so that their squared moves are least."""

    def match(before: Floats, now: Floats) -> tuple[Ints, Ints]:
        old, new = linear_sum_assignment(((before[:, None] - now) ** 2).sum(axis=-1))
        return old, new

    return _link(np.stack(coordinates, axis=-1), match)


def along_lines(values: Floats, lines: Ints, length: int) -> Floats:
    """Return `values`, moved to the columns that `lines` gives."""
    if lines.max(initial=0) >= length:
        raise AnalysisError(f"there are more than {length} lines: select a part of the axes")
    result = np.full((len(values), length), np.nan)
    rows, columns = np.nonzero(lines >= 0)
    result[rows, lines[rows, columns]] = values[rows, columns]
    return result


def _link(entries: Floats, match: Callable[[Floats, Floats], tuple[Ints, Ints]]) -> Ints:
    """Number the lines. `match` pairs the entries of one row with those of the next."""
    present = np.asarray(np.isfinite(entries).all(axis=-1))
    lines = np.full(present.shape, -1)
    before, numbers = entries[0, :0], np.empty(0, int)
    for row in np.flatnonzero(present.any(axis=1)):
        now = entries[row, present[row]]
        old, new = match(before, now)
        inherited = np.full(len(now), -1)
        inherited[new] = numbers[old]
        fresh = inherited < 0
        inherited[fresh] = lines.max() + 1 + np.arange(fresh.sum())
        lines[row, present[row]] = inherited
        before, numbers = now, inherited
    return lines
