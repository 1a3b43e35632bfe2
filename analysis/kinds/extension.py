"""The kind of a run that an extension's method made, which may have a `Kind` of its own."""

import logging
import traceback
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import xarray as xr

from poresweep import registry, roles
from poresweep.analysis.kinds.base import Kind, results_of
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
        if self.overrides("transitions"):
            self.serves += ("transitions", "phase_diagram")
        if self.overrides("isosteric_heat"):
            self.serves += ("isosteric_heat",)
            self.shows_heat = True

    def usable(self, ds: xr.Dataset) -> xr.DataArray:
        found = self._ask("usable", ds)
        if not (isinstance(found, xr.DataArray) and set(found.dims) <= set(ds["done"].dims)):
            raise self._fault("usable", "must return a DataArray along the run's axes alone")
        # A point that is not done is never usable, and each of the run's axes must be there.
        return (ds["done"] == 1) & (found == 1)

    def states(self, ds: xr.Dataset) -> xr.Dataset:
        return self._dataset("states", ds, ["rho"])

    def has_transitions(self, ds: xr.Dataset) -> bool:
        return "transitions" in self.serves and roles.MU.dim(ds) is not None

    def transitions(self, ds: xr.Dataset) -> xr.Dataset:
        names = [variable.name for variable in COEXISTENCE]
        return self._means("transitions", ds, [*names, "transition"]).assign_attrs(ds.attrs)

    def isosteric_heat(self, ds: xr.Dataset) -> xr.Dataset:
        return self._means("isosteric_heat", ds, [HEAT.name, f"{HEAT.name}_err"])

    def warnings(self, ds: xr.Dataset) -> Iterable[str]:
        yield from self.misspelt(ds)
        yield from self._texts("warnings", ds)

    def plotted(self, ds: xr.Dataset) -> Iterable[str]:
        return [name for name in self._texts("plotted", ds) if name in ds.data_vars]

    def misspelt(self, ds: xr.Dataset) -> list[str]:
        """Return a sentence for each name in `plotted` that is no result of the run."""
        fix = f"choose from {', '.join(results_of(ds))}"
        return [
            str(self._fault("plotted", f"names {name}, which is no result of this run; {fix}."))
            for name in self._texts("plotted", ds)
            if name not in ds.data_vars
        ]

    def overrides(self, member: str) -> bool:
        """Return whether the extension's kind has its own version of a member of `Kind`."""
        return getattr(type(self._own), member) is not getattr(Kind, member)

    def _ask(self, member: str, ds: xr.Dataset) -> object:
        """Call a member. Whatever it raises becomes an `AnalysisError`, which a report survives."""
        try:
            found = getattr(self._own, member)(ds)
            return list(found) if isinstance(found, Iterator) else found
        except AnalysisError:
            raise
        except Exception as error:  # an extension's code may raise anything
            raise self._fault(member, f"raised {_described(error, ds)}") from error

    def _texts(self, member: str, ds: xr.Dataset) -> list[str]:
        found = self._ask(member, ds)
        if isinstance(found, Iterable) and not isinstance(found, str):
            texts = list(found)
            if all(isinstance(text, str) for text in texts):
                return texts
        raise self._fault(member, "must return a list of strings, even of one or none")

    def _dataset(self, member: str, ds: xr.Dataset, names: list[str]) -> xr.Dataset:
        """Return what a member gives, if that is a Dataset with these variables and dimensions."""
        found = self._ask(member, ds)
        if isinstance(found, xr.Dataset) and set(names) <= {*found.variables, *found.dims}:
            return found
        raise self._fault(member, f"must return a Dataset with {', '.join(names)}")

    def _means(self, member: str, ds: xr.Dataset, names: list[str]) -> xr.Dataset:
        found = self._dataset(member, ds, names)
        if roles.REPLICA.dim(found[names[0]]):
            raise self._fault(member, "must return means over the replicas")
        return found

    def _fault(self, member: str, problem: str) -> AnalysisError:
        return AnalysisError(f"{type(self._own).__name__}.{member} {problem}")


def _described(error: Exception, ds: xr.Dataset) -> str:
    """Return one line on an exception from a member of a kind, with the line that it came from."""
    _, *frames = traceback.extract_tb(error.__traceback__)  # the first is that of the caller
    where = f" ({Path(frames[0].filename).name}:{frames[0].lineno})" if frames else ""
    if not isinstance(error, KeyError):
        return f"{type(error).__name__}: {error}".splitlines()[0] + where
    # xarray goes on to list some of the variables, which differ from one call to the next.
    missing = str(error.args[0] if error.args else "").partition(". ")[0]
    hint = f"; a run calls T {roles.T.stored}" if "'T'" in missing and roles.T.is_in(ds) else ""
    return f"KeyError: {missing}{where}{hint}"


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
