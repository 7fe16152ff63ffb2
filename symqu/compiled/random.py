"""Random numbers inside kernels: xoshiro256++ (Blackman and Vigna), on four words of state.

Every function advances `state` in place, so a kernel works on its own copy of a stream.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from symqu.compiled.decorators import inline
from symqu.compiled.simd import DOUBLES, WIDTH

Words = NDArray[np.uint64]


def _advance(context: Any, builder: Any, signature: Any, args: Any, words: Any) -> Any:
    """One step of as many streams side by side as the LLVM type `words` holds."""

    def rotate(word: Any, by: int) -> Any:
        return builder.or_(builder.shl(word, words(by)), builder.lshr(word, words(64 - by)))

    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    data = builder.bitcast(data, words.as_pointer())
    rows = [builder.gep(data, [ir.IntType(32)(k)]) for k in range(4)]
    a, b, c, d = (builder.load(row, align=8) for row in rows)
    result = builder.add(rotate(builder.add(a, d), 23), a)
    c, d = builder.xor(c, a), builder.xor(d, b)
    shifted = builder.shl(b, words(17))
    after = builder.xor(a, d), builder.xor(b, c), builder.xor(c, shifted), rotate(d, 45)
    for row, word in zip(rows, after, strict=True):
        builder.store(word, row, align=8)
    return result


@intrinsic
def word(_typing: Any, state: Any) -> Any:
    """64 random bits."""
    emit = partial(_advance, words=ir.IntType(64))
    return (types.uint64(state), emit) if state.layout == "C" else None


@inline
def uniform(state: Words) -> float:
    """Uniform on the open interval (0, 1)."""
    return (np.int64(word(state) >> np.uint64(12)) + 0.5) * 2.0**-52


@intrinsic
def uniforms(_typing: Any, state: Any) -> Any:
    """Eight numbers on [0, 1), one from each column of `state`, of shape (4, WIDTH)."""
    words, doubles = (ir.VectorType(kind, WIDTH) for kind in (ir.IntType(64), ir.DoubleType()))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        top = builder.lshr(_advance(context, builder, signature, args, words), words(12))
        # Under the exponent of 1.0, the top 52 bits are a number on [1, 2).
        number = builder.or_(top, words(0x3FF << 52))
        return builder.fsub(builder.bitcast(number, doubles), doubles(1.0))

    return DOUBLES(state), emit
