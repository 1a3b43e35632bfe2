"""What all media share: strengths, rewiring, digests and ensembles, on top of a bare structure."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from poresweep.errors import InputError
from poresweep.kernels.arrays import Bools, Floats, Ints
from poresweep.kernels.samples import graphs, streams
from poresweep.kernels.samples.ensemble import CellClass, Ensemble
from poresweep.kernels.samples.laws import Constant, Law, Normal
from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.media.base import Medium
from poresweep.sweep.media.strengths import Attributes, ByDegree, CellStrengthKey, Strength, fixed
from poresweep.sweep.tables import at_key, require_known, scope_of, suggestion


class CellKind(NamedTuple):
    bonds: tuple[int, ...]  # by bond type
    faces: int = 0  # of wall


Shares = Mapping[CellKind, float]
Parts = list[tuple[Strength, Ints | slice]]  # which cells, or bonds, have each strength


@dataclass(frozen=True, eq=False)
class Structure:
    """A sample without its strengths."""

    cells: int
    bonds: Ints
    bond_type: Ints | None = None
    walls: Bools | None = None  # [direction, cell]: whether that face of the cell is solid
    positions: Floats | None = None
    volumes: Floats | None = None

    def degree(self, bond_type: int | None = None) -> Ints:
        """Each cell's number of bonds, of one type or of all."""
        everything = bond_type is None or self.bond_type is None
        bonds = self.bonds if everything else self.bonds[self.bond_type == bond_type]
        return np.bincount(bonds.ravel(), minlength=self.cells)

    def kinds(self, types: int) -> dict[CellKind, Ints]:
        """The cells of each kind."""
        faces = np.zeros(self.cells, int) if self.walls is None else self.walls.sum(axis=0)
        columns = [*map(self.degree, range(types)), faces]
        return {CellKind(row[:-1], row[-1]): cells for row, cells in groups(*columns)}

    def shares(self, types: int) -> Shares:
        return {kind: len(cells) / self.cells for kind, cells in self.kinds(types).items()}


def groups(*columns: Ints) -> Iterator[tuple[tuple[int, ...], Ints]]:
    """Each distinct row of the columns, rising, with the places where it occurs."""
    order = np.lexsort(columns[::-1])
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    for places in np.split(order, np.flatnonzero(changes) + 1):
        if len(places):
            yield tuple(int(column[places[0]]) for column in columns), places


def select(attributes: Attributes, places: Ints | slice) -> Attributes:
    return {name: values[places] for name, values in attributes.items()}


class Draws:
    """The random numbers of one sample's strengths, and the digest of all that made the sample."""

    def __init__(self, stream: int) -> None:
        self._stream = stream
        self._hash = hashlib.sha256()

    def uniform(self, name: str, count: int) -> Floats:
        # These floats are the raw bits, exactly, so they are the same on every CPU.
        u = streams.uniform(streams.key(self._stream, name), count)
        self._hash.update(u.astype("<f8", copy=False).data)
        return u

    def digest(self, cells: int, bonds: Ints) -> str:
        self._hash.update(str(cells).encode())
        self._hash.update(np.ascontiguousarray(bonds.ravel(), "<i4").data)
        return self._hash.hexdigest()[:32]


