"""Operators that change with time but keep their zeros, in compressed rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symqu.compiled import inline
from symqu.compiled.simd import Doubles, full, load
from symqu.operators import ComplexArray, RealArray


class Sparse(NamedTuple):
    """k operators at n times. Row i of operator j is row j·d + i."""

    starts: NDArray[np.uint32]  # (k·d + 1,)
    columns: NDArray[np.uint32]  # (entries,)
    values: ComplexArray  # (n, entries)


def compress(operators: ComplexArray) -> Sparse:
    """From shape (n, k, d, d), keeping each entry that is not zero at some time."""
    n, k, d, _ = operators.shape
    flat = operators.reshape(n, k * d * d)
    kept = np.flatnonzero(flat.any(axis=0))
    return _sparse(kept, k * d, d, np.ascontiguousarray(flat.take(kept, axis=1), complex))


def concatenate(parts: list[Sparse], d: int) -> Sparse:
    """The same operators over consecutive stretches of time, as one table."""
    if len(parts) == 1:
        return parts[0]
    rows = len(parts[0].starts) - 1
    places = [np.repeat(d * np.arange(rows), np.diff(p.starts)) + p.columns for p in parts]
    kept, first = np.unique(np.concatenate(places)), 0
    values = np.zeros((sum(len(part.values) for part in parts), len(kept)), complex)
    for part, place in zip(parts, places, strict=True):
        values[first : first + len(part.values), np.searchsorted(kept, place)] = part.values
        first += len(part.values)
    return _sparse(kept, rows, d, values)


def _sparse(places: NDArray[np.int64], rows: int, d: int, values: ComplexArray) -> Sparse:
    starts = np.searchsorted(places, d * np.arange(rows + 1))
    return Sparse(starts.astype(np.uint32), (places % d).astype(np.uint32), values)


@inline
def row_times_block(
    table: Sparse, time: int, row: int, kets: RealArray, first: int
) -> tuple[Doubles, Doubles]:
    """The same for the block of kets that starts at row `first`: real and imaginary parts."""
    rr = ri = ir = ii = full(0.0)
    for entry in range(table.starts[row], table.starts[row + 1]):
        value, at = table.values[np.uint64(time), np.uint64(entry)], table.columns[entry]
        re, im = load(kets, first + 2 * at), load(kets, first + 2 * at + 1)
        rr, ri = rr + value.real * re, ri + value.real * im
        ir, ii = ir + value.imag * re, ii + value.imag * im
    return rr - ii, ri + ir
