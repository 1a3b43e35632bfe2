"""The kinds of run: the only place in the analysis that asks what a run is."""

import xarray as xr

from poresweep import registry
from poresweep.analysis.kinds.cavity import CavityKind
from poresweep.analysis.kinds.general import General
from poresweep.analysis.kinds.metropolis import MetropolisKind
from poresweep.analysis.kinds.phases import PhasesKind
from poresweep.analysis.kinds.ramp import RampKind
from poresweep.analysis.statistics.means import finished
from poresweep.errors import AnalysisError

KINDS = (CavityKind(), PhasesKind(), RampKind(), MetropolisKind())


def kind_of(ds: xr.Dataset) -> General:
    """Return the kind of a run."""
    if registry.method_package(ds.attrs):
        return General()
    for kind in KINDS:
        if ds.attrs.get("method") in kind.methods:
            return kind
    for kind in KINDS:
        if any(mark in ds.variables or mark in ds.dims for mark in kind.marks):
            return kind
    return General()


def usable(ds: xr.Dataset) -> xr.DataArray:
    """Return which points are done, and may enter a mean."""
    return kind_of(ds).usable(ds)


def unsettled(ds: xr.Dataset) -> xr.DataArray:
    """Return which points are done, but may not enter a mean."""
    return finished(ds) & ~usable(ds)


def refusal(ds: xr.Dataset, *, by: str, takes: str) -> AnalysisError:
    """Return the error with which the function `by` turns down a run."""
    run = f"this is a {ds.attrs['method']} run" if "method" in ds.attrs else "this dataset is none"
    return AnalysisError(f"{by} takes {takes}, and {run}")
