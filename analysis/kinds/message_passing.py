"""The kind of `bethe` and `mean-field` runs: a sample's solutions from empty and from full."""

from collections.abc import Mapping

import xarray as xr

from poresweep import roles
from poresweep.analysis.axes import require_variables
from poresweep.analysis.coexistence.replica_means import mean_transitions
from poresweep.analysis.coexistence.solved import solved_transitions
from poresweep.analysis.kinds.general import GeneralKind, from_both_starts, has_both_starts
from poresweep.analysis.statistics.replicas import check_replicas


class MessagePassingKind(GeneralKind):
    """Densities and free energies without noise, on the two sides of the main loop."""

    methods = ("bethe", "mean-field")
    marks = ("converged",)
    serves = (
        *("compare", "stability"),
        *("transitions", "phase_diagram", "hysteresis_loop", "compare_loops"),
    )
    advice: Mapping[str, str] = {
        "free_energy": "it stores its free_energy, so use average",
        "finite_size": (
            "it has no thermal fluctuations, and so no Binder cumulant; phase_diagram gives its "
            "critical_T at each size"
        ),
        "loop_against_rate": "it has no time, so use hysteresis_loop",
        "critical_lines": "phase_diagram estimates its critical points",
    }
    # A disordered sample has loops far above its critical point, and their end is none.
    extrapolates_doubtful = False

    unusable = "Not converged, and left out: {where}. Raise max_sweeps, and run with --redo {run}."
    starts_differ = "That is hysteresis: at most one is the equilibrium, that of lower free energy."

    def has_transitions(self, ds: xr.Dataset) -> bool:
        return has_both_starts(ds) and roles.MU.size(ds) > 1

    def transitions(self, ds: xr.Dataset) -> xr.Dataset:
        ds, mu = from_both_starts(ds, "transitions")
        require_variables(ds, "free_energy", by="transitions")
        check_replicas(ds)
        usable = self.usable(ds)
        inputs = {
            "mu": ds["mu"],
            "f": ds["free_energy"].where(usable),
            "rho": ds["rho"].where(usable),
            "noise": self.unmeasured_noise(ds),
        }
        along = [roles.START.stored, mu]
        return mean_transitions(solved_transitions, inputs, ds, usable, along=along, noisy=False)
