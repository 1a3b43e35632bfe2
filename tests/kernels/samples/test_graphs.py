import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from poresweep.kernels.samples import graphs
from support.media import is_simple, pairs


def all_graphs(cells):
    possible = list(itertools.combinations(range(cells), 2))
    for chosen in itertools.product([False, True], repeat=len(possible)):
        bonds = frozenset(itertools.compress(possible, chosen))
        ends = Counter(cell for bond in bonds for cell in bond)
        yield tuple(ends[cell] for cell in range(cells)), bonds


@pytest.mark.parametrize(
    ("shares", "cells", "counts"),
    [
        ({4: 0.77, 10: 0.23}, 10**6, {4: 770_000, 10: 230_000}),
        ({4: 0.77, 10: 0.23}, 10, {4: 8, 10: 2}),
        ({2: 1 / 3, 4: 1 / 3, 6: 1 / 3}, 10, {2: 4, 4: 3, 6: 3}),
        ({3: 0.666, 4: 0.334}, 100, {3: 66, 4: 34}),  # 67 would leave a stub over
        ({3: 0.654, 4: 0.346}, 100, {3: 66, 4: 34}),  # and so would 65
        ({3: 1.0}, 5, {3: 5}),
    ],
)
def test_counts_are_the_nearest_with_even_stubs(shares, cells, counts):
    assert graphs.degree_counts(shares, cells) == counts


def test_every_sequence_on_five_cells_is_built_or_known_to_be_impossible():
    possible = {degree for degree, _ in all_graphs(5)}
    for degree in itertools.product(range(6), repeat=5):
        assert graphs.is_graphical(Counter(degree)) == (degree in possible)
    for degree in possible:
        bonds = graphs.configuration_model(np.array(degree), 1)
        assert is_simple(bonds)
        assert tuple(np.bincount(bonds.ravel(), minlength=5)) == degree


@pytest.mark.parametrize("degree", [(2,) * 6, (3,) * 6, (4, 3, 3, 2, 1, 1), (5, 4, 4, 3, 3, 3)])
def test_all_simple_graphs_are_equally_likely(degree):
    expected = [bonds for found, bonds in all_graphs(6) if found == degree]
    drawn = Counter(
        frozenset(pairs(graphs.configuration_model(np.array(degree), stream)))
        for stream in range(5000)
    )
    assert drawn.keys() == set(expected)
    assert stats.chisquare(list(drawn.values())).pvalue > 1e-3


@pytest.mark.parametrize(
    "degree",
    [[99] * 100, [98] * 100, [200] + [1] * 200, [*range(1, 61), 30], [150] * 5 + [5] * 146],
)
def test_dense_and_rigid_sequences_are_built(degree):
    bonds = graphs.configuration_model(np.array(degree), 7)
    assert is_simple(bonds)
    assert np.bincount(bonds.ravel()).tolist() == degree


def test_degrees_of_neighbours_are_independent():
    degree = np.repeat([4, 10], [15_400, 4_600])
    high = degree[graphs.configuration_model(degree, 3)] == 10
    expected = high.mean() ** 2
    assert high.all(axis=1).mean() == pytest.approx(expected, abs=4 * np.sqrt(expected / len(high)))


@pytest.mark.parametrize("cells", [7, 500])
def test_rewiring_keeps_each_cells_bonds_of_each_type(cells):
    ring = np.arange(cells, dtype=np.int32)
    bonds = np.concatenate([np.column_stack([ring, np.roll(ring, k)]) for k in (1, 2, 3)])
    types = np.repeat([2, 0, 2], cells)
    new = graphs.rewired(bonds, types, 5)
    assert is_simple(new)
    for kind in (0, 2):
        assert sorted(new[types == kind].ravel()) == sorted(bonds[types == kind].ravel())
    assert cells == 7 or len(pairs(new) & pairs(bonds)) < 50
