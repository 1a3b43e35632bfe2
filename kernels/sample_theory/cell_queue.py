"""A first-in, first-out queue that holds each cell at most once."""

from typing import NamedTuple

import numpy as np

from poresweep.kernels.arrays import Bools, Ints
from poresweep.kernels.jit import inline


class Queue(NamedTuple):
    """Its user counts the head and the tail."""

    ring: Ints  # its length is a power of 2
    waiting: Bools  # by cell


def queue_of(first: Ints, cells: int) -> tuple[Queue, int]:
    """A queue that holds these cells, rising, and its tail."""
    queue = Queue(np.zeros(2 ** cells.bit_length(), np.uint32), np.zeros(cells, bool))
    queue.waiting[first] = True
    held = np.flatnonzero(queue.waiting)
    queue.ring[: len(held)] = held
    return queue, len(held)


@inline
def peek(queue: Queue, place: int) -> int:
    """Beyond the tail it is some cell too, which is good enough for a prefetch."""
    cell: int = queue.ring[np.uint64(place & (len(queue.ring) - 1))]
    return cell


@inline
def push(queue: Queue, tail: int, cell: int, wanted: bool) -> int:
    """Add a cell if it is wanted, with no branch to mispredict. Returns the new tail."""
    new = wanted & ~queue.waiting[cell]
    queue.ring[np.uint64(tail & (len(queue.ring) - 1))] = cell
    queue.waiting[cell] |= wanted
    return tail + int(new)


@inline
def pop(queue: Queue, head: int) -> int:
    cell = peek(queue, head)
    queue.waiting[cell] = False
    return cell
