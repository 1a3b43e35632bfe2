"""What every medium offers."""

from abc import abstractmethod

from poresweep.kernels.samples.ensemble import Ensemble
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.tables import Flag, Table


class Medium(Table):
    """The `[medium]` table, without `kind`, at one point of the axes.

    A study reads it at every point, so reading is cheap and refuses all bad input.
    """

    rewire: Flag = False

    @abstractmethod
    def cell_count(self) -> int:
        """The number of cells in each sample."""

    @abstractmethod
    def degrees(self) -> list[int]:
        """Every degree that a sample or the ensemble can have, rising, found without sampling."""

    @abstractmethod
    def ensemble(self) -> Ensemble:
        """The infinite random graph with this medium's expected shares of cells."""

    @abstractmethod
    def sample(self, seed: int, replica: int) -> Sample:
        """One realisation, rewired if so set. It is the same in every run and every release."""

    @abstractmethod
    def sample_ensemble(self, seed: int, replica: int) -> Ensemble:
        """The infinite random graph with one sample's own shares of cells."""

    def site_count(self) -> int:
        """The number of places that drawing a sample goes through, solid ones included."""
        return self.cell_count()

    def shares_vary(self) -> bool:
        """Whether `sample_ensemble` has to draw a structure, to count its cells."""
        return False

    def mean_degree(self) -> float:
        return self.ensemble().mean_degree

    def has_volumes(self) -> bool:
        return False

    def has_positions(self) -> bool:
        return False

    def check_sample(self) -> None:
        """Raise `BadKey` if `sample` can't work. Theory alone needs less of a medium."""

    def departures(self) -> dict[str, str]:
        """Where a user's file is not read in the plain way, which is how release 1.0 read it.

        A store knows a file by its hash, and by these. Each has a short name, which is part of
        the meaning and so is for ever, and a clause that says how the file is read. Give none
        where the sample is that of the plain reading, even if a key had to settle it.
        """
        return {}

    def remarks(self) -> list[str]:
        """Lines for the log, such as what was dropped from a user's file."""
        return []
