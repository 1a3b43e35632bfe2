"""The results of `heat-bath`."""

from dataclasses import replace

from poresweep.variables import common, metropolis
from poresweep.variables.catalogue import Catalogue, ResultGroup
from poresweep.variables.common import with_error, without
from poresweep.variables.declaration import ENERGY_UNIT, Labelled, Variable

# Enough blocks to give an error to a fifth, and few enough that each outlasts the correlations.
RHO_BLOCK = Labelled("rho_block", "part of the time of measuring", tuple(range(16)))

STARTS_MET = Variable(
    "starts_met",
    "1 if the two starts were identical when measuring began, else 0",
    note="It is a diagnostic. To keep only the points at which it is 1 would bias them.",
)
RHO_AREA = Variable(
    "rho_area",
    "integral of rho over all lower mu",
    ENERGY_UNIT,
    note="It has no error of quadrature. If the chain has not jumped below μ, it is −f.",
)
RHO_AREA_ABOVE = Variable(
    "rho_area_above",
    "integral of 1 - rho over all higher mu",
    ENERGY_UNIT,
    note="If the chain has not jumped above μ, it is `free_energy_full` − f.",
)
FREE_ENERGY_FULL = Variable(
    "free_energy_full", "grand potential per cell if every cell is full", ENERGY_UNIT
)
RHO_AREA_GAP = Variable(
    "rho_area_gap",
    "area between the isotherms of the two starts",
    ENERGY_UNIT,
    (common.ANCHOR_END.name,),
    note='It is that below μ for `"empty"`, and that above μ for `"full"`.',
)
RHO_AREA_BY_BLOCK = Variable(
    "rho_area_by_block",
    "means of the integrals over parts of the time",
    ENERGY_UNIT,
    (common.ANCHOR_END.name, RHO_BLOCK.name),
    note='It is `rho_area` for `"empty"`, and `rho_area_above` for `"full"`. The blocks give the '
    "error of a difference between two values of μ, or two starts.",
)
CELL_MU = Variable(
    "cell_mu",
    "mu at which each cell is full half of the time",
    ENERGY_UNIT,
    (common.CELL.name,),
    note="Cells are in the sample's order. It may lie beyond the axis of μ.",
)

_AREAS = (
    *with_error(RHO_AREA),
    *with_error(RHO_AREA_ABOVE),
    RHO_AREA_BY_BLOCK,
    *without("start", RHO_AREA_GAP, FREE_ENERGY_FULL),
)
_POSITION = replace(common.CELL_POSITION, without=("mu", "start"))

RESULTS = Catalogue(
    groups=(
        ResultGroup(metropolis.of_every_chain(metropolis.EQUILIBRATED)),
        ResultGroup((*metropolis.RHO_MOMENTS, metropolis.MEASURED_MCSS), since="1.2"),
        ResultGroup((STARTS_MET, *_AREAS), since="1.2"),
        ResultGroup((metropolis.TARGET_MET,), when=("until",), since="1.2"),
        ResultGroup(with_error(common.LOADING), when=("volumes",)),
        common.DISTRIBUTION,
        ResultGroup(without("mu", CELL_MU), when=("save_cells",), since="1.2"),
        ResultGroup((_POSITION,), when=("save_cells", "positions")),
    ),
    dimensions=(
        *(common.DEGREE, common.ANCHOR_END, RHO_BLOCK),
        *(common.RHO_CELL, common.CELL, common.COORDINATE),
    ),
    note="The axes include `start`, which is always empty and full, and `replica`. Results are "
    "means over time, and an `_err` is one thermal standard error. All values of μ and both starts "
    "share their random numbers, so their errors are correlated.",
)
