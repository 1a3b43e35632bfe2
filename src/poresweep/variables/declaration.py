"""How a result, and a dimension that is no axis, are declared."""

from dataclasses import dataclass, field, replace

import numpy as np

ENERGY_UNIT = "wff"  # strengths, T and mu share one unit, in which wff is 1 by default


@dataclass(frozen=True)
class Variable:
    """The declaration of one result of a method or an observable. It is stored as float64.

    One task's array has the method's whole axes, in the method's order and less those in
    `without`, and then `dims`. A whole axis counts even where the study gives it one value.

    Parameters
    ----------
    name
        Its name in the store. If a study has an axis of that name, in any letter case, the axis
        keeps it and the result is stored as `NAME_`. Its error `NAME_err` then is `NAME__err`.
    long_name
        What it is, in a few words. Figures and exports show this.
    units
        `"1"` for a pure number, `"wff"` for an energy, or any other text.
    dims
        The names of its dimensions that are no axes. Each needs a `Labelled`.
    without
        Those of the method's whole axes along which it doesn't vary.

    Examples
    --------
    >>> from poresweep.extend import Variable
    >>> profile = Variable("profile", "density of each layer", dims=("layer",))
    >>> profile.units, profile.dims
    ('1', ('layer',))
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
    """The declaration of a dimension that is no axis, with the labels of its entries.

    Parameters
    ----------
    name
        The name by which a `Variable` lists it in `dims`.
    long_name
        What its labels are, in a few words.
    labels
        A sequence or an array of numbers, or of texts. A task's arrays have one entry for each.
    units
        The units of the labels.

    Examples
    --------
    >>> from poresweep.extend import Labelled
    >>> Labelled("layer", "distance from the wall", range(1, 4), units="cells").labels
    (1, 2, 3)
    """

    name: str
    long_name: str
    labels: tuple[float, ...] | tuple[int, ...] | tuple[str, ...]
    units: str = "1"

    def __post_init__(self) -> None:
        # Labels are compared and written as JSON, so they have to be plain Python values.
        plain = tuple(x.item() if isinstance(x, np.generic) else x for x in self.labels)
        object.__setattr__(self, "labels", plain)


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
