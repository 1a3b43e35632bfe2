"""The kind of `cavity` runs: every phase of an infinite random graph, with exact transitions."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from poresweep.analysis.axes import require_mu_axis, require_variables, rising
from poresweep.analysis.kinds.base import left_out_name
from poresweep.analysis.kinds.general import GeneralKind
from poresweep.analysis.loops.curves import curves_of_branches
from poresweep.analysis.statistics.means import converged_only, only, with_error
from poresweep.analysis.thermodynamics.heat_estimates import heat_of_slopes
from poresweep.variables.analysis import BRANCH_HEAT, COEXISTENCE, COMPARED, HEAT, SPINODAL_LINES

# Theory is trusted no further than this, so a chain in which nothing moved doesn't refute it.
THEORY_ERROR = 1e-6


class CavityKind(GeneralKind):
    """The stable phase as `X`, and every locally stable one as `branch_X`."""

    methods = ("cavity",)
    marks = ("branch_rho", "stable_branch", "transition_mu")
    serves = (
        *("compare", "stability", "isosteric_heat"),
        *("transitions", "phase_diagram", "hysteresis_loop", "compare_loops"),
    )
    advice: Mapping[str, str] = {
        "free_energy": "it stores its free_energy",
        "finite_size": "its graph is infinite, so use phase_diagram or a phases run for T_c",
        "critical_lines": "phase_diagram estimates its critical points",
    }
    has_spinodals = True

    meets_theory = False
    shows_heat = True
    unusable = "Not converged, and left out: {where}."

    def has_branches(self, ds: xr.Dataset) -> bool:
        return "branch_rho" in ds

    def has_transitions(self, ds: xr.Dataset) -> bool:
        return "transition_mu" in ds

    def states(self, ds: xr.Dataset) -> xr.Dataset:
        if not self.has_branches(ds):
            return super().states(ds)  # What the user kept is just a curve.
        return self._states(ds, prefix="")

    def branch_states(self, ds: xr.Dataset) -> xr.Dataset:
        return self._states(ds, prefix="branch_")

    def _states(self, ds: xr.Dataset, prefix: str) -> xr.Dataset:
        states = {}
        for name in [variable.name for variable in COMPARED if prefix + variable.name in ds]:
            states[name] = ds[prefix + name].where(self.usable(ds))
            zero = xr.zeros_like(states[name])
            error = ds.get(f"{prefix}{name}_error", zero).fillna(0)
            states[f"{name}_systematic"] = (error**2 + THEORY_ERROR**2) ** 0.5
            states[left_out_name(name)] = zero
        return xr.Dataset(states)

    def transitions(self, ds: xr.Dataset) -> xr.Dataset:
        names = [variable.name for variable in COEXISTENCE]
        require_variables(ds, "done", *names, by="transitions")
        found = {name: converged_only(ds, name, "transition_converged") for name in names}
        return xr.Dataset(found, attrs=ds.attrs)

    def spinodals(self, ds: xr.Dataset) -> xr.Dataset:
        names = [variable.name for variable in SPINODAL_LINES]
        require_variables(ds, *names, by="phase_diagram")
        return xr.Dataset({name: converged_only(ds, name, "spinodal_converged") for name in names})

    def isosteric_heat(self, ds: xr.Dataset) -> xr.Dataset:
        """Return the heat of the stable phase and of each branch, beside their densities."""
        by = "isosteric_heat"
        require_variables(ds, "done", "temperature", "mu", "rho", "stable_branch", by=by)
        require_variables(ds, "branch_rho", "branch_energy", by=by)
        result = ds[["rho", "branch_rho"]].where(self.usable(ds))
        along = require_mu_axis(ds, by)
        heat, error = heat_of_slopes(result["branch_rho"], ds["branch_energy"], along)
        stable = xr.DataArray(np.arange(ds.sizes["branch"]), dims="branch") == ds["stable_branch"]
        of_stable = (part.where(stable).sum("branch", min_count=1) for part in (heat, error))
        result.update(with_error(HEAT, *of_stable) | with_error(BRANCH_HEAT, heat, error))
        return result.transpose(*ds["branch_rho"].dims)

    def loop_curves(
        self, ds: xr.Dataset, *, by: str, up: int | None = None, down: int | None = None
    ) -> xr.Dataset:
        require_variables(ds, "done", "branch_rho", "spinodal_mu", "spinodal_rho", by=by)
        along = require_mu_axis(ds, by)
        ds = rising(ds, along)
        return curves_of_branches(only(ds["branch_rho"], self.usable(ds)), ds, along)
