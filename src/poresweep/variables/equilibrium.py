"""The results of `equilibrium`."""

from dataclasses import replace

from poresweep.variables import common, heat_bath, metropolis
from poresweep.variables.catalogue import Catalogue, ResultGroup
from poresweep.variables.common import with_error
from poresweep.variables.declaration import Variable

EQUILIBRATED = replace(
    metropolis.EQUILIBRATED,
    long_name="1 if chains from different starts agree and have shown that they mix, else 0",
)
RHO_LOW = Variable(
    "rho_low",
    "lower bound of the density in equilibrium",
    note="It is the mean of coupled chains from empty, less five errors. It serves at flagged "
    "points too.",
)
RHO_HIGH = Variable(
    "rho_high",
    "upper bound of the density in equilibrium",
    note="It is the mean of coupled chains from full, plus five errors.",
)
ROUND_TRIPS = Variable(
    "round_trips",
    "fewest walkers that came down from the top of any ladder",
    note="It is NaN at a point that needed no ladder.",
)
STARTS_MET = replace(
    heat_bath.STARTS_MET,
    long_name="1 if all coupled chains had met when measuring began, else 0",
)
FREE_ENERGY, FREE_ENERGY_ERR = with_error(common.FREE_ENERGY)
FREE_ENERGY_ERR = replace(
    FREE_ENERGY_ERR,
    long_name="standard error of free_energy",
    note="It includes the error of the quadrature along T, which a longer run doesn't lessen. In "
    "a nearly empty or full sample, f is that of the series if that has the smaller error.",
)

RESULTS = Catalogue(
    groups=(
        ResultGroup((*metropolis.of_every_chain(EQUILIBRATED), FREE_ENERGY, FREE_ENERGY_ERR)),
        ResultGroup((*metropolis.RHO_MOMENTS, metropolis.MEASURED_MCSS), since="1.2"),
        ResultGroup((RHO_LOW, RHO_HIGH, ROUND_TRIPS, STARTS_MET), since="1.3"),
        ResultGroup((metropolis.TARGET_MET,), when=("until",), since="1.2"),
        ResultGroup(with_error(common.LOADING), when=("volumes",)),
        common.DISTRIBUTION,
        ResultGroup((common.CELL_RHO,), when=("save_cells",)),
        ResultGroup((common.CELL_POSITION,), when=("save_cells", "positions")),
    ),
    dimensions=(common.DEGREE, common.ANCHOR_END, common.RHO_CELL, common.CELL, common.COORDINATE),
    note="The axes include `replica`. Results are means over time and over independent chains, "
    "and an `_err` is one thermal standard error. Times count sweeps of forests.",
)
