"""Random numbers for a single chain, made a batch at a time so that the loops are vectorised."""

from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from poresweep.kernels.arrays import Floats, Words
from poresweep.kernels.counter_random import GOLDEN, mix, word
from poresweep.kernels.jit import bare, inline

# A float64 is a sign, 11 bits of its exponent plus 1023, and 52 bits of its mantissa.
_ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)  # the bits of √½
_MANTISSA = np.uint64(2**52 - 1)
_TWO_OVER_LN_2 = 2.8853900817779268
_TAIL = 20  # an exponential variate above this is continued with fresh bits

if TYPE_CHECKING:

    def scaled(bits: np.uint64, bound: np.uint64) -> np.uint64: ...

    def _recast(value: Any) -> Any: ...

else:

    @intrinsic
    def _recast(_, value):
        """Read the bits of a float64 as a word, or those of a word as a float64."""
        other = types.uint64 if value == types.float64 else types.float64

        def build(context, builder, signature, arguments):
            return builder.bitcast(arguments[0], context.get_value_type(other))

        return other(value), build

    @intrinsic
    def scaled(_, bits, bound):
        """Turn a random word into a whole number below `bound`, as ⌊bits × bound / 2⁶⁴⌋."""

        def build(context, builder, signature, arguments):
            wide = ir.IntType(128)
            product = builder.mul(*(builder.zext(factor, wide) for factor in arguments))
            return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

        return types.uint64(types.uint64, types.uint64), build


@inline
def _minus_log2(bits: np.uint64) -> float:
    """Return −log₂ u, to 10⁻¹⁵, for a word that is read as a number u in (0, 1).

    A call to the C library's logarithm would keep the caller's loop from being vectorised.
    """
    # The word's top 52 bits, as the mantissa of 1.0, make a float in [1, 2). Subtracting just under
    # 1 leaves the middle of one of 2⁵² equal intervals of (0, 1).
    u = _recast(bits >> np.uint64(12) | _ONE) - (1 - 2.0**-53)
    # Write u = 2^exponent × m with √½ ≤ m < √2. Adding the bits of 1 less those of √½ carries into
    # the exponent just where the mantissa reaches √2. Adding those of √½ to the rest gives m.
    shifted = _recast(u) + (_ONE - _ROOT_HALF)
    exponent = np.int32(shifted >> np.uint64(52)) - 1023
    m = _recast((shifted & _MANTISSA) + _ROOT_HALF)
    # ln m = 2 artanh s = 2s (1 + s²/3 + s⁴/5 + ...), summed in two halves that don't wait for each
    # other.
    s = (m - 1) / (m + 1)
    z = s * s
    zz = z * z
    low = 1 + z * (1 / 3) + zz * (1 / 5 + z * (1 / 7))
    high = 1 / 9 + z * (1 / 11) + zz * (1 / 13 + z * (1 / 15) + zz * (1 / 17))
    return -exponent - _TWO_OVER_LN_2 * s * (low + zz * zz * high)  # type: ignore[no-any-return]


@inline
def _is_in_tail(bits: np.uint64) -> bool:
    """Tell whether a word begins with `_TAIL` zeros, so that its variate exceeds `_TAIL`."""
    return bits >> np.uint64(64 - _TAIL) == 0  # type: ignore[no-any-return]


@bare
def fill_words(stream: np.uint64, first: int, out: Words, count: int) -> None:
    """Fill `out[:count]` with a stream's words, from number `first` on."""
    for k in range(count):
        out[k] = word(stream, first + k)


@bare
def fill_exponentials(stream: np.uint64, first: int, out: Floats, count: int) -> None:
    """Fill `out[:count]` with a stream's variates, from number `first` on.

    A variate is −log₂ u, so it exceeds any x ≥ 0 with probability 2⁻ˣ.
    """
    rare = False
    for k in range(count):
        bits = word(stream, first + k)
        out[k] = _minus_log2(bits)
        rare |= _is_in_tail(bits)  # with no branch, so that the loop is vectorised
    if rare:
        for k in range(count):
            # The law has no memory, so its tail is the law again, and as finely resolved.
            source, passed, bits = stream, 0, word(stream, first + k)
            while _is_in_tail(bits):
                source, passed = mix(source + GOLDEN), passed + _TAIL
                bits = word(source, first + k)
            out[k] = passed + _minus_log2(bits)
