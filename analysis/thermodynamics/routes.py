"""Carry βf from the anchors to every point, along the path with the smallest error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from poresweep.analysis.thermodynamics.branches import Steps
from poresweep.kernels.arrays import Floats, Ints

ROUNDING = 1e-12


class Reached(NamedTuple):
    """βf and its errors at each point. They are NaN where no path leads."""

    value: Floats
    thermal: Floats
    quadrature: Floats
    lag: Floats
    anchor: Floats
    misclosure: Floats  # how far another path disagrees, where that is beyond all errors; else 0
    kinds: Floats  # a row a point: how many steps of each kind its path has


def integrate(size: int, anchors: Sequence[Steps], steps: Sequence[Steps]) -> Reached:
    """Anchors are steps from an origin numbered `size`, with their truncation as `quadrature`.

    The kinds are the items of `anchors`, and then those of `steps`.
    """
    groups = [Steps._make(field[~group.cut] for field in group) for group in (*anchors, *steps)]
    edges = Steps(*map(np.concatenate, zip(*groups, strict=True)))
    kind = np.repeat(np.arange(len(groups)), [len(group.first) for group in groups])
    anchored = kind < len(anchors)
    variance = edges.thermal**2 + edges.quadrature**2 + edges.lag**2 + ROUNDING**2

    ends = (edges.first, edges.second)
    graph = sparse.csr_matrix((variance, ends), shape=(size + 1, size + 1))
    _, parent = csgraph.dijkstra(graph, directed=False, indices=size, return_predecessors=True)
    forward, backward = parent[edges.second] == edges.first, parent[edges.first] == edges.second
    used = forward | backward
    child = np.where(forward, edges.second, edges.first)[used]
    tree = sparse.csr_matrix((np.ones(len(child)), (parent[child], child)), shape=graph.shape)
    order = csgraph.breadth_first_order(tree, size, return_predecessors=False)

    totals = np.full((size + 1, 5 + len(groups)), np.nan)
    totals[size] = 0
    totals[child] = np.column_stack(
        [
            np.where(forward, edges.change, -edges.change),
            edges.thermal**2,
            np.where(anchored, 0, edges.quadrature**2),
            edges.lag,
            np.where(anchored, edges.quadrature, 0),
            np.eye(len(groups))[kind],
        ]
    )[used]
    for point in order[1:]:
        totals[point] += totals[parent[point]]
    value, thermal, quadrature, lag, anchor = totals[:, :5].T

    # Each unused step closes a loop. One that doesn't add up hides a jump or a stuck chain.
    spread = thermal + quadrature + lag**2 + anchor**2
    gap = abs(value[edges.second] - value[edges.first] - edges.change)
    allowed = 4 * np.sqrt(spread[edges.first] + spread[edges.second] + variance)
    wrong = gap > allowed + ROUNDING * abs(value[edges.second])
    misclosure = _blame(edges.first[wrong], edges.second[wrong], gap[wrong], parent, order)

    errors = (np.sqrt(thermal), np.sqrt(quadrature), lag, anchor, misclosure)
    return Reached(*(field[:size] for field in (value, *errors, totals[:, 5:])))


def _blame(first: Ints, second: Ints, gaps: Floats, parent: Ints, order: Ints) -> Floats:
    """Give each gap to the points of its loop, and to all that were reached through them."""
    rank = np.zeros(len(parent), int)
    rank[order] = np.arange(len(order))
    blame = np.zeros(len(parent))
    for a, b, gap in zip(first, second, gaps, strict=True):
        while a != b:
            a, b = (a, b) if rank[a] > rank[b] else (b, a)
            blame[a] = max(blame[a], gap)
            a = parent[a]
    for point in order[1:] if len(gaps) else ():
        blame[point] = max(blame[point], blame[parent[point]])
    return blame
