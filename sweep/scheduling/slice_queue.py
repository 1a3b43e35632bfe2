"""The order in which slices are handed out."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence

from poresweep.sweep.scheduling.kills import Death, SliceName, blamed, memory_class
from poresweep.sweep.survey import Order

_NARROWING = 4  # with each further blame, this many times fewer slices begin at once


class SliceQueue:
    """The longest slices go first, so that all ranks end together. There are two exceptions.

    Slices that failed before come last, or each job of a chain could spend its time on them alone.

    A slice that gets its rank killed ends the whole job, and that looks just like a kill from
    outside. So caution grows with the number of deaths that are still unexplained:

    1. Light slices go before heavy ones. The blamed ones go last, with all that are as heavy.
    2. Each such group waits until the one before has saved. Slices that were blamed twice begin a
       few at a time, and fewer with each death, which parts the guilty one from the others.
    3. Each group waits until the one before has finished.
    """

    def __init__(
        self,
        orders: Iterable[Order],
        ranks: int,
        deaths: Sequence[Death],
        name: Callable[[Order], SliceName],
    ) -> None:
        self._ranks, self._deaths, self._name = ranks, len(deaths), name
        blames = [blamed(death) for death in deaths]
        self._by_slice = Counter(name for blame in blames for name in blame)
        self._by_memory = Counter(memory_class(max(blame.values())) for blame in blames)
        self._orders = deque(sorted(orders, key=self._place))

    def _place(self, order: Order) -> tuple[tuple[int, ...], float]:
        """Return the key by which a slice is sorted into the queue."""
        if self._deaths and self._blames(order) > 1:
            # Of the slices that were blamed twice, the shortest are the likeliest to be innocent.
            return self._group(order), order.seconds_left
        return self._group(order), -order.seconds_left

    def _blames(self, order: Order) -> int:
        return self._by_slice[self._name(order)]

    def _group(self, order: Order) -> tuple[int, ...]:
        """Return a key that slices share if they are equally suspect. Lower keys go first."""
        if not self._deaths:
            return (order.tried,)
        blames, memory = self._blames(order), memory_class(order.cost.memory)
        return blames > 1, order.tried, self._by_memory[memory], blames, memory

    def take(self, running: Collection[Order], unsaved: Collection[Order]) -> Order | None:
        """Remove and return the next slice, if it may begin beside those that are running."""
        if not self._orders or self._must_wait(self._orders[0], running, unsaved):
            return None
        return self._orders.popleft()

    def _must_wait(
        self, order: Order, running: Collection[Order], unsaved: Collection[Order]
    ) -> bool:
        """Apply the second and the third degree of caution."""
        if self._deaths < 2:
            return False
        ahead = unsaved if self._deaths == 2 else running
        group, blames = self._group(order), self._blames(order)
        if any(self._group(other) != group for other in ahead):
            return True
        if blames < 2:
            return False
        most_at_once = max(self._ranks // _NARROWING ** (blames - 1), 1)
        return len(unsaved) >= most_at_once
