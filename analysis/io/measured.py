"""Read a measured isotherm from an AIF file or a table of text."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from poresweep.analysis.io import aif_syntax
from poresweep.analysis.io.pressure_units import (
    is_absolute,
    pascals,
    stated_saturation,
    stated_unit,
    words,
)
from poresweep.errors import AnalysisError
from poresweep.kernels.arrays import Bools, Floats
from poresweep.legible import legible
from poresweep.tabular import Column, TableError, decode, read_table

log = logging.getLogger(__name__)

_KELVIN_AT_ZERO = {"k": 0.0, "kelvin": 0.0, "c": 273.15, "degc": 273.15, "celsius": 273.15}
_SATURATED = 1.1  # pressures above this, with no unit, are not p/p₀
_TURN = 0.1  # of the range of pressure: a smaller reversal is noise

# A column has the first role that fits the words of its name.
_ROLES = {
    "other": r"\b(err|error|uncertainty|std|sd|sigma|time|temperature|units?$)\b",
    "branch": r"^(branch|direction|ads des)( ads des)?$",
    "relative": r"\b(relative|rel|prel|p ?p(0|o|s|sat)|rh)\b",
    "p0": r"\b(p ?0|po|ps|p ?sat|saturation pressure)\b",
    "pressure": r"\bpress|^pe?\b",
    "amount": r"amount|loading|uptake|quantity|sorbed|^(vol\w*|[vn][ad]?|q|ads|des|\w+orption)\b",
}
_IS_DESORPTION = {
    **dict.fromkeys(["a", "ads", "adsorp", "adsorption", "up", "0"], False),
    **dict.fromkeys(["d", "des", "desorp", "desorption", "down", "1"], True),
}


class _Points(NamedTuple):
    pressure: Floats
    amount: Floats
    desorbing: Bools


def read_isotherm(
    path: str | os.PathLike[str], *, saturation_pressure: float | None = None
) -> xr.Dataset:
    """`amount`, and `filling` (its share of the largest), by `point` in the file's order.

    The coordinates are `pressure`, which is p/p₀, and `branch`. `saturation_pressure`, in Pa, is
    for a file that has absolute pressures and no p₀ of its own.
    """
    path = Path(path).expanduser()
    if saturation_pressure is not None and not 0 < saturation_pressure < np.inf:
        raise AnalysisError(f"saturation_pressure must be above 0, not {saturation_pressure}")
    try:
        text = decode(path.read_bytes())
        is_aif = path.suffix.lower() == ".aif" or re.search(r"(?im)^\s*loop_\s", text)
        parts, units, about = (_read_aif if is_aif else _read_table)(text, saturation_pressure)
        pressure, amount, desorbing = map(np.concatenate, zip(*parts, strict=True))
        if not (amount > 0).any():
            raise TableError("has no amount above 0")
    except OSError as error:
        raise AnalysisError(f"can't read {path}: {error.strerror}") from None
    except TableError as error:
        raise AnalysisError(legible(f"{path}: {error}")) from None

    def along(values: Any, long_name: str, units: str = "1") -> xr.Variable:
        return xr.Variable("point", values, {"long_name": long_name, "units": units})

    return xr.Dataset(
        {
            "amount": along(amount, "amount adsorbed", units),
            "filling": along(amount / amount.max(), "share of the largest amount"),
        },
        {
            "pressure": along(pressure, "relative pressure p/p0"),
            "branch": ("point", np.where(desorbing, "desorption", "adsorption")),
        },
        {"source": path.name, **about},
    )


def _role(name: str) -> str:
    found = (role for role, pattern in _ROLES.items() if re.search(pattern, words(name)))
    return next(found, "")


def _relative(pressure: Column, p0: Column | None, p0_in_pascals: float | None) -> Floats:
    """p/p₀, from columns whose names hold their units."""
    values = pressure.numbers()
    if _role(pressure.name) == "relative":
        return values / (100 if re.search(r"%|per ?cent", pressure.name.lower()) else 1)
    unit = pascals(pressure.name)
    if p0 is not None:
        saturation = p0.numbers()
        for row in np.flatnonzero(saturation <= 0)[:1]:
            raise p0.fault(row, "the saturation pressure must be above 0")
        p0_unit = pascals(p0.name)
        is_other = (p0_unit and not unit) or _unit_of(p0.name) not in ("", _unit_of(pressure.name))
        if is_other and not (unit and p0_unit):
            raise TableError(f"give {pressure.name} and {p0.name} the same unit, such as kPa")
        return values / saturation * (unit / p0_unit if unit and p0_unit else 1)
    if unit and p0_in_pascals:
        return values * unit / p0_in_pascals
    name = pressure.name or "the first column"
    if is_absolute(name) or _unit_of(name) or values.max(initial=0) > _SATURATED:
        raise TableError(
            f"{name} is not a relative pressure. Give p/p0, or a "
            "unit such as kPa and then p0 in the file or as saturation_pressure"
        )
    if p0_in_pascals:
        log.warning("%s has no unit, so it is taken as p/p0, with no saturation pressure", name)
    return values


def _refuse_percent(pressure: Column, relative: Floats) -> None:
    if _role(pressure.name) == "relative" and relative.max(initial=0) > 10:
        raise pressure.fault(
            int(relative.argmax()), "is too large for p/p0; if it is in %, say so there"
        )


def _unit_of(name: str) -> str:
    found = re.search(r"[(\[](.*)[)\]]\s*$|^[^(\[/]*/(.*/.*|.*\(.*)|\b(\w+/\w+)", name)
    return (found[1] or found[2] or found[3] or "").strip(" -") if found else ""


def _read_aif(text: str, p0: float | None) -> tuple[list[_Points], str, dict[str, Any]]:
    pairs, columns = aif_syntax.parse(text)
    unit = pairs.get("_units_pressure", "")
    if "_exptl_p0" in pairs and (size := pascals(unit)):
        p0 = _number(pairs, "_exptl_p0") * size or p0
    parts = []
    for loop in ("_adsorp_", "_desorp_"):
        found = {tag.removeprefix(loop): c for tag, c in columns.items() if tag.startswith(loop)}
        if not found:
            continue
        kinds = ["amount", "loading", "amount_absolute", "amount_excess", "amount_net"]
        amount = next((found[kind] for kind in kinds if kind in found), None)
        if amount is None or "pressure" not in found:
            raise TableError(f"needs both {loop}pressure and {loop}amount in one loop")
        if not unit and "p0" not in found:
            raise TableError("has no _units_pressure; add it")
        pressure = replace(found["pressure"], name=f"{loop}pressure ({unit})")
        relative = _relative(pressure, found.get("p0", found.get("pressure_saturation")), p0)
        if "_poresweep_run" not in pairs:  # a simulation can go to any pressure
            _refuse_percent(pressure, relative)
        parts.append(_Points(relative, amount.numbers(), np.full(len(relative), "de" in loop)))
    if not parts:
        raise TableError("has no loop of _adsorp_pressure and _adsorp_amount; is it cut off?")

    about: dict[str, Any] = {
        "fluid": pairs.get("_exptl_adsorptive"),
        "material": pairs.get("_adsnt_material_id", pairs.get("_sample_material_id")),
    }
    zero = _KELVIN_AT_ZERO.get(words(pairs.get("_units_temperature", "")))
    if zero is not None and pairs.get("_exptl_temperature", "?") not in ("?", "."):
        about["kelvin"] = zero + _number(pairs, "_exptl_temperature")
    return parts, pairs.get("_units_loading", ""), {k: v for k, v in about.items() if v}


def _number(pairs: dict[str, str], tag: str) -> float:
    try:
        return float(pairs[tag].replace(",", "."))
    except ValueError:
        raise TableError(f'{tag} is "{pairs[tag]}", which is not a number') from None


def _is_header(fields: list[str]) -> bool:
    roles = set(map(_role, fields))
    return "amount" in roles and not roles.isdisjoint({"relative", "pressure"})


def _columns_and_notes(text: str) -> tuple[list[Column], list[str]]:
    """The table, and the text beside it: titles, comments, and columns that hold a unit."""
    columns = read_table(text, _is_header)
    first_row = [column.text[0] for column in columns]
    has_numbers = any(re.match(r"\W*\d", field) for field in first_row)
    if any(map(_is_unit, first_row)) and not has_numbers and len(columns[0].text) > 1:
        columns = [_under_its_unit(column) for column in columns]
    rows = set(columns[0].lines.tolist())
    lines = enumerate(text.split("\n"), 1)
    notes = [line.partition("#")[2] if number in rows else line for number, line in lines]
    of_units = [column for column in columns if _is_unit(column.text[0])]
    notes += [f"pressure unit {unit}" for column in of_units for unit in np.unique(column.text)]
    return [c for c in columns if c not in of_units], [note for note in notes if note.strip()]


def _is_unit(field: str) -> bool:
    return " " not in words(field) and (is_absolute(field) or words(field) == "relative")


def _under_its_unit(column: Column) -> Column:
    """The column whose first row is its unit."""
    unit = column.text[0].strip("()[]-–— ")
    name = f"{column.name} ({unit})" if unit else column.name
    return replace(column, name=name, text=column.text[1:], lines=column.lines[1:])


def _with_stated_unit(pressure: Column, columns: list[Column], notes: list[str]) -> Column:
    others = [column.name for column in columns if column is not pressure]
    is_a_ratio = any(_role(name) == "p0" and not is_absolute(name) for name in others)
    has_better = any(_role(name) == "relative" for name in others)
    if pascals(pressure.name) or _unit_of(pressure.name) or is_a_ratio or has_better:
        return pressure
    unit = stated_unit(notes, others)
    return replace(pressure, name=f"{pressure.name or 'pressure'} ({unit})") if unit else pressure


def _read_table(text: str, p0: float | None) -> tuple[list[_Points], str, dict[str, Any]]:
    columns, notes = _columns_and_notes(text)
    roles = [_role(column.name) for column in columns]
    if len(columns) == 2 and roles[0] in ("", "pressure", "relative") and not roles[1]:
        roles = [roles[0] or "pressure", "amount"]
    columns = [
        _with_stated_unit(column, columns, notes) if role == "pressure" else column
        for column, role in zip(columns, roles, strict=True)
    ]

    def having(role: str) -> list[Column]:
        return [column for column, its in zip(columns, roles, strict=True) if its == role]

    def partner(role: str, place: int) -> Column | None:
        """One such column serves all the amounts, or each amount has its own."""
        found = having(role)
        if len(found) not in (0, 1, len(amounts)):
            raise TableError(f"has {' and '.join(column.name for column in found)}; keep one")
        return found[place % len(found)] if found else None

    amounts, parts = having("amount"), []
    for place, amount in enumerate(amounts):
        if pressure := partner("relative", place) or partner("pressure", place):
            saturation = None if having("relative") else partner("p0", place)
            branch = partner("branch", place)
            if not (p0 or saturation) and is_absolute(pressure.name):
                p0 = stated_saturation(notes, pascals(pressure.name))
            parts.append(_points(pressure, amount, saturation, branch, p0, len(amounts) > 1))
    if not parts:
        names = ", ".join(column.name or "(no name)" for column in columns)
        raise TableError(f'needs columns such as "p/p0" and "amount", and has {names}')
    if len(parts) > 1 and sorted(part.desorbing.mean() for part in parts) != [0, 1]:
        names = ", ".join(column.name for column in amounts)
        raise TableError(
            f"has several columns of amounts ({names}); keep one, or one for adsorption and one "
            'with "desorption" in its name'
        )
    units = {_unit_of(column.name) for column in amounts} - {""}
    if len(units) > 1:
        raise TableError(f"has amounts in {' and '.join(sorted(units))}; use one unit")
    return parts, next(iter(units), ""), {}


def _points(
    pressure: Column,
    amount: Column,
    p0: Column | None,
    branch: Column | None,
    p0_in_pascals: float | None,
    side_by_side: bool,
) -> _Points:
    """Branches that stand side by side can have different lengths, and so blanks."""
    rows = amount.text != "" if side_by_side else np.ones(len(amount.text), bool)
    if not rows.any():
        raise amount.fault(0, "the column is empty; remove it")

    def kept(column: Column) -> Column:
        return replace(column, text=column.text[rows], lines=column.lines[rows])

    relative = _relative(kept(pressure), p0 and kept(p0), p0_in_pascals)
    _refuse_percent(kept(pressure), relative)
    names = words(f"{pressure.name} {amount.name}")
    if branch is not None:
        desorbing = _labels(kept(branch))
    elif re.search(r"\b(des|vd|nd|desor\w+)\b", names):
        desorbing = np.ones(len(relative), bool)
    elif side_by_side and re.search(r"\b(ads|adsorption)\b", names):
        desorbing = np.zeros(len(relative), bool)
    else:
        desorbing = _after_the_turn(relative, kept(pressure))
    return _Points(relative, kept(amount).numbers(), desorbing)


def _labels(branch: Column) -> Bools:
    labels = [words(label) for label in branch.text]
    for row, label in enumerate(labels):
        if label not in _IS_DESORPTION:
            raise branch.fault(row, f'"{branch.text[row]}" is neither "ads" nor "des"')
    return np.array([_IS_DESORPTION[label] for label in labels])


def _after_the_turn(pressure: Floats, column: Column) -> Bools:
    """Desorption follows the highest pressure."""
    top = int(pressure.argmax())
    after = np.arange(len(pressure)) > top
    reversal = np.concatenate(
        [
            np.maximum.accumulate(pressure[:top]) - pressure[:top],
            pressure[top:] - np.minimum.accumulate(pressure[top:]),
        ]
    )
    for row in np.flatnonzero(reversal > _TURN * np.ptp(pressure))[:1]:
        raise column.fault(
            row, 'the pressure turns more than once; add a column "branch" of "ads" and "des"'
        )
    return after | (top == 0 and len(pressure) > 1)
