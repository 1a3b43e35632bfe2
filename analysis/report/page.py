"""One HTML page about a store, which needs nothing beside it."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import xarray as xr

from poresweep import __version__
from poresweep.analysis.io.opening import open_store
from poresweep.analysis.io.outputs import output_path, replacing
from poresweep.analysis.media import MEANING, same_medium
from poresweep.analysis.report import notes as report_notes
from poresweep.analysis.report import tables as report_tables
from poresweep.analysis.report.notes import Progress
from poresweep.analysis.report.tables import Table, shown
from poresweep.analysis.statistics.means import finished
from poresweep.errors import AnalysisError

_LOADED_BYTES = 200e6  # a run's results are read once, and not for each figure, up to this size
_BULKY = {"cell", "avalanche", "record"}
_TABLES = ("medium", "settings", "fluid")
_KNOWN_ATTRIBUTES = {"method", "generation", "axes", "study_axes", "seed", MEANING, *_TABLES}


@dataclass
class _Section:
    """What the page says of one run."""

    name: str
    method: str
    progress: Progress
    facts: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[tuple[str, str]] = field(default_factory=list)
    agreement: list[list[str]] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """A part that can't be made is named among the warnings, and the page goes on."""
        try:
            yield
        except AnalysisError as error:
            if not any(warning.endswith(f"{error}.") for warning in self.warnings):
                self.warnings.append(f"{what}: {error}.")


def write_report(store: str | os.PathLike[str], path: str | os.PathLike[str]) -> Path:
    """Write the page for a store, a folder or a packed file, whether or not it is complete."""
    import jinja2

    target, source = output_path(path, store), Path(store).expanduser()
    tree = open_store(source)
    runs = {name: node.to_dataset() for name, node in tree.children.items()}
    study = json.loads(tree.attrs.get("study", "{}"))
    sections = [_section(source, name, runs, name in study.get("runs", ())) for name in runs]

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        name=source.resolve().name,
        sections=sections,
        study_text=tree.attrs.get("study_text", ""),
        study_keys=_flat(study),
        versions=_flat(json.loads(tree.attrs.get("versions", "{}"))),
        version=__version__,
    )
    with replacing(target) as draft:
        draft.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
    return target


def _section(store: Path, name: str, runs: Mapping[str, xr.Dataset], in_study: bool) -> _Section:
    from poresweep.analysis.report.pictures import pictures

    ds = runs[name]
    section = _Section(name, ds.attrs["method"], report_notes.progress(ds), _facts(ds))
    if not in_study:
        section.warnings.append(
            "This run is from an earlier study: the latest one doesn't have it."
        )
    with section.attempt("The results can't be read"):
        small = ds[[n for n, values in ds.data_vars.items() if _BULKY.isdisjoint(values.dims)]]
        if small.nbytes < _LOADED_BYTES:
            ds = ds.assign(small.compute().data_vars)
    with section.attempt("The checks are incomplete"):
        for warning in report_notes.warnings(store, name, ds):
            section.warnings.append(warning)
    with section.attempt("A table is missing"):
        section.tables.extend(report_tables.tables(ds))

    # A ground state is at T = 0, even if it has a T to convert pressure.
    comparable = section.method not in ("cavity", "ground-state") and "rho" in ds
    theories = _partners(ds, runs, "cavity") if comparable else {}
    for other, theory in theories.items():
        with section.attempt(f"There is no comparison with {other}"):
            rows = report_tables.agreement_rows(ds, theory) if _overlap(ds, theory) else []
            section.agreement += [[other, *row] for row in rows]
    best = max(theories.values(), key=lambda theory: _overlap(ds, theory), default=None)
    for picture in pictures(ds, best, _phases(ds, runs)):
        with section.attempt(f"A figure is missing ({picture.caption})"):
            if image := picture.rendered():
                section.pictures.append((picture.caption, image))
    return section


def _partners(ds: xr.Dataset, runs: Mapping[str, xr.Dataset], method: str) -> dict[str, xr.Dataset]:
    """The runs of a method of theory that have results for the same medium."""

    def fits(theory: xr.Dataset) -> bool:
        # The shares of cells in a sample depend on its size, and the expected ones don't.
        free = {"rewire"} if "replica" in theory.dims else {"rewire", "cells"}
        return same_medium(ds, theory, apart_from=free)

    return {
        name: run
        for name, run in runs.items()
        if run.attrs["method"] == method and fits(run) and finished(run).any()
    }


def _phases(ds: xr.Dataset, runs: Mapping[str, xr.Dataset]) -> xr.Dataset | None:
    """The run that has the special points of this run's own lines, which only theory can have."""
    for run in _partners(ds, runs, "phases").values():
        if run.attrs["solved_on"] == ds.attrs.get("solved_on"):
            return run
    return None


def _overlap(ds: xr.Dataset, theory: xr.Dataset) -> int:
    """The number of theory's points that the run has too."""
    count = 1
    for axis in set(theory.attrs["axes"]) - {"replica"}:
        count *= int(theory[axis].isin(ds[axis]).sum()) if axis in ds.attrs["axes"] else 0
    return count


def _facts(ds: xr.Dataset) -> dict[str, str]:
    def values(axis: xr.DataArray) -> str:
        listed = [shown(value) for value in axis.values.ravel().tolist()]
        if len(listed) > 6:
            return f"{len(listed):,} values from {listed[0]} to {listed[-1]}"
        return ", ".join(listed)

    def keys(table: str) -> str:
        return ", ".join(f"{key} = {value}" for key, value in _flat(json.loads(table)).items())

    facts = {"axes": "; ".join(f"{name}: {values(ds[name])}" for name in ds.attrs["axes"])}
    facts |= {name: keys(ds.attrs.get(name, "{}")) for name in _TABLES}
    facts |= {
        str(key): str(value) for key, value in ds.attrs.items() if key not in _KNOWN_ATTRIBUTES
    }
    return {name: text for name, text in facts.items() if text}


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """By dotted key."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value if isinstance(value, str) else json.dumps(value)
    return flat
