"""The one declaration of each result, which the store, the analysis and the manual all read.

`declaration` and `catalogue` have the classes, `clashes` the rule for a result that is named like
an axis, and `common` the results that several methods share. The other modules declare the results
of each method and of the analysis.
"""

from poresweep.variables.clashes import name_beside
from poresweep.variables.common import (
    CDF,
    CDF_Q,
    CELL_COUNT,
    CELL_POSITION,
    CELL_RHO,
    CONVERGED,
    ENERGY,
    FREE_ENERGY,
    LOADING,
    PDF,
    PDF_Q,
    RHO,
    RHO_Q,
    degree_dimension,
    rho_cell_dimension,
)
from poresweep.variables.declaration import (
    ENERGY_UNIT,
    Dimension,
    Labelled,
    Padded,
    Variable,
)

__all__ = [
    "CDF",
    "CDF_Q",
    "CELL_COUNT",
    "CELL_POSITION",
    "CELL_RHO",
    "CONVERGED",
    "ENERGY",
    "ENERGY_UNIT",
    "FREE_ENERGY",
    "LOADING",
    "PDF",
    "PDF_Q",
    "RHO",
    "RHO_Q",
    "Dimension",
    "Labelled",
    "Padded",
    "Variable",
    "degree_dimension",
    "name_beside",
    "rho_cell_dimension",
]
