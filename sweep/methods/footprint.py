"""Upper bounds on the bytes that methods have in common. tests/sweep/test_memory.py checks them."""

from poresweep.sweep.media.base import Medium

_ROW = 3000  # the results of one point that are single numbers, each an array of its own
_COPIES = 4  # of a result: as it is found, stacked, saved, and fitted to the store


def with_sample(medium: Medium, by_cell: float, by_bond: float, more: float = 0.0) -> float:
    """The peak of a slice that draws a sample, and then works on it with so many further bytes."""
    cells = medium.cell_count()
    bonds = cells * medium.mean_degree() / 2
    drawing = 30 * medium.site_count() + 100 * cells + (50 + 25 * medium.rewire) * bonds
    held = (12 + 24 * medium.has_positions() + 8 * medium.has_volumes()) * cells + 17 * bonds
    working = held + by_cell * cells + by_bond * bonds + more
    # Of arrays below 32 MB, the allocator keeps what was freed, and can't always use it again.
    return max(drawing, working) + min(0.5 * drawing, 2e8)


def by_degree(medium: Medium, rows: int, bins: int = 0) -> float:
    """Of results along `degree`, at so many points, with a pdf and a cdf if there are bins."""
    columns = len(medium.degrees()) + 1
    return rows * (_ROW + 8.0 * _COPIES * columns * (1 + 2 * bins))
