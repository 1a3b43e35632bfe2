"""All that another package needs to add a method, a medium or an observable.

The package registers its classes under the entry-point groups `poresweep.methods`,
`poresweep.media` and `poresweep.observables`, and a study then names them like poresweep's own.
"""

from typing import TYPE_CHECKING, Any

from poresweep.errors import BadKey
from poresweep.extend.medium_checks import check_medium
from poresweep.extend.method_checks import check_method
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.methods.base import Cost, Method, Pause, Slice
from poresweep.sweep.methods.observable import Observable
from poresweep.variables import Labelled, Variable

if TYPE_CHECKING:
    from poresweep.analysis.kinds.base import Kind

__all__ = [
    "BadKey",
    "Cost",
    "Kind",
    "Labelled",
    "Medium",
    "Method",
    "Observable",
    "Pause",
    "Sample",
    "Slice",
    "Variable",
    "check_medium",
    "check_method",
]

# The members that an extension may use or override, in every release. All others are internal.
_DOCUMENTED = {
    "BadKey": ("key", "problem"),
    "Cost": ("seconds", "memory", "rough"),
    "Kind": ("usable", "states", "transitions", "isosteric_heat", "warnings", "plotted"),
    "Labelled": ("name", "long_name", "labels", "units"),
    "Medium": ("rewire", "draw", "check", "cell_count", "degrees", "sample"),
    "Method": (
        *("needs", "takes_zero_temperature", "kind", "variables", "compute", "dimensions"),
        *("check", "cost", "whole_axes", "block"),
    ),
    "Observable": ("variables", "measure", "dimensions"),
    "Pause": ("fraction", "save"),
    "Sample": ("wmf", "bonds", "wff", "bond_type", "positions", "volumes", "cells", "degree"),
    "Slice": ("tasks", "whole", "medium", "sample", "random", "saved"),
    "Variable": ("name", "long_name", "units", "dims", "without"),
}


def __getattr__(name: str) -> Any:
    # Every rank imports an extension, and only one that has a `Kind` should wait for xarray.
    if name == "Kind":
        from poresweep.analysis.kinds.base import Kind

        return Kind
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
