"""`batch` for two levels: one pass over the kets carries them on and adds them up."""

import numpy as np
from numpy.typing import NDArray

from symqu.compiled import inline, kernel
from symqu.compiled.random import uniform
from symqu.compiled.simd import (
    WIDTH,
    Doubles,
    bits,
    full,
    load,
    part,
    root,
    store,
    total,
    trailing_zeros,
    where,
)
from symqu.limits import MAX_JUMPS
from symqu.operators import ComplexArray, RealArray
from symqu.unravelings.blocks import Readout, fill, place, record_weights
from symqu.unravelings.waiting_times.qubit_trajectory import (
    Hermitian,
    Matrix,
    of_node,
    projector,
    walk,
)
from symqu.unravelings.waiting_times.trajectory import Scratch
from symqu.unravelings.waiting_times.tree import STRIDE_GAIN, Tree

Block = tuple[Doubles, Doubles, Doubles, Doubles]  # the real and imaginary parts of two amplitudes
_ALL = 2**WIDTH - 1


@kernel
def run(
    tree: Tree,
    ket: ComplexArray,
    count: int,
    memory: RealArray,
    marks: NDArray[np.int64],
    scratch: Scratch,
    readout: Readout,
) -> int:
    """As `batch.run`, for a readout of all four elements."""
    n = len(memory) // 10
    weights, thresholds, kets = memory[:n], memory[n : 2 * n], memory[2 * n : 6 * n]
    counts, pending, jumped = marks[:n], marks[n : 2 * n], marks[2 * n :]
    fill(kets, ket, weights, count)
    for k in range(count):
        thresholds[k] = uniform(scratch.random)
    p, q, x, y = projector((ket[0], ket[1]))
    clock, left, p, q, x, y = 0.0, 0, count * p, count * q, count * x, count * y
    for time in range(len(tree.times)):
        node, listed = tree.roots[time], 0
        if node >= 0 and tree.gaining[node]:
            listed, (p, q, x, y) = _stride(tree, node, True, kets, weights, thresholds, pending)
        elif node >= 0:
            listed, (p, q, x, y) = _stride(tree, node, False, kets, weights, thresholds, pending)
        for index in range(listed):
            first, failed = pending[index] >> WIDTH, pending[index] & _ALL
            while failed:
                k = first + trailing_zeros(failed)
                if k >= count:
                    break
                failed, at = failed & (failed - 1), place(k, 2)
                a = complex(part(kets, at), part(kets, at + WIDTH))
                b = complex(part(kets, at + 2 * WIDTH), part(kets, at + 3 * WIDTH))
                label = k if k < len(readout.weights) else -1
                (a, b), thresholds[k], factor, jumps = walk(
                    tree, node, scratch, (a, b), thresholds[k], clock, label
                )
                if jumps > MAX_JUMPS:
                    return time
                kets[at], kets[at + WIDTH] = a.real, a.imag
                kets[at + 2 * WIDTH], kets[at + 3 * WIDTH] = b.real, b.imag
                left += (counts[k] == 0) & (jumps > 0)
                counts[k] += jumps
                w, own = weights[k] * factor, projector((a, b))
                weights[k] = w
                p, q, x, y = p + w * own[0], q + w * own[1], x + w * own[2], y + w * own[3]
        clock, jumped[time], elements = tree.times[time], left, readout.elements
        elements[time, 0], elements[time, 1] = p, complex(x, y)
        elements[time, 2], elements[time, 3] = complex(x, -y), q
        if len(tree.gains) or len(readout.weights):
            record_weights(readout, time, kets, kets, weights)
    return -1


@inline
def _stride(
    tree: Tree,
    node: int,
    gaining: bool,
    kets: RealArray,
    weights: RealArray,
    thresholds: RealArray,
    pending: NDArray[np.int64],
) -> tuple[int, Hermitian]:
    """Carry over a node the kets that do not have to walk, and sum them.

    The others stay as they are. `pending` lists each block that has some: its first trajectory,
    followed by a bit for each place. Returns the length of that list too.
    """
    U = of_node(tree.propagators, node)
    G = of_node(tree.gains, node) if gaining else U
    p = q = x = y = zero = full(0.0)
    listed = 0
    for block in range(len(weights) // WIDTH):
        at = 4 * block
        old = load(kets, at), load(kets, at + 1), load(kets, at + 2), load(kets, at + 3)
        threshold, weight = load(thresholds, block), load(weights, block)
        ar, ai, br, bi = new = _times(U, old)
        norm = _overlap(new, new)
        if gaining:
            gain = _overlap(old, _times(G, old))
            decided, mass = gain < STRIDE_GAIN, 1.0 + 2.0 * gain
            drawn = where(decided, threshold * mass, norm)
            otherwise = where(decided, drawn - mass, threshold)
            weight = where(decided, weight * mass, weight)
            store(weights, block, weight)
        else:
            drawn, otherwise = threshold, threshold - 1.0
        passed, inverse = drawn < norm, 1.0 / (norm + 1e-300)
        store(thresholds, block, where(passed, drawn * inverse, otherwise))
        scale = root(inverse)
        store(kets, at, where(passed, ar * scale, old[0]))
        store(kets, at + 1, where(passed, ai * scale, old[1]))
        store(kets, at + 2, where(passed, br * scale, old[2]))
        store(kets, at + 3, where(passed, bi * scale, old[3]))
        weight = where(passed, weight * inverse, zero)
        p, q = p + weight * (ar * ar + ai * ai), q + weight * (br * br + bi * bi)
        x, y = x + weight * (ar * br + ai * bi), y + weight * (ai * br - ar * bi)
        # No branch here: one that guessed wrong would throw away the work on later blocks.
        failed = bits(passed) ^ _ALL
        pending[np.uint64(listed)] = block * WIDTH << WIDTH | failed
        listed += failed != 0
    return listed, (total(p), total(q), total(x), total(y))


@inline
def _times(matrix: Matrix, kets: Block) -> Block:
    return (*_row(matrix[0], matrix[1], kets), *_row(matrix[2], matrix[3], kets))


@inline
def _row(u: complex, v: complex, kets: Block) -> tuple[Doubles, Doubles]:
    ar, ai, br, bi = kets
    real = u.real * ar - u.imag * ai + v.real * br - v.imag * bi
    return real, u.real * ai + u.imag * ar + v.real * bi + v.imag * br


@inline
def _overlap(a: Block, b: Block) -> Doubles:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])
