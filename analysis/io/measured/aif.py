"""A measured isotherm in an Adsorption Information File."""

from dataclasses import replace
from typing import Any

import numpy as np

from poresweep.analysis.io import aif_syntax
from poresweep.analysis.io.measured.columns import MeasuredPoints, refuse_percent, relative_pressure
from poresweep.analysis.io.measured.pressure_units import (
    pascals,
    words,
)
from poresweep.tabular import TableError

_KELVIN_AT_ZERO = {"k": 0.0, "kelvin": 0.0, "c": 273.15, "degc": 273.15, "celsius": 273.15}


def read_aif(text: str, p0: float | None) -> tuple[list[MeasuredPoints], str, dict[str, Any]]:
    """Return the points of each loop, the unit of the amounts, and facts about the sample."""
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
        relative = relative_pressure(
            pressure, found.get("p0", found.get("pressure_saturation")), p0
        )
        if "_poresweep_run" not in pairs:  # a simulation can go to any pressure
            refuse_percent(pressure, relative)
        desorbing = np.full(len(relative), loop == "_desorp_")
        parts.append(MeasuredPoints(relative, amount.numbers(), desorbing))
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
    """Return the single value under a tag as a number."""
    try:
        return float(pairs[tag].replace(",", "."))
    except ValueError:
        raise TableError(f'{tag} is "{pairs[tag]}", which is not a number') from None
