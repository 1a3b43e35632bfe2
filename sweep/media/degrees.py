"""The `degrees` key: the share of the cells that has each number of bonds."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo
from scipy import special

from poresweep.errors import BadKey, InputError
from poresweep.sweep.limits import HIGHEST_DEGREE
from poresweep.sweep.media import shares
from poresweep.sweep.media.keys import by_degree, is_by_degree
from poresweep.sweep.tables import (
    Number,
    Share,
    Table,
    Whole,
    at_key,
    read_number,
    read_whole,
    scope_of,
    shown,
    suggestion,
)

POISSON_TAIL = 1e-12  # the share of the cells, at the highest degrees, that is left out

Degree = Annotated[Whole, Field(ge=0, le=HIGHEST_DEGREE)]


class Listed(shares.Weighted):
    """Degrees with their weights, so that a degree can be swept."""

    values: list[Degree]

    def shares(self) -> dict[int, float]:
        return shares.merged(self.values, self.weights)


class Binomial(Table):
    """The degrees of cells with `n` possible bonds, each present with the chance `p`."""

    law: Literal["binomial"]
    n: Degree
    p: Share

    def shares(self) -> dict[int, float]:
        return shares.binomial(self.n, shares.tidy(self.p))


class Poisson(Table):
    """The degrees of an Erdős-Rényi graph."""

    law: Literal["poisson"]
    mean: Annotated[Number, Field(ge=0, le=HIGHEST_DEGREE / 2)]  # which leaves space for the tail

    def shares(self) -> dict[int, float]:
        mean = shares.tidy(self.mean)
        share_above = special.pdtrc(np.arange(HIGHEST_DEGREE), mean)
        highest = int(np.argmax(share_above < POISSON_TAIL))
        chances = [math.exp(-mean)]
        for q in range(1, highest + 1):
            chances.append(chances[-1] * mean / q)
        return shares.merged(range(highest + 1), chances)


LAWS: dict[str, type[Listed | Binomial | Poisson]] = {
    "discrete": Listed,
    "binomial": Binomial,
    "poisson": Poisson,
}


def read_degrees(value: object, info: ValidationInfo) -> dict[int, float]:
    """Return the shares by rising degree. A degree whose share is 0 is left out."""
    if not isinstance(value, Mapping):
        return _checked({read_whole(value, info): 1.0})
    if not value:
        raise InputError("is empty; give the share of each degree, like { 4 = 0.77, 10 = 0.23 }")
    if is_by_degree(value):
        found = {}
        for q, share in by_degree(value).items():
            with at_key(q):
                found[q] = shares.checked_share(read_number(share, info))
        return _checked(found)
    if "law" not in value and value.keys() & {"mean", "n", "p"}:
        raise BadKey("law", 'is missing; add law = "binomial" or law = "poisson"')
    law = value.get("law", "discrete")
    if not isinstance(law, str) or law not in LAWS:
        raise BadKey("law", f"{shown(law)} is unknown; {suggestion(law, LAWS)}")
    return LAWS[law].read(value, scope_of(info)).shares()


def _checked(found: dict[int, float]) -> dict[int, float]:
    """Return shares by degree, scaled to add up to 1 exactly, or refuse them."""
    for q in found:
        if not 0 <= q <= HIGHEST_DEGREE:
            raise InputError(f"a degree must be from 0 to {HIGHEST_DEGREE:,}, not {q:,}")
    shares.check_total(found.values())
    return shares.merged(found, found.values())


Degrees = Annotated[dict[int, float], PlainValidator(read_degrees)]
