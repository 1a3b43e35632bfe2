"""What the methods that average chains share: the keys that ask for results, and their checks."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import Field

from poresweep.errors import BadKey
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.by_cell import cell_dimensions
from poresweep.sweep.methods.lengths import TimeAveraging
from poresweep.sweep.methods.observables.observed import Observed
from poresweep.sweep.tables import Flag, Whole
from poresweep.variables import Dimension, Variable, degree_dimension, rho_cell_dimension
from poresweep.variables.catalogue import Catalogue
from poresweep.variables.common import ANCHOR_END

_MOST_SWEEPS = 2**32 - 1  # a cell's count has 32 bits


class ChainMethod(TimeAveraging):
    """Its results are those of its `catalogue` that are asked for, and those of its observables."""

    catalogue: ClassVar[Catalogue]
    fixed_dimensions: ClassVar[tuple[Dimension, ...]] = (ANCHOR_END,)

    distribution: Flag = False
    bins: Annotated[Whole, Field(ge=2, le=100_000)] = 100
    save_cells: Flag = False

    def variables(self, medium: Medium) -> Sequence[Variable]:
        own = self.catalogue.select(
            volumes=medium.has_volumes(),
            positions=medium.has_positions(),
            distribution=self.distribution,
            save_cells=self.save_cells,
            until=self.until is not None,
        )
        return Observed(self.observe, medium).after(own)

    def dimensions(self, medium: Medium) -> Sequence[Dimension]:
        dimensions: list[Dimension] = [degree_dimension(medium.degrees()), *self.fixed_dimensions]
        if self.distribution:
            dimensions.append(rho_cell_dimension(self.bins))
        if self.save_cells:
            dimensions += cell_dimensions(medium)
        return Observed(self.observe, medium).beside(dimensions)

    def check_counted_sweeps(self) -> None:
        """Raise `BadKey` if the run is too long for a kernel that counts sweeps in 32 bits."""
        lengths = {"equilibrate": self.equilibrate, self.longest_key: self.stages.at_most}
        for key, sweeps in lengths.items():
            if sweeps > _MOST_SWEEPS:
                raise BadKey(key, f"must be at most {_MOST_SWEEPS:,} MCSS; lower it")

    def check_results(self, medium: Medium) -> None:
        """Raise `BadKey` if an observable's result clashes, or if `until` names none of them."""
        Observed(self.observe, medium).check_beside(self)
        if self.until:
            self.check_targets(self.variables(medium))
