"""Quantities that a simulation measures on request, and the key `observe` that names them."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator

from poresweep import registry
from poresweep.errors import BadKey, InputError
from poresweep.kernels.arrays import Bools
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.extensible import needs_arguments, unknown_name
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods import OBSERVABLES
from poresweep.sweep.methods.base import Results
from poresweep.sweep.methods.lengthening import Lengthenable
from poresweep.variables import Dimension, Variable


class Observable(ABC):
    """The base class of an observable: a quantity of one configuration of the fluid.

    With `observe = ["name"]`, a method that averages chains measures it on snapshots. It stores
    the mean of each variable over time, and its standard error as `NAME_err`. A `ramp` stores its
    value at each μ that it passes. poresweep makes the instances, with no arguments. Define
    `variables` and `measure`.

    Examples
    --------
    >>> import numpy as np
    >>> from poresweep.extend import Observable, Sample, Variable
    >>> class Interface(Observable):
    ...     def variables(self, medium):
    ...         return [Variable("interface", "share of the bonds with just one full end")]
    ...
    ...     def measure(self, sample, full):
    ...         i, j = sample.bonds.T
    ...         return {"interface": np.mean(full[i] != full[j])}
    >>> row = Sample(wmf=np.zeros(3), bonds=np.array([[0, 1], [1, 2]]), wff=np.ones(2))
    >>> print(Interface().measure(row, np.array([True, True, False]))["interface"])
    0.5
    """

    @abstractmethod
    def variables(self, medium: Medium) -> Sequence[Variable]:
        """Declare what `measure` gives, without the errors. Raise `BadKey` to refuse a medium."""

    @abstractmethod
    def measure(self, sample: Sample, full: Bools) -> Results:
        """Return the value of every variable in one configuration, as a dict by name.

        It may depend on its arguments alone: one instance sees many chains, in no fixed order.

        Parameters
        ----------
        sample
            The cells and their bonds.
        full
            An array of booleans, which is true for each cell that holds fluid.
        """

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        """Declare a `Labelled` for each name in the variables' `dims`."""
        return ()

    @classmethod
    def definition_fault(cls) -> str | None:
        """Return what an author has to mend before this class can be used, if anything."""
        if inspect.isabstract(cls):
            return f"define {' and '.join(sorted(cls.__abstractmethods__))}"
        if needs_arguments(cls):
            return "let __init__ take no arguments"
        return None


def observable_named(name: str) -> Observable:
    """Return a new instance of the observable that a study means by a name."""
    observable: Observable = registry.resolve("observable", name, OBSERVABLES)()
    return observable


def _known_and_sorted(names: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse a name that can't be loaded. Neither order nor repetition changes a run's meaning."""
    for name in names:
        known = registry.names("observable", OBSERVABLES)
        if name not in known:
            raise BadKey("", unknown_name("observable", name, known))
        try:
            registry.resolve("observable", name, OBSERVABLES)
        except InputError as error:
            raise BadKey("", str(error)) from None
    return tuple(sorted(set(names)))


Observe = Annotated[tuple[str, ...], AfterValidator(_known_and_sorted)]


class Observing(Lengthenable):
    """A method with the key `observe`. Adding a name to it extends a run."""

    growing_keys: ClassVar[tuple[str, ...]] = ("observe",)

    observe: Observe = ()

    def named_parts(self) -> list[tuple[str, str]]:
        return [("observable", name) for name in self.observe]

    def shortfall(self, earlier: Self) -> str | None:
        removed = set(earlier.observe) - set(self.observe)
        return f'"{min(removed)}" is removed from observe' if removed else None
