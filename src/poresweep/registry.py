"""The methods, media and observables that other packages add through entry points.

Finding an extension reads only the packages' metadata. Its code is imported when a study names it,
so a broken package stops no other study. Nothing here imports `poresweep.sweep`, so the analysis
can ask too.
"""

import json
import pkgutil
import platform
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

from poresweep.errors import InputError, PoresweepError
from poresweep.store_format import ExtensionRecord, GroupAttribute


@dataclass(frozen=True)
class Group:
    """One of the entry-point groups."""

    name: str
    base: str  # the location of the class from which its members derive
    # The names that poresweep had, or had announced, when packages could first add their own. Never
    # add to them: a name that comes later yields to an extension that has it, so that a study which
    # meant the extension keeps its meaning.
    reserved: tuple[str, ...]


GROUPS = {
    "method": Group(
        "poresweep.methods",
        "poresweep.sweep.methods.base:Method",
        (
            *("bethe", "cavity", "equilibrium", "ground-state", "heat-bath", "mean-field"),
            *("metropolis", "phases", "ramp"),
        ),
    ),
    "medium": Group(
        "poresweep.media",
        "poresweep.sweep.media.base:Medium",
        ("gaussian-field", "lattice", "network", "pore", "random-graph", "sba15", "voxels"),
    ),
    "observable": Group(
        "poresweep.observables",
        "poresweep.sweep.methods.observable:Observable",
        ("clusters", "histogram", "structure-factor", "trace"),
    ),
}


@dataclass(frozen=True)
class Extension:
    """A class that another package has registered."""

    role: str  # a key of GROUPS
    name: str  # by which a study names it
    package: str
    version: str
    location: str  # as "module:Class"

    def __str__(self) -> str:
        return f'the {self.role} "{self.name}" of the package {self.package} {self.version}'

    def load(self) -> Any:
        """Import the class and return it, or raise `InputError` if it can't serve."""
        try:
            found = pkgutil.resolve_name(self.location)
        except (Exception, SystemExit) as error:  # a module's own code may raise anything
            module = self.location.partition(":")[0]
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise InputError(
                f"{self} can't be loaded from {self.location} ({cause}); mend or reinstall the "
                f'package: python -c "import {module}" shows an error in full'
            ) from None
        base = pkgutil.resolve_name(GROUPS[self.role].base)
        if base not in getattr(found, "__mro__", ()):
            raise InputError(
                f"{self} is {self.location}, which is not a subclass of "
                f"poresweep.extend.{base.__name__}; mend the class or the package's entry point"
            )
        if fault := found.definition_fault():
            raise InputError(f"{self} can't be used; in {self.location}, {fault}")
        return found

    def require_here(self) -> None:
        """Raise `PoresweepError` unless this process has the version that read the study."""
        host = platform.node()
        fix = "give every rank the same Python environment, and repeat the command"
        here = [found for found in installed(self.role) if found.package == self.package]
        if not here:
            raise PoresweepError(f"{self} is not installed for a rank on {host}; {fix}")
        if self not in here:
            raise PoresweepError(
                f"the study uses {self}, but a rank on {host} has version {here[0].version}; {fix}"
            )
        try:
            self.load()
        except InputError as error:
            raise PoresweepError(f"for a rank on {host}, {error}") from None


def installed(role: str) -> list[Extension]:
    """Return the extensions of one role, such as "method", that this Python can see."""
    changed_at = tuple(map(_changed_at, sys.path))
    return [found for found in _scan(tuple(sys.path), changed_at) if found.role == role]


def names(role: str, own: Iterable[str]) -> list[str]:
    """Return all that a study can name: poresweep's own names, and then the extensions'."""
    return list(dict.fromkeys([*own, *sorted(found.name for found in installed(role))]))


def find(role: str, name: str) -> Extension | None:
    """Return the extension that has a name, or None. Raise `InputError` if the name is disputed."""
    claims = [found for found in installed(role) if found.name == name]
    if not claims:
        return None
    packages = " and ".join(sorted(found.package for found in claims))
    if name in GROUPS[role].reserved:
        raise InputError(
            f'"{name}" is the name of one of poresweep\'s own, but is also registered as a {role} '
            f"by {packages}; rename it in that package's entry points, or uninstall the package"
        )
    if len(claims) > 1:
        raise InputError(
            f'the packages {packages} each register the {role} "{name}"; uninstall all but one, '
            "or rename it in their entry points"
        )
    return claims[0]


def resolve(role: str, name: str, own: Mapping[str, str]) -> Any:
    """Return the class that a study means by one of `names`. `own` has poresweep's locations."""
    extension = find(role, name)
    return extension.load() if extension else pkgutil.resolve_name(own[name])


def run_attributes(extensions: Iterable[Extension]) -> dict[str, Any]:
    """Return what a run's attributes record of its extensions, which is nothing if it has none."""
    records = [
        ExtensionRecord(role=each.role, name=each.name, package=each.package, version=each.version)
        for each in extensions
    ]
    return {GroupAttribute.EXTENSIONS: json.dumps(records)} if records else {}


def method_package(attributes: Mapping[str, Any]) -> str | None:
    """Return the package whose method made a stored run, or None if the method is poresweep's."""
    for record in json.loads(attributes.get(GroupAttribute.EXTENSIONS, "[]")):
        if record["role"] == "method":
            return str(record["package"])
    return None


def kind_of(attributes: Mapping[str, Any]) -> type | None:
    """Return the `Kind` that the method of a stored run names, if an extension made the run.

    It is None if the method names none, or if its package is not installed. A package that is
    installed but broken raises `InputError`. Only installed entry points are ever imported: a
    store can't name code to run.
    """
    package = method_package(attributes)
    if package is None:
        return None
    for extension in installed("method"):
        if (extension.name, extension.package) == (attributes.get("method"), package):
            kind: type | None = extension.load().kind
            return kind
    return None


def _changed_at(folder: str) -> int | None:
    try:
        return Path(folder).stat().st_mtime_ns
    except OSError:
        return None


@lru_cache(maxsize=1)
def _scan(path: tuple[str, ...], changed_at: object) -> tuple[Extension, ...]:
    """Return the extensions on a search path. As for an import, a package's first copy wins.

    The folders' times only renew the cache, so that a notebook finds a newly installed package.
    """
    by_package: dict[str, list[Extension]] = {}
    for distribution in metadata.distributions(path=list(path)):
        try:
            # Parsing every package's entry points would take several times as long as this test.
            if "[poresweep." in (distribution.read_text("entry_points.txt") or ""):
                package = re.sub(r"[-_.]+", "-", distribution.name).lower()
                by_package.setdefault(package, list(_extensions_of(distribution, package)))
        except (OSError, KeyError, TypeError, ValueError):
            continue  # One package's damaged metadata must not stop every study.
    return tuple(extension for found in by_package.values() for extension in found)


def _extensions_of(distribution: metadata.Distribution, package: str) -> Iterator[Extension]:
    for role, group in GROUPS.items():
        for entry in distribution.entry_points.select(group=group.name):
            yield Extension(role, entry.name, package, distribution.version, entry.value)
