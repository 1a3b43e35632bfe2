"""One small network, and ways to save it and to read it back."""

import numpy as np

from support.media import medium

# Two triangles and a bridge.
BONDS = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (3, 5), (4, 5)]
WFF = [1.5, 0.25, 2.0, 1.0, 0.5, 3.0, 0.75]
ONES = [1.0] * 7
FROM_1 = [(one + 1, other + 1) for one, other in BONDS]
WEIGHTED = [(*bond, wff) for bond, wff in zip(FROM_1, WFF, strict=True)]
NEIGHBOURS = [[1, 2], [0, 2], [0, 1, 3], [2, 4, 5], [3, 5], [3, 4]]
MATRIX = np.zeros((6, 6))
MATRIX[tuple(np.transpose(BONDS))] = WFF
MATRIX += MATRIX.T


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def saved(folder, content, name="net.txt"):
    """`content` is text, bytes, or a function that writes to a path."""
    if callable(content):
        content(folder / name)
    else:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def network(folder, content, name="net.txt", **keys):
    return medium("network", folder=folder, file=saved(folder, content, name), **keys)


def assert_is_the_network(found, wff=WFF, cells=6):
    sample = found.sample(1, 0)
    assert (sample.cells, [*map(tuple, sample.bonds.tolist())]) == (cells, BONDS)
    assert np.broadcast_to(sample.wff, 7).tolist() == wff
    assert found.pores.bond_type is None
