"""Random streams, named by values and never by rank, order or position.

Samples are drawn from these functions, and a sample is the same in every release. None of them may
ever change what it returns.
"""

import hashlib
from collections.abc import Mapping
from numbers import Real

import numpy as np

from poresweep.kernels.arrays import Floats, Words


def _spelled(part: object) -> str:
    """Return the text that stands for one part of a stream's name."""
    if isinstance(part, bool | str) or part is None:
        return repr(str(part))
    if isinstance(part, Real):
        # 3, 3.0 and a value within rounding of them are one name, and so are 0.0 and -0.0.
        value = float(part)
        return str(int(part)) if value.is_integer() else f"{value:.12g}"  # type: ignore[call-overload]
    if isinstance(part, Mapping):
        return "{" + ",".join(sorted(_spelled(item) for item in part.items())) + "}"
    if isinstance(part, list | tuple | np.ndarray):
        return "[" + ",".join(map(_spelled, part)) + "]"
    raise TypeError(f"a stream cannot be named by {part!r}")


def key(*parts: object) -> int:
    """Return the 64-bit key of the stream that numbers, strings, lists and tables name."""
    return int.from_bytes(hashlib.blake2b(_spelled(parts).encode(), digest_size=8).digest(), "big")


def raw(stream: int, count: int) -> Words:
    """Return a stream's first words. NumPy keeps raw bits stable between versions, and no more."""
    return np.random.PCG64DXSM(stream).random_raw(count)


def uniform(stream: int, count: int) -> Floats:
    """Return a stream's first numbers, uniform in (0, 1) and never at either end."""
    # A word's top 52 bits pick one of 2⁵² equal intervals, whose middle a float holds exactly.
    return ((raw(stream, count) >> np.uint64(12)) + 0.5) * 2.0**-52
