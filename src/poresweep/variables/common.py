"""The results and dimensions that several methods share."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from poresweep.variables.declaration import ENERGY_UNIT, Labelled, Variable


def degree_dimension(degrees: Iterable[int]) -> Labelled:
    return Labelled("degree", "number of bonds of a cell", tuple(int(q) for q in degrees))


def rho_cell_dimension(bins: int) -> Labelled:
    """The centres of equal bins between 0 and 1."""
    centres = (np.arange(bins) + 0.5) / bins
    return Labelled("rho_cell", "mean density of a cell", tuple(centres.round(12).tolist()))


RHO = Variable("rho", "density")
RHO_Q = Variable("rho_q", "density of the cells of each degree", dims=("degree",))
LOADING = Variable("loading", "filled share of the pore volume")
ENERGY = Variable("energy", "energy per cell, with the mu term", ENERGY_UNIT)
FREE_ENERGY = Variable("free_energy", "grand potential per cell", ENERGY_UNIT)
CELL_COUNT = Variable("cell_count", "number of cells in the sample")
CONVERGED = Variable("converged", "1 if the solver met its tolerance, else 0")

PDF = Variable("pdf", "probability density R of the cells' densities", dims=("rho_cell",))
CDF = Variable("cdf", "share of the cells up to each bin's upper edge", dims=("rho_cell",))
PDF_Q = replace(PDF.by("degree", of="within each degree"), name="pdf_q")
CDF_Q = replace(CDF.by("degree", of="within each degree"), name="cdf_q")

# With `save_cells = true`, along a Padded dimension.
CELL_RHO = Variable("cell_rho", "density of each cell", dims=("cell",))
CELL_POSITION = Variable("cell_position", "position of each cell", dims=("cell", "coordinate"))
