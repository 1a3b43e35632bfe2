"""An infinite random graph, given by its kinds of cells and of bonds."""

from dataclasses import dataclass

from poresweep.kernels.samples.laws import Law


@dataclass(frozen=True)
class CellClass:
    """The cells that have the same number of bonds of each type, and the same law of `wmf`."""

    share: float
    bonds: tuple[int, ...]  # by bond type
    wmf: tuple[Law, ...]  # independent terms that add up to wmf, such as the faces of a wall

    @property
    def degree(self) -> int:
        return sum(self.bonds)


@dataclass(frozen=True)
class Ensemble:
    """An infinite random graph, whose classes of cells are joined at random within each bond type.

    The shares of the classes add up to 1.
    """

    classes: tuple[CellClass, ...]
    wff: tuple[Law, ...]  # by bond type; a type may have no bonds

    @property
    def degrees(self) -> list[int]:
        return sorted({cells.degree for cells in self.classes})

    @property
    def mean_degree(self) -> float:
        return sum(cells.share * cells.degree for cells in self.classes)
