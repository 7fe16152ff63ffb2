"""Operators that change with time but keep their zeros, in compressed rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.kernels.compile import inline
from symqu.trajectories.kernels.lanes import Lanes, full, load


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
    starts = np.searchsorted(kept, d * np.arange(k * d + 1))
    values = np.ascontiguousarray(flat.take(kept, axis=1), complex)
    return Sparse(starts.astype(np.uint32), (kept % d).astype(np.uint32), values)


@inline
def row_times_ket(table: Sparse, time: int, row: int, ket: ComplexArray) -> complex:
    result = 0j
    for entry in range(table.starts[row], table.starts[row + 1]):
        result += table.values[np.uint64(time), np.uint64(entry)] * ket[table.columns[entry]]
    return result


@inline
def row_times_block(
    table: Sparse, time: int, row: int, kets: RealArray, first: int
) -> tuple[Lanes, Lanes]:
    """The same for the block of kets that starts at row `first`: real and imaginary parts."""
    rr = ri = ir = ii = full(0.0)
    for entry in range(table.starts[row], table.starts[row + 1]):
        value, at = table.values[np.uint64(time), np.uint64(entry)], table.columns[entry]
        re, im = load(kets, first + 2 * at), load(kets, first + 2 * at + 1)
        rr, ri = rr + value.real * re, ri + value.real * im
        ir, ii = ir + value.imag * re, ii + value.imag * im
    return rr - ii, ri + ir
