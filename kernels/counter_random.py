"""Counter-based random numbers inside kernels: the n-th word of a stream costs the same for any n.

Samples are drawn from these functions too, so none of them may ever change what it returns.
"""

import numpy as np

from poresweep.kernels.jit import jit

# 2⁶⁴ over the golden ratio. It is odd, so its multiples visit every 64-bit word once.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@jit
def mix(x: np.uint64) -> np.uint64:
    """Scramble a word with the finaliser of SplitMix64, a bijection in which each bit moves all."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@jit
def word(stream: np.uint64, counter: int | np.uint64) -> np.uint64:
    """Return word number `counter` of a stream. No stream is a shifted copy of another."""
    return mix(mix(np.uint64(counter) * GOLDEN + GOLDEN) ^ np.uint64(stream))
