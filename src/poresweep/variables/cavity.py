"""The results of `cavity`."""

from dataclasses import replace

from poresweep.variables import common
from poresweep.variables.catalogue import Catalogue, ResultGroup
from poresweep.variables.declaration import ENERGY_UNIT, Padded, Variable

BRANCH = Padded("branch", "locally stable phase, by rising density", 0, "branches")
TRANSITION = Padded("transition", "transition, by rising mu", 0, "transitions")
SPINODAL = Padded("spinodal", "spinodal, by rising density", 0, "spinodals")

ENTROPY = Variable("entropy", "entropy per cell", "k_B")
RHO_STD = Variable(
    "rho_std", "standard deviation of the cells' densities", note="It is the width of R."
)
LOADING = replace(common.LOADING, note="It is taken on the grid on which ρ met the tolerance.")

# Each of these is stored for the stable phase, and again with `branch_` for every phase.
_OF_A_PHASE = (
    ResultGroup(
        (
            common.RHO,
            common.RHO_Q,
            common.FREE_ENERGY,
            common.ENERGY,
            ENTROPY,
            RHO_STD,
            Variable("rho_error", "discretisation error of the density"),
            Variable(
                "free_energy_error", "discretisation error of the grand potential", ENERGY_UNIT
            ),
        )
    ),
    ResultGroup((LOADING,), when=("volumes",)),
    common.DISTRIBUTION,
    ResultGroup(
        (
            Variable("cdf_error", "largest discretisation error of the cdf"),
            Variable("cdf_converged", "1 if that error is below 0.001, else 0"),
        ),
        when=("distribution",),
    ),
)
OF_A_PHASE = Catalogue(_OF_A_PHASE, (common.DEGREE, common.RHO_CELL))

STABLE_BRANCH = Variable(
    "stable_branch",
    "the branch with the lowest grand potential",
    note="At a tie it is the lower branch.",
)
CONVERGED = replace(common.CONVERGED, note="Every phase at the point has to meet it.")


def _on_each_branch(group: ResultGroup) -> ResultGroup:
    branched = [v.by("branch", prefix="branch_", of="on each branch") for v in group.variables]
    return replace(group, variables=tuple(replace(variable, note="") for variable in branched))


def _special_points(dimension: Padded, *variables: Variable) -> tuple[Variable, ...]:
    return common.without("mu", *(variable.by(dimension.name) for variable in variables))


TRANSITIONS = _special_points(
    TRANSITION,
    Variable(
        "transition_mu",
        "chemical potential of a first-order transition",
        ENERGY_UNIT,
        note="A crossing of two metastable phases is no transition.",
    ),
    Variable("transition_rho_low", "lower coexisting density"),
    Variable("transition_rho_high", "higher coexisting density"),
    Variable("transition_error", "largest discretisation error of a transition"),
    replace(common.CONVERGED, name="transition_converged"),
)
SPINODALS = _special_points(
    SPINODAL,
    Variable("spinodal_mu", "chemical potential at which a phase ends", ENERGY_UNIT),
    Variable("spinodal_rho", "density at which a phase ends"),
    Variable("spinodal_error", "largest discretisation error of a spinodal"),
    replace(common.CONVERGED, name="spinodal_converged"),
)

RESULTS = Catalogue(
    groups=(
        *_OF_A_PHASE,
        *map(_on_each_branch, _OF_A_PHASE),
        ResultGroup((STABLE_BRANCH, CONVERGED, *TRANSITIONS, *SPINODALS)),
    ),
    dimensions=(common.DEGREE, BRANCH, TRANSITION, SPINODAL, common.RHO_CELL),
    note="A result without `branch_` is that of the stable phase, and with it that of every stable "
    "or metastable phase. Branch k is the k-th locally stable segment of the whole S-curve, by "
    "rising density, whatever the μ axis is. It is NaN where it doesn't exist. Transitions and "
    "spinodals are those within the range of the μ axis, whatever its spacing: `mu = [-20, 0]` is "
    'enough for a phase diagram. With `ensemble = "sample"` the axes include `replica`.',
)
