"""Random induced forests: sets of cells among which no path of bonds closes a loop."""

from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Array, Bools, Ints
from poresweep.kernels.counter_random import word
from poresweep.kernels.jit import jit
from poresweep.kernels.monte_carlo.variates import scaled
from poresweep.kernels.samples.sample import Sample

_FEWEST = 8


class Network(NamedTuple):
    """A sample, as the kernels read it. The bonds of cell i are `start[i]:start[i + 1]`."""

    wmf: Array  # float32, as are the strengths of the bonds
    volume: Array  # each cell's share of the whole
    start: Ints
    neighbour: Ints
    strength: Array
    bonds: Ints  # each once
    wff: Array

    @classmethod
    def of(cls, sample: Sample) -> "Network":
        start, neighbour, strength = sample.adjacency()
        volume = np.ones(sample.cells) if sample.volumes is None else sample.volumes
        return cls(
            sample.wmf.astype(np.float32),
            (volume / volume.sum()).astype(np.float32),
            start.astype(np.uint64),
            neighbour.astype(np.uint32),
            strength.astype(np.float32),
            sample.bonds.astype(np.uint32),
            sample.wff.astype(np.float32),
        )


class Forest(NamedTuple):
    """The cells of a forest have *places* from 1 on, parents first. Place 0 is the roots' parent.

    Its *border* is the bonds that lead out of it, to the cells that are held while it is drawn.
    """

    cell: Ints  # by place
    parent: Ints  # the place of each one's parent
    wff: Array  # of the bond to that parent
    border_place: Ints
    border_cell: Ints
    border_wff: Array


class Forests(NamedTuple):
    """Forests that take turns, with their arrays joined end to end."""

    joined: Forest
    first_place: Ints  # of each in those arrays, and then their lengths
    first_border: Ints


def draw_forests(network: Network, stream: int | np.uint64) -> Forests:
    """Return at least `_FEWEST` forests, and so many that every cell is in one of them.

    Each is grown from the cells in a random order, but with those first that were left out most.
    """
    times_inside, drawn = np.zeros(len(network.wmf), np.uint16), list[Forest]()
    while len(drawn) < _FEWEST or not times_inside.all():
        order = _shuffled(len(times_inside), np.uint64(word(np.uint64(stream), len(drawn))))
        inside = _grown(network, order[np.argsort(times_inside[order], kind="stable")])
        times_inside += inside
        drawn.append(Forest(*_laid_out(network, inside)))
    return Forests(
        Forest._make(map(np.concatenate, zip(*drawn, strict=True))),
        np.cumsum([0, *(len(forest.cell) for forest in drawn)]),
        np.cumsum([0, *(len(forest.border_cell) for forest in drawn)]),
    )


@jit
def forest_at(forests: Forests, clock: int) -> Forest:
    """Return the forest whose turn it is."""
    k, all_ = clock % (len(forests.first_place) - 1), forests.joined
    places = slice(forests.first_place[k], forests.first_place[k + 1])
    border = slice(forests.first_border[k], forests.first_border[k + 1])
    return Forest(
        all_.cell[places],
        all_.parent[places],
        all_.wff[places],
        all_.border_place[border],
        all_.border_cell[border],
        all_.border_wff[border],
    )


@jit
def _shuffled(count: int, stream: np.uint64) -> Ints:
    order = np.arange(count)
    for k in range(1, count):
        other = np.int64(scaled(word(stream, k), np.uint64(k + 1)))
        order[k], order[other] = order[other], order[k]
    return order


@jit
def _grown(network: Network, order: Ints) -> Bools:
    """Take the cells in this order, and keep each one whose neighbours lie in different trees."""
    inside = np.zeros(len(order), np.bool_)
    leader = np.arange(len(order))  # a cell of the same tree, or itself in just one of them
    touched_by = np.full(len(order), -1)
    for cell in order:
        neighbours = network.neighbour[network.start[cell] : network.start[cell + 1]]
        closes_loop = False
        for other in neighbours:
            if inside[other]:
                tree = _tree_of(np.int64(other), leader)
                closes_loop |= touched_by[tree] == cell
                touched_by[tree] = cell
        if closes_loop:
            continue
        for other in neighbours:
            if inside[other]:
                leader[_tree_of(cell, leader)] = _tree_of(np.int64(other), leader)
        inside[cell] = True
    return inside


@jit
def _tree_of(cell: int | np.int64, leader: Ints) -> int | np.int64:
    while leader[cell] != cell:
        leader[cell] = leader[leader[cell]]
        cell = leader[cell]
    return cell


@jit
def _laid_out(network: Network, inside: Bools) -> tuple[Array, ...]:
    """Return the fields of `Forest`. Breadth comes first, so that few cells wait for the last."""
    places = inside.sum() + 1
    cell, parent = np.zeros(places, np.uint32), np.zeros(places, np.uint32)
    wff = np.zeros(places, np.float32)
    most = len(network.bonds)
    border_place, border_cell = np.empty(most, np.uint32), np.empty(most, np.uint32)
    border_wff = np.empty(most, np.float32)

    waiting, place, taken, border = inside.copy(), 1, 1, 0
    for root in range(len(inside)):
        if waiting[root]:
            cell[taken], waiting[root], taken = root, False, taken + 1
        while place < taken:
            for end in range(network.start[cell[place]], network.start[cell[place] + 1]):
                other, strength = network.neighbour[end], network.strength[end]
                if waiting[other]:
                    cell[taken], parent[taken], wff[taken] = other, place, strength
                    waiting[other], taken = False, taken + 1
                elif not inside[other]:
                    border_place[border], border_cell[border] = place, other
                    border_wff[border], border = strength, border + 1
            place += 1
    borders = border_place[:border].copy(), border_cell[:border].copy(), border_wff[:border].copy()
    return (cell, parent, wff, *borders)
