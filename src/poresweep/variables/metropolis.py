"""The results of `metropolis`."""

from poresweep.variables import common
from poresweep.variables.catalogue import Catalogue, ResultGroup
from poresweep.variables.common import with_error
from poresweep.variables.declaration import ENERGY_UNIT, Variable

COMPRESSIBILITY = Variable("compressibility", "beta N var(rho)", f"1/{ENERGY_UNIT}")
BINDER = Variable(
    "binder",
    "Binder cumulant of the density",
    note="It is 1 − m₄/3m₂² in central moments of ρ, and NaN if ρ never changed.",
)
RHO_ENERGY_COV = Variable(
    "rho_energy_cov", "N cov(rho, energy)", ENERGY_UNIT, note="That is T²·∂ρ/∂T at fixed μ."
)
TAU = Variable(
    "tau",
    "integrated autocorrelation time of the density",
    "MCSS",
    note="Its least value, half the time between observations, means that none was seen.",
)
ACCEPTANCE = Variable("acceptance", "share of the attempts that flipped")
EQUILIBRATED = Variable(
    "equilibrated", "1 if the chain had stopped drifting and ran long enough, else 0"
)
RHO_MOMENTS = tuple(
    Variable(
        f"rho_moment_{power}",
        f"mean of rho to the power {power}",
        note="The moments are about 0, and have no errors of their own." if power == 1 else "",
    )
    for power in (1, 2, 3, 4)
)
MEASURED_MCSS = Variable("measured_mcss", "time over which the results are means", "MCSS")
TARGET_MET = Variable("target_met", "1 if the point had settled within its target errors, else 0")


def of_every_chain(*verdicts: Variable) -> tuple[Variable, ...]:
    """Return what all methods that average chains store, around one method's own verdicts on them.

    No axis of such a run can have the name of one of these.
    """
    return (
        *with_error(common.RHO),
        *with_error(common.ENERGY),
        *with_error(COMPRESSIBILITY),
        *with_error(BINDER),
        RHO_ENERGY_COV,
        TAU,
        *verdicts,
        common.CELL_COUNT,
        common.RHO_Q,
        *common.ANCHORS,
    )


RESULTS = Catalogue(
    groups=(
        ResultGroup(of_every_chain(ACCEPTANCE, EQUILIBRATED)),
        ResultGroup(with_error(common.LOADING), when=("volumes",)),
        common.DISTRIBUTION,
        ResultGroup((common.CELL_RHO,), when=("save_cells",)),
        ResultGroup((common.CELL_POSITION,), when=("save_cells", "positions")),
        ResultGroup((*RHO_MOMENTS, MEASURED_MCSS), since="1.2"),
        ResultGroup((TARGET_MET,), when=("until",), since="1.2"),
    ),
    dimensions=(common.DEGREE, common.ANCHOR_END, common.RHO_CELL, common.CELL, common.COORDINATE),
    note="The axes include `start` and `replica`. Results are means over time, and an `_err` "
    "is one thermal standard error. The scatter between samples comes from the replicas, through "
    "`analysis.average`. A cell's own mean has thermal noise of about "
    "√(2·τ·ρ(1 − ρ)/`measured_mcss`), with that cell's τ and ρ, so `pdf` is the true distribution "
    "blurred by that much.",
)
