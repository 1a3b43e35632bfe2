"""The kind of a run that an extension's method made, which may have a `Kind` of its own."""

import logging
from collections.abc import Iterable
from functools import cache

import xarray as xr

from poresweep import registry, roles
from poresweep.analysis.kinds.base import Kind
from poresweep.analysis.kinds.general import GeneralKind
from poresweep.errors import AnalysisError, InputError
from poresweep.variables.analysis import COEXISTENCE, HEAT

log = logging.getLogger(__name__)


class ExtensionKind(GeneralKind):
    """The general kind, with the answers of an extension's `Kind`.

    It holds that kind and doesn't derive from it, so that an author's own names can't clash with
    the members that are not public.
    """

    def __init__(self, own: Kind) -> None:
        self._own = own
        if type(own).transitions is not Kind.transitions:
            self.serves += ("transitions", "phase_diagram")
        if type(own).isosteric_heat is not Kind.isosteric_heat:
            self.serves += ("isosteric_heat",)
            self.shows_heat = True

    def usable(self, ds: xr.Dataset) -> xr.DataArray:
        # A point that is not done is never usable, and each of the run's axes must be there.
        return (ds["done"] == 1) & (self._own.usable(ds) == 1)

    def states(self, ds: xr.Dataset) -> xr.Dataset:
        return self._checked("states", self._own.states(ds), ["rho"])

    def has_transitions(self, ds: xr.Dataset) -> bool:
        return "transitions" in self.serves and roles.MU.dim(ds) is not None

    def transitions(self, ds: xr.Dataset) -> xr.Dataset:
        names = [variable.name for variable in COEXISTENCE]
        found = self._checked("transitions", self._own.transitions(ds), [*names, "transition"])
        return found.assign_attrs(ds.attrs)

    def isosteric_heat(self, ds: xr.Dataset) -> xr.Dataset:
        names = [HEAT.name, f"{HEAT.name}_err"]
        return self._checked("isosteric_heat", self._own.isosteric_heat(ds), names)

    def warnings(self, ds: xr.Dataset) -> Iterable[str]:
        return self._own.warnings(ds)

    def plotted(self, ds: xr.Dataset) -> Iterable[str]:
        return [name for name in self._own.plotted(ds) if name in ds]

    def _checked(self, member: str, found: object, names: list[str]) -> xr.Dataset:
        """Return what a member gave, if that is a Dataset with these variables and dimensions."""
        if isinstance(found, xr.Dataset) and set(names) <= {*found.variables, *found.dims}:
            return found
        raise AnalysisError(
            f"{type(self._own).__name__}.{member} must return a Dataset with {', '.join(names)}"
        )


def kind_of_extension(ds: xr.Dataset) -> GeneralKind:
    """Return the kind that a run's method names, or the general one if that can't be had."""
    try:
        named = registry.kind_of(ds.attrs)
    except InputError as error:
        _warn_once(f"The run is analysed from its variables alone, since {error}.")
        return GeneralKind()
    if named is None:
        return GeneralKind()
    if not (isinstance(named, type) and issubclass(named, Kind)):
        raise AnalysisError(
            f"the method {ds.attrs['method']} has kind = {named!r}, which must be a subclass of "
            "poresweep.extend.Kind"
        )
    return ExtensionKind(named())


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)
