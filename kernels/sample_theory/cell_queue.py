"""A first-in, first-out queue that holds each cell at most once."""

from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Ints
from poresweep.kernels.jit import inline


class Queue(NamedTuple):
    """A ring of cells. Its user counts the head and the tail, which only ever rise."""

    ring: Ints  # its length is a power of 2
    waiting: Bools  # by cell


def queue_of(first: Ints, cells: int) -> tuple[Queue, int]:
    """Return a queue that holds these cells in rising order, and its tail."""
    queue = Queue(np.zeros(2 ** cells.bit_length(), np.uint32), np.zeros(cells, bool))
    queue.waiting[first] = True
    held = np.flatnonzero(queue.waiting)
    queue.ring[: len(held)] = held
    return queue, len(held)


@inline
def _wrapped(queue: Queue, place: int) -> np.uint64:
    """Return `place` modulo the ring's length, which for a power of 2 is its low bits."""
    return np.uint64(place & (len(queue.ring) - 1))


@inline
def peek(queue: Queue, place: int) -> int:
    """Return the cell at a place. Beyond the tail it is any cell, which suits a prefetch."""
    cell: int = queue.ring[_wrapped(queue, place)]
    return cell


@inline
def push(queue: Queue, tail: int, cell: int, wanted: bool) -> int:
    """Add a cell if it is wanted and not yet waiting, and return the new tail.

    A branch would often be mispredicted. So the cell is always written at the tail, where it does
    no harm, and the tail moves on by 1 or by 0.
    """
    new = wanted & ~queue.waiting[cell]
    queue.ring[_wrapped(queue, tail)] = cell
    queue.waiting[cell] |= wanted
    return tail + int(new)


@inline
def pop(queue: Queue, head: int) -> int:
    """Take the cell at the head out of the queue, and return it."""
    cell = peek(queue, head)
    queue.waiting[cell] = False
    return cell
