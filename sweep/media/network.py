"""`network`: a user's pore network, from a file."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import StrictStr

from poresweep.errors import BadKey, Unsettled
from poresweep.kernels.arrays import Floats, Ints
from poresweep.kernels.samples.ensemble import CellClass, Ensemble
from poresweep.sweep.limits import check_size
from poresweep.sweep.media.keys import FileName, reading_file
from poresweep.sweep.media.strengths import (
    Attributes,
    ByDegree,
    Strength,
    StrengthKey,
    attribute,
    fixed,
)
from poresweep.sweep.media.structured import CellKind, Shares, Structure, Structured, select
from poresweep.sweep.readers.input_file import InputFile
from poresweep.sweep.readers.networks import NetworkReading, read_network
from poresweep.sweep.readers.networks.choices import Format, NetworkKeys
from poresweep.sweep.readers.networks.pores import TYPE_NAMES, PoreNetwork, Properties
from poresweep.sweep.tables import Flag, Scope, at_key

VOLUMES = ("volume", "region_volume")
_TOLD_ELSEWHERE = ("wff", "weight", "entry", *TYPE_NAMES)  # attributes of bonds, in the log


class Network(Structured):
    """A column `wmf` or `wff` of the file is the default of that key."""

    file: FileName
    format: Format | None = None
    cell_file: FileName | None = None
    header: Flag | None = None
    columns: tuple[StrictStr, ...] | None = None
    variable: StrictStr | None = None
    wff: StrengthKey = fixed(1)

    _reading: NetworkReading

    def model_post_init(self, scope: Scope) -> None:
        with at_key("cell_file"):
            cell_file = scope.once(InputFile.at, self.cell_file) if self.cell_file else None
        keys = NetworkKeys(self.header, self.columns, self.variable)
        with reading_file():
            self._reading = scope.once(read_network, self.file, self.format, cell_file, keys)

    @property
    def pores(self) -> PoreNetwork:
        return self._reading.network

    def check_geometry(self) -> None:
        check_size("file", self.pores.cells, len(self.pores.bonds))
        for key, strength, properties in (
            ("wmf", self.cell_strength(), self.pores.of_cells),
            ("wff", self._bond_strength(), self.pores.of_bonds),
        ):
            for name in sorted(strength.free & properties.faults.keys() - {"q"}):
                problem = f"can't use {name} from the file: {properties.faults[name]}"
                if key in self.model_fields_set:
                    raise BadKey(key, problem)
                raise Unsettled(key, f"{problem}. Mend the file, or give {key} in the study")
            if key not in self.model_fields_set and key not in strength.free:
                self._refuse_stray(key, properties)

    def _refuse_stray(self, key: str, own: Properties) -> None:
        """A strength that the file seems to give must not be passed over for the default."""
        owner, default = ("cells", 0) if key == "wmf" else ("bonds", 1)
        for name in own.numbers:
            if name.replace("_", "") == key:
                sign = f"{self.file.name} gives its {owner} {name}, and no {key}"
                raise Unsettled(key, f'{sign}. Give {key} = "{name}", or {key} = {default}')
        other = self.pores.of_bonds if key == "wmf" else self.pores.of_cells
        if key in other.numbers:
            raise Unsettled(
                key,
                f"{self.file.name} has {key}, but not for its {owner}. Move it there, or give "
                f"{key} in the study, such as {key} = {default}",
            )

    def check_wmf(self) -> None:
        for kind, cells in _kinds(self.pores).items():
            self._wmf_of(kind).parameters(self._attributes_of(cells))

    def cell_count(self) -> int:
        return self.pores.cells

    def has_volumes(self) -> bool:
        return self._volumes() is not None

    def has_positions(self) -> bool:
        return {"x", "y"} <= self.pores.of_cells.numbers.keys() and (
            "z" not in self.pores.of_cells.faults
        )

    def geometry(self) -> dict[str, Any]:
        return {part: f"sha256:{file.sha256}" for part, file in self._reading.files.items()}

    def departures(self) -> dict[str, str]:
        pores, _, choices, plain = self._reading
        if plain is pores:
            return {}
        of_cells = tuple(sorted(self.cell_strength().free - {"q"}))
        of_bonds = tuple(sorted(self._bond_strength().free))
        digest = _digest(pores, of_cells, of_bonds)
        if plain and self._takes_the_same(plain) and _digest(plain, of_cells, of_bonds) == digest:
            return {}
        return {digest: f"in {self.file.name}, {'; '.join(choices)}"}

    def _takes_the_same(self, plain: PoreNetwork) -> bool:
        """Whether the plain reading gives `wmf` and `wff` the same defaults."""
        return all(
            self._is_from_file(key, ours) == self._is_from_file(key, theirs)
            for key, ours, theirs in (
                ("wmf", self.pores.of_cells, plain.of_cells),
                ("wff", self.pores.of_bonds, plain.of_bonds),
            )
        )

    def stream_name(self) -> object:
        # Not the file's hash: one network gives one sample, however it was saved.
        return ["network", self.pores.cells, len(self.pores.bonds)]

    def structure(self, stream: int) -> Structure:
        pores, positions = self.pores, None
        if self.has_positions():
            flat = np.zeros(pores.cells)
            positions = np.column_stack([pores.of_cells.numbers.get(axis, flat) for axis in "xyz"])
        bonds = pores.bonds.copy()  # the reading is shared
        return Structure(pores.cells, bonds, pores.bond_type, None, positions, self._volumes())

    def shares(self) -> Shares:
        return {kind: len(cells) / self.pores.cells for kind, cells in _kinds(self.pores).items()}

    def cell_strength(self) -> Strength | ByDegree:
        return attribute("wmf") if self._is_from_file("wmf", self.pores.of_cells) else self.wmf

    def bond_strengths(self) -> list[tuple[str, Strength]]:
        return [("wff", self._bond_strength())] * (len(self.pores.type_names) or 1)

    def cell_attributes(self) -> Attributes:
        return {name: row for name, row in self.pores.of_cells.numbers.items() if name != "q"}

    def bond_attributes(self) -> Attributes:
        return self.pores.of_bonds.numbers

    def ensemble(self) -> Ensemble:
        """Each kind of cell, and each type of bond, has the law of its own members' strengths."""
        return self._ensemble_with(np.ones(self.pores.cells))

    def ensemble_by_volume(self) -> Ensemble:
        if (volumes := self._volumes()) is None:
            return self.ensemble()
        # No kind of cell may vanish: a type of bond could go with it.
        return self._ensemble_with(np.maximum(volumes / volumes.max(), 1e-30))

    def _ensemble_with(self, chances: Floats) -> Ensemble:
        pores, wff = self.pores, self._bond_strength()
        classes = tuple(
            CellClass(
                float(chances[cells].sum() / chances.sum()),
                kind.bonds,
                (self._wmf_of(kind).law_over(self._attributes_of(cells), chances[cells]),),
            )
            for kind, cells in _kinds(pores).items()
        )
        types: list[Ints | slice] = [
            np.flatnonzero(pores.bond_type == kind) for kind in range(len(pores.type_names))
        ]
        laws = (
            wff.law_over(select(self.bond_attributes(), bonds)) for bonds in types or [slice(None)]
        )
        return Ensemble(classes, tuple(laws))

    def sample_ensemble(self, seed: int, replica: int) -> Ensemble:
        return self.ensemble()

    def remarks(self) -> list[str]:
        pores = self.pores
        isolated = sum(len(cells) for kind, cells in _kinds(pores).items() if not any(kind.bonds))
        lines = [f"{pores.cells:,} cells ({isolated:,} isolated) and {len(pores.bonds):,} bonds"]
        if pores.type_names:
            lines.append(f"bond types: {', '.join(pores.type_names)}")
        lines += [*self._reading.choices, *pores.remarks]
        for key, strength, properties, names in (
            ("wmf", self.cell_strength(), pores.of_cells, ["wmf"]),
            ("wff", self._bond_strength(), pores.of_bonds, ["wff", "weight"]),
        ):
            unused = [name for name in names if name in properties.numbers.keys() - strength.free]
            lines += [f'its column {name} is not used; {key} = "{name}" would' for name in unused]
        lines += self._unused_attributes()
        faults = pores.of_cells.faults
        if not self.has_volumes():
            for name in (
                name for name in VOLUMES if name in faults or name in self.cell_attributes()
            ):
                fault = faults.get(name, "they must be at least 0, and not all 0")
                lines.append(f"its volumes are not used, so there is no loading: {fault}")
        return [f"{self.file.name}: {line}" for line in lines]

    def _unused_attributes(self) -> list[str]:
        lines = []
        for owner, properties, used in (
            ("cells", self.pores.of_cells, {*self.cell_strength().free, *VOLUMES, *"xyz", "wmf"}),
            ("bonds", self.pores.of_bonds, {*self._bond_strength().free, *_TOLD_ELSEWHERE}),
        ):
            if names := [n for n in properties.numbers if n.removesuffix("_0") not in used]:
                more = f" and {len(names) - 10} more" if names[10:] else ""
                lines.append(f"not used, of its {owner}: {', '.join(names[:10])}{more}")
        return lines

    def _is_from_file(self, key: str, properties: Properties) -> bool:
        is_there = key in properties.numbers or key in properties.faults
        return is_there and key not in self.model_fields_set

    def _bond_strength(self) -> Strength:
        return attribute("wff") if self._is_from_file("wff", self.pores.of_bonds) else self.wff

    def _wmf_of(self, kind: CellKind) -> Strength:
        return self.cell_strength().at_degree(sum(kind.bonds))

    def _attributes_of(self, cells: Ints) -> Attributes:
        used = self.cell_strength().free
        return select({k: row for k, row in self.cell_attributes().items() if k in used}, cells)

    def _volumes(self) -> Floats | None:
        name = _volumes_in(self.pores)
        return self.pores.of_cells.numbers[name] if name else None


@lru_cache(maxsize=8)
def _volumes_in(pores: PoreNetwork) -> str:
    """The name of the cells' volumes, if they can be used."""
    numbers = pores.of_cells.numbers
    name = next((name for name in VOLUMES if name in numbers), "")
    return name if name and numbers[name].min() >= 0 < numbers[name].max() else ""


@lru_cache(maxsize=16)
def _digest(pores: PoreNetwork, of_cells: tuple[str, ...], of_bonds: tuple[str, ...]) -> str:
    """That of all in a network that its results depend on."""
    return pores.digest([*of_cells, _volumes_in(pores)], of_bonds)


@lru_cache(maxsize=8)
def _kinds(pores: PoreNetwork) -> dict[CellKind, Ints]:
    return Structure(pores.cells, pores.bonds, pores.bond_type).kinds(len(pores.type_names) or 1)
