"""Random numbers inside kernels: xoshiro256++ (Blackman and Vigna), on four words of state.

Every function advances `state` in place, so a kernel works on its own copy of a stream.
"""

import numpy as np
from numpy.typing import NDArray

from symqu.compiled import inline

Words = NDArray[np.uint64]


@inline
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inline
def word(state: Words) -> np.uint64:
    """64 random bits."""
    a, b, c, d = state[0], state[1], state[2] ^ state[0], state[3] ^ state[1]
    result = _rotate(a + state[3], 23) + a
    state[0], state[1], state[2], state[3] = a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45)
    return result


@inline
def uniform(state: Words) -> float:
    """Uniform on the open interval (0, 1)."""
    return (np.int64(word(state) >> np.uint64(12)) + 0.5) * 2.0**-52
