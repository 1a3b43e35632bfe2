"""How a chain came to its points, from a start or along a leg, and the marker that shows it."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from poresweep import roles
from poresweep.analysis.figures.labels import literal
from poresweep.analysis.kinds import kind_of
from poresweep.store_format import GroupAttribute

LEG_ENDS = ["leg_from", "leg_to"]
# matplotlib's fill styles: a marker is filled, open, or filled on one side.
FILLED, OPEN = "full", "none"

_FILL_OF_START = {"empty": FILLED, "full": OPEN, "random": "left"}
_FILLS_OF_OTHER_STARTS = ("right", "bottom", "top")  # such as a prepared state that the user named
# By the sign of a leg's step in μ: its name, and its fill from the first, second and third start.
_LEGS = {
    1: ("adsorption", (FILLED, "bottom", "right")),
    -1: ("desorption", (OPEN, "top", "left")),
    0: ("after a hold", ("left", "right", "top")),
}


class History(NamedTuple):
    """How one chain is told from the others of its series."""

    meaning: str  # for the legend; empty if there is nothing to tell
    fill: str


def is_leg(chain: xr.Dataset) -> bool:
    """Return whether a chain is one leg of a ramp."""
    return kind_of(chain).has_legs and "leg" in chain.coords


def history(chain: xr.Dataset, among: xr.Dataset | None = None) -> History:
    """Return the history of one start or leg.

    `among` is the dataset that it was taken from, whose other starts get other fills.
    """
    start = str(roles.START.of(chain).item()) if roles.START.is_in(chain) else ""
    starts = [start]
    if among is not None and roles.START.dim(among):
        starts = [str(name) for name in roles.START.of(among).values]
    origin = f"from {literal(start)}"

    if is_leg(chain):
        step = np.nan_to_num(float((chain["leg_to"] - chain["leg_from"]).mean()))
        meaning, fills = _LEGS[int(np.sign(step))]
        if len(starts) > 1:
            meaning += f", {origin}"
        return History(meaning, fills[starts.index(start) % len(fills)])
    if not start:
        return History("", FILLED)
    if start not in _FILL_OF_START:
        place = [name for name in starts if name not in _FILL_OF_START].index(start)
        return History(origin, _FILLS_OF_OTHER_STARTS[place % len(_FILLS_OF_OTHER_STARTS)])
    settings = json.loads(chain.attrs.get(GroupAttribute.SETTINGS, "{}"))
    if "prepare" in settings and len(starts) == 1:  # the start does not tell its state
        return History("", FILLED)
    return History(origin, _FILL_OF_START[start])


def with_history(result: xr.Dataset, run: xr.Dataset) -> xr.Dataset:
    """Return a result of the analysis with what `history` needs of the run that it came from."""
    if kind_of(run).has_legs and set(LEG_ENDS) <= run.keys():
        ends = run[LEG_ENDS]
        result = result.assign(ends.mean(roles.REPLICA.dims(ends)))
    return result.assign_attrs(run.attrs)
