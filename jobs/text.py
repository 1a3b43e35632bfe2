"""Plain tables and sizes, for people."""

from collections.abc import Sequence

from poresweep.sweep.memory import spoken_size

size = spoken_size


def table(rows: Sequence[Sequence[object]]) -> str:
    """Lay out rows under their header, with names to the left and numbers to the right."""
    cells = [[f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def hours(count: float) -> str:
    """Write a number of hours with the digits that matter."""
    if 0 < count < 1e-3:
        return "<0.001"
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
