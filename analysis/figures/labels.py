"""The words and symbols on a figure. A user's own text is never read as a formula."""

from collections.abc import Hashable, Iterable

import xarray as xr

from poresweep import roles
from poresweep.variables import ENERGY, FREE_ENERGY, LOADING, RHO
from poresweep.variables.analysis import HEAT

_SYMBOLS = {
    roles.TEMPERATURE.name: "$T$",
    roles.BETA.name: r"$\beta$",
    roles.CHEMICAL_POTENTIAL.name: r"$\mu$",
    roles.PRESSURE.name: "$p/p_0$",
    RHO.name: r"$\rho$",
}
_LABELS = {
    **{
        variable.name: f"{variable.long_name} {_SYMBOLS[variable.name]}"
        for variable in (roles.TEMPERATURE, roles.CHEMICAL_POTENTIAL, RHO)
    },
    LOADING.name: LOADING.long_name,
    # These are typeset, or shorter than in a store.
    roles.PRESSURE.name: "relative pressure $p/p_0$",
    FREE_ENERGY.name: "free energy per cell $F/N$",
    ENERGY.name: "energy per cell",
    HEAT.name: r"isosteric heat $q_\mathrm{st}$",
    "binder": "Binder cumulant",
}


def literal(text: object) -> str:
    """Return text that matplotlib won't read as a formula."""
    return str(text).replace("$", r"\$")


def number(value: float) -> str:
    """Return a number to six digits, with a true minus sign."""
    return f"−{-value:.6g}" if value < 0 else f"{value:.6g}"


def axis_label(name: str) -> str:
    """Return the label for one of the usual quantities, and for any other its name."""
    return _LABELS.get(name) or literal(name)


def described_label(values: xr.DataArray) -> str:
    """Return the label for any result, from the meaning and the units that it was declared with."""
    meaning = values.attrs.get("long_name") or values.name
    units = values.attrs.get("units", "1")
    return literal(meaning if units in ("", "1") else f"{meaning} ({units})")


def point_name(ds: xr.Dataset, dims: Iterable[Hashable]) -> str:
    """Return a name such as `T = 0.5, f = 0.77`, for dimensions of which one value is selected."""
    return ", ".join(_value_name(ds, str(dim)) for dim in dims)


def _value_name(ds: xr.Dataset, dim: str) -> str:
    if dim == roles.T.stored and roles.KELVIN.name in ds.coords:
        return f"{ds[roles.KELVIN.name].item():.5g} {roles.KELVIN.units}"
    value = ds[dim].item()
    shown = literal(value) if isinstance(value, str) else number(value)
    return f"{_SYMBOLS.get(dim) or literal(dim)} = {shown}"
