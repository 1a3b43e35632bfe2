"""The order in which slices are handed out."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence

from poresweep.sweep.scheduling.kills import Death, SliceName, blamed, weight
from poresweep.sweep.survey import Order


class Waiting:
    """Longest first, so that all ranks end together, with two exceptions.

    Slices that failed before come last, or each job of a chain could spend its time on them alone.

    A slice that gets its rank killed ends the whole job, and that looks just like a kill from
    outside. So caution grows with the deaths that are still unexplained:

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
        self._by_weight = Counter(weight(max(blame.values())) for blame in blames)
        self._orders = deque(sorted(orders, key=self._place))

    def _place(self, order: Order) -> tuple[tuple[int, ...], float]:
        """Of those that were blamed twice, the shortest are the likeliest to be innocent."""
        shortest_first = self._deaths and self._by_slice[self._name(order)] > 1
        return self._group(order), order.seconds_left if shortest_first else -order.seconds_left

    def _group(self, order: Order) -> tuple[int, ...]:
        if not self._deaths:
            return (order.tried,)
        blames, heaviness = self._by_slice[self._name(order)], weight(order.cost.memory)
        return blames > 1, order.tried, self._by_weight[heaviness], blames, heaviness

    def take(self, running: Collection[Order], unsaved: Collection[Order]) -> Order | None:
        """The next slice, if it may begin beside those that are running."""
        if not self._orders:
            return None
        if self._deaths > 1:
            first = self._orders[0]
            group, blames = self._group(first), self._by_slice[self._name(first)]
            if any(self._group(o) != group for o in (running if self._deaths > 2 else unsaved)):
                return None
            if blames > 1 and len(unsaved) >= max(self._ranks // 4 ** (blames - 1), 1):
                return None
        return self._orders.popleft()
