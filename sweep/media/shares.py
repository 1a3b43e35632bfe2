"""Values with weights, as degrees and discrete strengths are written."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from poresweep.errors import BadKey, InputError
from poresweep.sweep.tables import Number, Table

K = TypeVar("K", int, float)


def tidy(value: float) -> float:
    """To 12 digits, so that `1 - 0.77` is 0.23, and the last bit of an `exp` doesn't count."""
    return float(f"{value:.12g}") + 0.0


def checked_share(share: float) -> float:
    if abs(share) < 1e-14:  # what rounding leaves of 1 - f - g
        return 0.0
    if share < 0:
        raise InputError(f"a share must be at least 0, not {share:.12g}")
    return tidy(share)


def check_total(shares: Iterable[float]) -> None:
    total = math.fsum(shares)
    if abs(total - 1) > 1e-6:
        raise InputError(f"the shares add up to {total:.9g}; they must add up to 1")


def merged(values: Iterable[K], weights: Iterable[float]) -> dict[K, float]:
    """The share of each distinct value, rising, without those that never occur."""
    found: dict[K, float] = {}
    for value, weight in sorted(zip(values, weights, strict=True)):
        if weight > 0:
            found[value] = found.get(value, 0.0) + weight
    total = math.fsum(found.values())
    return {value: weight / total for value, weight in found.items()}


def binomial(n: int, p: float) -> dict[int, float]:
    """The chance of each number of successes that can occur."""
    chances = [math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)]
    return merged(range(n + 1), chances)


class Weighted(Table):
    """`{ values, weights }`. A subclass gives the type of the values."""

    law: Literal["discrete"] = "discrete"
    values: Sequence[object]
    weights: Annotated[list[Annotated[Number, AfterValidator(checked_share)]], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if len(self.weights) != len(self.values):
            counts = f"{len(self.weights)} weights for {len(self.values)} values"
            raise BadKey("weights", f"has {counts}; give one for each")
        try:
            check_total(self.weights)
        except InputError as error:
            raise BadKey("weights", str(error)) from None
        return self
