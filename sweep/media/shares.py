"""Values with weights, as degrees and discrete strengths are written."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from poresweep.errors import BadKey, InputError
from poresweep.sweep.tables import Number, Table, at_key

K = TypeVar("K", int, float)

_ZERO_SHARE = 1e-14  # what rounding leaves of 1 - f - g
_TOTAL_TOLERANCE = 1e-6  # so that shares typed with seven digits add up


def tidy(value: float) -> float:
    """Round to 12 digits, so that `1 - 0.77` is 0.23, and the last bit of an `exp` is gone."""
    return float(f"{value:.12g}") + 0.0


def checked_share(share: float) -> float:
    """Return a share, rounded, or refuse a negative one."""
    if abs(share) < _ZERO_SHARE:
        return 0.0
    if share < 0:
        raise InputError(f"a share must be at least 0, not {share:.12g}")
    return tidy(share)


def check_total(shares: Iterable[float]) -> None:
    """Refuse shares that don't add up to 1."""
    total = math.fsum(shares)
    if abs(total - 1) > _TOTAL_TOLERANCE:
        raise InputError(f"the shares add up to {total:.9g}; they must add up to 1")


def merged(values: Iterable[K], weights: Iterable[float]) -> dict[K, float]:
    """Return the share of each distinct value, rising, without those that never occur."""
    found: dict[K, float] = {}
    for value, weight in sorted(zip(values, weights, strict=True)):
        if weight > 0:
            found[value] = found.get(value, 0.0) + weight
    total = math.fsum(found.values())
    return {value: weight / total for value, weight in found.items()}


def binomial(n: int, p: float) -> dict[int, float]:
    """Return the chance of each number of successes that can occur in `n` trials."""
    chances = [math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)]
    return merged(range(n + 1), chances)


class Weighted(Table):
    """A table `{ values, weights }`. A subclass gives the type of the values."""

    law: Literal["discrete"] = "discrete"
    values: Sequence[object]
    weights: Annotated[list[Annotated[Number, AfterValidator(checked_share)]], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if len(self.weights) != len(self.values):
            counts = f"{len(self.weights)} weights for {len(self.values)} values"
            raise BadKey("weights", f"has {counts}; give one for each")
        with at_key("weights"):
            check_total(self.weights)
        return self
