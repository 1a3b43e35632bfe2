"""The kind of `metropolis` runs: a chain in equilibrium at each point, with its fluctuations."""

from collections.abc import Mapping

import xarray as xr

from poresweep.analysis.axes import require_variables
from poresweep.analysis.kinds.simulation import SimulationKind
from poresweep.analysis.statistics.means import finished, mean_of
from poresweep.analysis.thermodynamics import equilibrium_steps
from poresweep.analysis.thermodynamics.heat_estimates import heat_of_fluctuations
from poresweep.analysis.thermodynamics.points import Points, Steps
from poresweep.kernels.arrays import Floats

_RUN_LONGER = "Raise measure and equilibrate, and repeat the command."


class MetropolisKind(SimulationKind):
    """Means over time, each with its thermal error."""

    methods = ("metropolis",)
    marks: tuple[str, ...] = ("equilibrated", "anchor", "compressibility")
    serves: tuple[str, ...] = (*SimulationKind.serves, "finite_size")
    advice: Mapping[str, str] = {
        "loop_against_rate": "its mu doesn't move, so it has no rate",
        "critical_lines": "phase_diagram and finite_size estimate its critical points",
    }
    samples_equilibrium = True
    needed_to_integrate: tuple[str, ...] = (
        *("rho_err", "energy_err", "compressibility", "compressibility_err"),
        *("rho_energy_cov", "cell_count"),
    )

    shows_heat = True
    unusable = "Not equilibrated, and left out of means: {where}. " + _RUN_LONGER
    starts_differ = (
        "At most one of them is the equilibrium, however small its error. Inside a hysteresis "
        "loop the lower free energy tells which. Elsewhere a chain is frozen. " + _RUN_LONGER
    )

    def steps_along_mu(self, points: Points, run: Mapping[str, Floats]) -> tuple[Points, Steps]:
        return equilibrium_steps.steps_along_mu(points, run["cell_count"])

    def bias(self, ds: xr.Dataset, name: str, used: xr.DataArray) -> xr.DataArray | None:
        """Return what the compressibility misses, since chains measure ρ about their own means."""
        can_tell = {"rho_err", "cell_count", "temperature"} <= ds.variables.keys()
        if name != "compressibility" or not can_tell:
            return None
        return mean_of((ds["cell_count"] * ds["rho_err"] ** 2 / ds["temperature"]).where(used))

    def isosteric_heat(self, ds: xr.Dataset) -> xr.Dataset:
        require_variables(ds, "done", "temperature", "mu", "rho", "energy", by="isosteric_heat")
        require_variables(
            ds, "compressibility", "rho_energy_cov", "cell_count", by="isosteric_heat"
        )
        chi = ds["compressibility"].where(finished(ds))
        return heat_of_fluctuations(ds, self.usable(ds), chi, ds["rho_energy_cov"])
