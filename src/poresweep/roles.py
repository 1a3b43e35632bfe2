"""The four axes that have a meaning of their own: T, μ, the start and the replica.

An axis has up to three names. A study may spell T as `T`, `temperature` or `beta`. A method always
sees `T`. A store calls it `temperature`, since to xarray `rho.T` is the transpose. Any other axis
is the user's own, and has one name everywhere.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from poresweep.variables import ENERGY_UNIT, Variable

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Role:
    """An axis with a meaning of its own, and all of its names."""

    name: str  # what a method and an expression call it
    spellings: tuple[str, ...]  # its keys under [axes]; none if it is the method that adds it
    stored_as: tuple[Variable, ...]  # the coordinates that can be the axis itself in a store
    derived: tuple[Variable, ...] = ()  # further coordinates along it

    @property
    def stored(self) -> str:
        """The name of its coordinate in the model's units, which every run that uses it has."""
        return self.stored_as[0].name

    @property
    def stored_names(self) -> tuple[str, ...]:
        """The names that the axis itself can have in a store."""
        return tuple(coordinate.name for coordinate in self.stored_as)

    @property
    def coordinates(self) -> tuple[Variable, ...]:
        """All coordinates that give its values, in one unit or another."""
        return self.stored_as + self.derived

    def is_in(self, ds: "xr.Dataset | xr.DataArray") -> bool:
        """Return whether a dataset has this axis, as a dimension or as a constant."""
        return self.stored in ds.coords or self.dim(ds) is not None

    def dim(self, ds: "xr.Dataset | xr.DataArray") -> str | None:
        """Return its dimension in a dataset, or None if it is a constant or absent."""
        for name in self.stored_names:
            if name in ds.dims:
                return name
        return None

    def dims(self, ds: "xr.Dataset | xr.DataArray") -> list[str]:
        """Return its dimension as a list to reduce over, which is empty if it has none."""
        dim = self.dim(ds)
        return [] if dim is None else [dim]

    def size(self, ds: "xr.Dataset | xr.DataArray") -> int:
        """Return the number of its values in a dataset: 1 if it is a constant or absent."""
        dim = self.dim(ds)
        return 1 if dim is None else ds.sizes[dim]

    def of(self, ds: "xr.Dataset | xr.DataArray") -> "xr.DataArray":
        """Return its values in the model's units. Along a pressure axis, μ varies with T too."""
        return ds[self.stored]


TEMPERATURE = Variable("temperature", "temperature", ENERGY_UNIT)
BETA = Variable("beta", "inverse temperature", f"1/{ENERGY_UNIT}")
KELVIN = Variable("kelvin", "temperature", "K")
CHEMICAL_POTENTIAL = Variable("mu", "chemical potential", ENERGY_UNIT)
PRESSURE = Variable("pressure", "relative pressure p/p0")

T = Role("T", ("T", "temperature", "beta"), (TEMPERATURE,), derived=(BETA, KELVIN))
MU = Role("mu", ("mu", "pressure"), (CHEMICAL_POTENTIAL, PRESSURE))
START = Role("start", (), (Variable("start", "state that the cells start from"),))
REPLICA = Role("replica", (), (Variable("replica", "sample of the disorder and the noise"),))

ROLES = (T, MU, START, REPLICA)
BY_SPELLING = {spelling: role for role in ROLES for spelling in role.spellings}
BY_COORDINATE = {coordinate.name: role for role in ROLES for coordinate in role.coordinates}
COORDINATES = {coordinate.name: coordinate for role in ROLES for coordinate in role.coordinates}


def seen_name(key: str) -> str:
    """Return what a method calls the axis that a study, or a store, calls `key`."""
    return BY_SPELLING[key].name if key in BY_SPELLING else key


def stored_name(name: str) -> str:
    """Return what a store calls an axis. A pressure axis keeps that name."""
    return T.stored if name == T.name else name


def coordinate(name: str) -> Variable:
    """Return the declaration of a coordinate in a store. A user's own axis has only its name."""
    return COORDINATES.get(name, Variable(name, name))


def is_users_own(name: str) -> bool:
    """Return whether an axis of this name, in a study or a store, has no role."""
    return name not in BY_SPELLING and name not in BY_COORDINATE
