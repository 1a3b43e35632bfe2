"""How a result, and a dimension that is no axis, are declared."""

from collections.abc import Container
from dataclasses import dataclass, field, replace

ENERGY_UNIT = "wff"  # strengths, T and mu share one unit, in which wff is 1 by default


@dataclass(frozen=True)
class Variable:
    """A result, which is stored as float64.

    One task's array has the method's whole axes, in the method's order and less those in
    `without`, and then `dims`. A whole axis counts even where it is a constant.
    """

    name: str
    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    note: str = field(default="", compare=False, kw_only=True)  # for the manual; it isn't stored

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of its array, in a store or a dataset."""
        return {"long_name": self.long_name, "units": self.units}

    def by(self, *dims: str, prefix: str = "", of: str = "") -> "Variable":
        """Return the same quantity along further dimensions, which come before its own."""
        long_name = f"{self.long_name} {of}".strip()
        return replace(self, name=prefix + self.name, long_name=long_name, dims=dims + self.dims)


@dataclass(frozen=True)
class Labelled:
    """A dimension with a coordinate. A task's arrays have one entry for each of these labels."""

    name: str
    long_name: str
    labels: tuple[float, ...] | tuple[int, ...] | tuple[str, ...]
    units: str = "1"


@dataclass(frozen=True)
class Padded:
    """A dimension that counts from 0. A task's arrays may be shorter, and are padded with NaN.

    A task whose arrays are longer fails, with a message that says to raise `setting`.
    """

    name: str
    long_name: str
    length: int
    setting: str = ""


Dimension = Labelled | Padded


def name_beside(name: str, axes: Container[object]) -> str:
    """Return the name that a result takes beside these axes.

    An axis keeps its name, so that a new result can't break a study. The result gains a `_`.
    """
    while name in axes:
        name += "_"
    return name