class Structured(Medium):
    """A medium that gives its structure and its expected shares of cells, and inherits the rest."""

    wmf: CellStrengthKey = fixed(0)

    @abstractmethod
    def geometry(self) -> dict[str, Any]:
        """What the structure depends on, as JSON."""

    @abstractmethod
    def stream_name(self) -> object:
        """What names a sample's random streams, beside the seed and the replica. It is for ever."""

    @abstractmethod
    def structure(self, stream: int) -> Structure:
        """One realisation, before any rewiring."""

    @abstractmethod
    def shares(self) -> Shares:
        """The expected share of every kind of cell that can occur."""

    @abstractmethod
    def bond_strengths(self) -> list[tuple[str, Strength]]:
        """The key and the strength of each bond type."""

    def cell_strength(self) -> Strength | ByDegree:
        return self.wmf

    def wall_strength(self) -> Strength:
        """That of one face."""
        return fixed(0)

    def wall_quantiles(self, u: Floats) -> Floats:
        """Those of every cell's face in one direction, from independent uniform numbers."""
        return u

    def cell_attributes(self) -> Attributes:
        return {}

    def bond_attributes(self) -> Attributes:
        return {}

    def has_volumes(self) -> bool:
        return False

    def has_positions(self) -> bool:
        return False

    def shares_vary(self) -> bool:
        return False

    def knows_expected_ensemble(self) -> bool:
        return True

    def check_sample(self) -> None:
        """Refuse nothing: most media that can be read can be drawn."""

    def check_geometry(self) -> None:
        """Raise `BadKey` for keys that don't fit together."""

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self.check_geometry()
        scope = scope_of(info)
        axes = list(scope.values)
        for name in sorted(scope.used & {*self.cell_attributes(), *self.bond_attributes()}):
            raise InputError(
                f"{name} is both an axis and an attribute in the file; rename the axis"
            )
        with at_key("wmf"):
            _check_names(self.cell_strength(), axes, ["q", *self.cell_attributes()], "cell")
            self.check_wmf()
        for key, strength in self.bond_strengths():
            with at_key(key):
                _check_names(strength, axes, list(self.bond_attributes()), "bond")
                strength.parameters(self.bond_attributes())
        with at_key("wall"):
            _check_names(self.wall_strength(), axes, [], "face")
            self.wall_strength().law()
        return self

    def check_wmf(self) -> None:
        for q in self.degrees() if self.cell_strength().free else [0]:
            self.cell_strength().at_degree(q).law()

    def meaning(self) -> dict[str, Any]:
        strength = self.cell_strength()
        degrees = self.degrees() if "q" in strength.free else [0]
        by_degree = {str(q): strength.at_degree(q).meaning() for q in degrees}
        wmf = next(iter(by_degree.values()))
        keys = [
            ("wmf", wmf if all(law == wmf for law in by_degree.values()) else by_degree, 0),
            ("wall", self.wall_strength().meaning(), 0),
            *((key, strength.meaning(), 1) for key, strength in self.bond_strengths()),
            ("rewire", self.rewire, False),
            ("reading", ", ".join(sorted(self.departures())), ""),
        ]
        return self.geometry() | {key: value for key, value, default in keys if value != default}

    def degrees(self) -> list[int]:
        return list(self._degrees)

    @cached_property
    def _degrees(self) -> list[int]:
        return sorted({sum(kind.bonds) for kind in self.shares()})

    def mean_degree(self) -> float:
        return sum(share * sum(kind.bonds) for kind, share in self.shares().items())

    def ensemble(self) -> Ensemble:
        return self._ensemble

    @cached_property
    def _ensemble(self) -> Ensemble:
        return self._ensemble_of(self.shares())

    def ensemble_by_volume(self) -> Ensemble:
        """The ensemble with each cell counted by its volume, for averages over the pore space."""
        return self.ensemble()

    def sample_ensemble(self, seed: int, replica: int) -> Ensemble:
        structure = self.structure(self._stream(seed, replica))
        return self._ensemble_of(structure.shares(len(self.bond_strengths())))

    def sample(self, seed: int, replica: int) -> Sample:
        self.check_sample()
        stream = self._stream(seed, replica)
        structure, draws = self.structure(stream), Draws(stream)
        wmf = self._draw_wmf(structure, draws) + self._draw_walls(structure, draws)
        wff = self._draw_wff(structure, draws)
        bonds = structure.bonds
        if self.rewire:
            bonds = graphs.rewired(bonds, structure.bond_type, streams.key(stream, "rewire"))
        digest = draws.digest(structure.cells, bonds)
        return Sample(
            wmf, bonds, wff, structure.bond_type, structure.positions, structure.volumes, digest
        )

    def _stream(self, seed: int, replica: int) -> int:
        # No strength is in the name: a sweep over one keeps the network and the random numbers.
        return streams.key("sample", seed, replica, self.stream_name())

    def _draw_wmf(self, structure: Structure, draws: Draws) -> Floats:
        wmf = self.cell_strength()
        parts: Parts = [(wmf, slice(None))] if isinstance(wmf, Strength) else []
        if "q" in wmf.free:
            parts = [(wmf.at_degree(q), cells) for (q,), cells in groups(structure.degree())]
        return _draw("wmf", parts, structure.cells, self.cell_attributes(), draws)

    def _draw_walls(self, structure: Structure, draws: Draws) -> Floats | float:
        """Each cell's sum over its solid faces, which are independent."""
        law = self.wall_strength().law()
        if structure.walls is None:
            return 0.0
        if isinstance(law, Constant):
            return np.asarray(structure.walls.sum(axis=0) * law.value)
        total = np.zeros(structure.cells)
        for direction, is_solid in enumerate(structure.walls):
            u = self.wall_quantiles(draws.uniform(f"wall {direction}", structure.cells))
            total[is_solid] += law.quantile(u[is_solid])
        return total

    def _draw_wff(self, structure: Structure, draws: Draws) -> Floats:
        types = structure.bond_type
        parts: Parts = [
            (strength, slice(None) if types is None else np.flatnonzero(types == kind))
            for kind, (_, strength) in enumerate(self.bond_strengths())
        ]
        return _draw("wff", parts, len(structure.bonds), self.bond_attributes(), draws)

    def _ensemble_of(self, shares: Shares) -> Ensemble:
        wall = self.wall_strength().law()
        classes = (
            CellClass(
                share,
                kind.bonds,
                _summed(
                    [self.cell_strength().at_degree(sum(kind.bonds)).law(), *[wall] * kind.faces]
                ),
            )
            for kind, share in sorted(shares.items())
        )
        return Ensemble(tuple(classes), tuple(wff.law() for _, wff in self.bond_strengths()))


def _draw(
    name: str,
    parts: Parts,
    count: int,
    attributes: Attributes,
    draws: Draws,
) -> Floats:
    """One strength for each cell or bond, from the law of its part and its own random number."""
    is_random = any(strength.is_random() for strength, _ in parts)
    values = draws.uniform(name, count) if is_random else np.empty(count)
    for strength, places in parts:
        values[places] = strength.draw(values[places], select(attributes, places))
    return values


def _summed(terms: list[Law]) -> tuple[Law, ...]:
    """The same sum in fewer terms: constants and normal laws make one."""
    simple = [term for term in terms if isinstance(term, Constant | Normal)]
    others = [term for term in terms if not isinstance(term, Constant | Normal)]
    mean = float(sum(term.expectation() for term in simple))
    width = sum(term.width**2 for term in simple if isinstance(term, Normal)) ** 0.5
    if width:
        return (Normal(mean, width), *others)
    return (Constant(mean), *others) if mean or not others else tuple(others)


def _check_names(
    strength: Strength | ByDegree, axes: list[str], attributes: list[str], owner: str
) -> None:
    for formula in strength.formulae:
        text = formula.expression.text
        for name in sorted(formula.free - set(attributes)):
            if name == "q":
                raise InputError(
                    f'"{text}" uses q, but a {owner} has no degree; only wmf may use q'
                )
            if set(attributes) - {"q"}:
                raise InputError(
                    f'"{text}" uses {name}, which is neither in [axes] nor a number that the file '
                    f"gives for every {owner}; {suggestion(name, [*attributes, *axes])}"
                )
            require_known(formula.expression, [*axes, *attributes])
