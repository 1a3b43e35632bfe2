"""The kind of `cavity` runs."""

import xarray as xr

from poresweep.analysis.kinds.general import General


class CavityKind(General):
    methods = ("cavity",)
    marks = ("branch_rho", "stable_branch", "transition_mu")

    def has_branches(self, ds: xr.Dataset) -> bool:
        return "branch_rho" in ds
