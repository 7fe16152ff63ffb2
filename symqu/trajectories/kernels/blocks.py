"""A batch of trajectories in blocks of `WIDTH`, and the sums taken over it.

Kets have shape (blocks, d, 2, WIDTH): real and imaginary parts, with trajectories side by side.
The lanes that pad the last block have weight zero.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symqu.errors import MethodError
from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.kernels.compile import inline
from symqu.trajectories.kernels.lanes import WIDTH, full, load, total


class Tally(NamedTuple):
    """What is written down at each output time."""

    pairs: NDArray[np.int64]  # (2, p): the elements ρ_ij that are needed
    elements: ComplexArray  # (times, p): Σ w ψ_i φ_j*
    moments: RealArray  # (2, times): Σ|w| and Σw²
    kets: ComplexArray  # (sides, kept, times, d)
    weights: RealArray  # (kept, times)


def aligned(*shape: int) -> RealArray:
    """Zeros of shape (*shape, WIDTH), each row in one cache line."""
    length = WIDTH
    for extent in shape:
        length *= extent
    memory = np.zeros(length + WIDTH)
    skip = -memory.__array_interface__["data"][0] // 8 % WIDTH
    return memory[skip : skip + length].reshape(*shape, WIDTH)


def start(ket: ComplexArray, count: int, copies: int) -> tuple[RealArray, RealArray]:
    """`copies` of `count` equal kets, shape (copies, blocks, d, 2, WIDTH), and their weights."""
    blocks = -(-count // WIDTH)
    kets, weights = aligned(copies, blocks, len(ket), 2), np.zeros(blocks * WIDTH)
    kets[:] = np.ascontiguousarray(ket, complex).view(float).reshape(-1, 2, 1)
    weights[:count] = 1
    return kets, weights


def new_tally(times: int, d: int, sides: int, observables: ComplexArray | None, keep: int) -> Tally:
    if observables is None:
        pairs = _all_pairs(d, sides)
    else:
        needed = observables.any(axis=(0, 1))
        needed = needed | needed.T
        pairs = np.array(np.nonzero(np.triu(needed) if sides == 1 else needed))
    return Tally(
        pairs,
        np.empty((times, pairs.shape[1]), complex),
        np.empty((2, times)),
        np.empty((sides, keep, times, d), complex),
        np.empty((keep, times)),
    )


@cache
def _all_pairs(d: int, sides: int) -> NDArray[np.int64]:
    return np.array(np.triu_indices(d) if sides == 1 else np.nonzero(np.ones((d, d))))


def sums(tally: Tally, observables: ComplexArray | None) -> ComplexArray:
    """The Hermitian part of Σ w|ψ⟩⟨φ|, or its trace with each observable."""
    sides, _, times, d = tally.kets.shape
    i, j = tally.pairs
    if observables is not None:
        share = np.where(i < j, 1, 0.5) if sides == 1 else 0.5
        half = (tally.elements * share)[:, :, None]
        return (observables[:, :, j, i] @ half + observables[:, :, i, j] @ half.conj())[:, :, 0]
    if sides == 2:
        states = tally.elements.reshape(times, d, d)
        return (states + states.conj().swapaxes(1, 2)) / 2
    states = np.empty((times, d, d), complex)
    states[:, j, i] = tally.elements.conj()
    states[:, i, j] = tally.elements
    return states


def check_finite(weights: RealArray, times: RealArray) -> None:
    """Refuse weights, one for each time, that have overflowed."""
    if not (finite := np.isfinite(weights)).all():
        time = float(times[finite.argmin()])
        raise MethodError(
            f"By t = {time:.6g} the weights of the trajectories have overflowed: the negative "
            "rates act for too long. End tlist earlier, or use solve.",
            time,
        )


@inline
def record(tally: Tally, time: int, kets: RealArray, bras: RealArray, weights: RealArray) -> None:
    """Write down the batch at one output time. With one side, `bras` is `kets`."""
    blocks, d = kets.shape[:2]
    sides = len(tally.kets)
    for pair in range(tally.pairs.shape[1]):
        i, j = tally.pairs[0, pair], tally.pairs[1, pair]
        re = im = full(0.0)
        for block in range(blocks):
            a, b, w = 2 * (block * d + i), 2 * (block * d + j), load(weights, block)
            re += w * (load(kets, a) * load(bras, b) + load(kets, a + 1) * load(bras, b + 1))
            im += w * (load(kets, a + 1) * load(bras, b) - load(kets, a) * load(bras, b + 1))
        real = sides == 1 and i == j
        tally.elements[time, pair] = complex(total(re), 0.0 if real else total(im))
    first = second = 0.0
    for k in range(len(weights)):
        first, second = first + abs(weights[k]), second + weights[k] * weights[k]
    tally.moments[0, time], tally.moments[1, time] = first, second
    for k in range(len(tally.weights)):
        tally.weights[k, time] = weights[k]
        for i in range(d):
            tally.kets[0, k, time, i] = amplitude(kets, k, i)
            tally.kets[sides - 1, k, time, i] = amplitude(bras, k, i)


@inline
def amplitude(kets: RealArray, trajectory: int, i: int) -> complex:
    block, lane = trajectory // WIDTH, trajectory % WIDTH
    return complex(kets[block, i, 0, lane], kets[block, i, 1, lane])
