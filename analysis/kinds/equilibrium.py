"""The kind of `equilibrium` runs: one state at each point with its free energy, or a bracket."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import (
    by_rising_T_and_mu,
    require_mu_axis,
    require_variables,
    result_name,
    rising,
)
from poresweep.analysis.coexistence.leaps import leaps
from poresweep.analysis.coexistence.replica_means import mean_transitions
from poresweep.analysis.coexistence.staircase import MOST_STAIRS
from poresweep.analysis.kinds.general import GeneralKind
from poresweep.analysis.kinds.metropolis import MetropolisKind
from poresweep.analysis.report.wording import flagged_points
from poresweep.analysis.statistics.replicas import check_replicas
from poresweep.analysis.thermodynamics import sum_rule
from poresweep.variables.analysis import LIMITS, with_errors
from poresweep.variables.common import ANCHOR_END
from poresweep.variables.equilibrium import RHO_HIGH, RHO_LOW

_THROUGH_OTHER_TEMPERATURES = 3  # the `route` of `free_energy`
_BREACHES = {
    "_falls": "The density falls with μ, which it can't in equilibrium",
    "_misclosure": "The free energy breaks the sum rule, and doesn't follow from the densities",
}


class EquilibriumKind(MetropolisKind):
    """Means over time as from `metropolis`. Each point has measured its own free energy."""

    methods = ("equilibrium",)
    marks = (RHO_LOW.name, RHO_HIGH.name)
    serves = (
        *("compare", "free_energy", "isosteric_heat"),
        *("transitions", "phase_diagram", "finite_size"),
    )
    advice: Mapping[str, str] = {
        **MetropolisKind.advice,
        "stability": "it holds only the most stable state",
        **dict.fromkeys(
            ["hysteresis_loop", "compare_loops"], "it has no loop, whereas heat-bath and ramps do"
        ),
    }
    extrapolates_doubtful = False
    unusable = (
        "Not equilibrated, and left out of means: {where}. The density there lies between rho_low "
        "and rho_high. Raise measure and equilibrate, or until.at_most, and repeat the command."
    )

    def states(self, ds: xr.Dataset) -> xr.Dataset:
        return GeneralKind.states(self, ds)

    def bounds(self, ds: xr.Dataset) -> list[str]:
        names = [result_name(bound.name, ds) for bound in (RHO_LOW, RHO_HIGH)]
        return names if set(names) <= ds.variables.keys() else []

    def is_integrable(self, ds: xr.Dataset) -> bool:
        return False

    def has_transitions(self, ds: xr.Dataset) -> bool:
        return roles.MU.size(ds) > 2  # a step needs another to stand out from

    def integrated(self, ds: xr.Dataset, *, by: str, tolerance: float = 0.0) -> xr.Dataset:
        require_variables(ds, "done", *sum_rule.NEEDED, by=by)
        check_replicas(ds)
        ds = by_rising_T_and_mu(ds)
        usable = self.usable(ds)
        found, zero = sum_rule.breaches(ds, usable), xr.zeros_like(ds["rho"])
        # Where only the density is at fault, f is doubted by one more of its errors.
        doubt = (found["_falls"] > 0) * ds["free_energy_err"]
        misclosure = found["_misclosure"].clip(min=doubt)
        no_mu = xr.DataArray([np.nan] * 2, {ANCHOR_END.name: list(ANCHOR_END.labels)})
        return xr.Dataset(
            {
                "_f": ds["free_energy"].where(usable),
                "_rho": ds["rho"].where(usable),
                "_thermal": ds["free_energy_err"],
                "_systematic": misclosure,
                "_misclosure": misclosure,
                "_route": usable * _THROUGH_OTHER_TEMPERATURES,
                "_cut": zero,
                "_quadrature": zero,
                "_mu_needed": no_mu + zero.isel(dict.fromkeys(roles.MU.dims(ds), 0), drop=True),
            }
        )

    def transitions(self, ds: xr.Dataset) -> xr.Dataset:
        needed = ("done", "temperature", "compressibility", *sum_rule.NEEDED)
        require_variables(ds, *needed, by="transitions")
        check_replicas(ds)
        mu = require_mu_axis(ds, "transitions")
        ds = rising(ds, mu)
        usable = self.usable(ds)
        inputs = {
            "T": ds["temperature"],
            "mu": ds["mu"],
            "f": ds["free_energy"],
            "f_err": ds["free_energy_err"],
            "rho": ds["rho"].where(usable),
            "rho_err": ds["rho_err"],
            "chi": ds["compressibility"],
        }
        found = mean_transitions(
            leaps, inputs, ds, usable, along=[mu], most=MOST_STAIRS, noisy=False
        )
        # No state is metastable, so none has a limit.
        return found.drop_vars(variable.name for variable in with_errors(*LIMITS))

    def warnings(self, ds: xr.Dataset) -> Iterator[str]:
        found = sum_rule.breaches(ds, self.usable(ds)).compute()
        for name, meaning in _BREACHES.items():
            breached = (found[name] > 0).any(roles.REPLICA.dims(found))
            if where := flagged_points(breached):
                yield f"{meaning}: {where}. One of each two is wrong: make the run longer."
