"""Jump trajectories by waiting times, for rates of either sign.

All trajectories stride together from one output time to the next, by the rule of `trajectory`.
One that jumps on the way, or whose weight grows too much in one stride, walks there alone.
"""

from collections.abc import Callable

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
    trailing_zeros,
    where,
)
from symqu.limits import MAX_JUMPS
from symqu.operators import ComplexArray, RealArray
from symqu.unravelings.blocks import Readout, fill, place, record
from symqu.unravelings.waiting_times import qubit, trajectory
from symqu.unravelings.waiting_times.tree import STRIDE_GAIN, Tree

_ALL = 2**WIDTH - 1


def _compiled(two_levels: bool) -> Callable[..., int]:
    """The kernel for any dimension, or the same with d = 2 known to the compiler."""

    @kernel
    def run(
        tree: Tree,
        ket: ComplexArray,
        count: int,
        memory: RealArray,
        marks: NDArray[np.int64],
        scratch: trajectory.Scratch,
        readout: Readout,
    ) -> int:
        """Fill `readout`. Returns −1, or the output at which there were too many jumps.

        For n places, `memory` holds (4d + 2)·n zeros and `marks` 2n, and then one for each time:
        how many trajectories have jumped by then.
        """
        d = 2 if two_levels else len(ket)
        n, length = len(memory) // (4 * d + 2), (d + 3) // 4 * 4
        walk = qubit.walk if two_levels else trajectory.walk
        weights, thresholds = memory[:n], memory[n : 2 * n]
        old, new = memory[2 * n : (2 * d + 2) * n], memory[(2 * d + 2) * n :]
        counts, pending, jumped = marks[:n], marks[n : 2 * n], marks[2 * n :]
        fill(old, ket, weights, count)
        for k in range(count):
            thresholds[k] = uniform(scratch.random)
        clock, left, work = 0.0, 0, scratch.work
        for time in range(len(tree.times)):
            node = tree.roots[time]
            if node >= 0:
                for index in range(_stride(tree, node, d, old, new, weights, thresholds, pending)):
                    block, failed = pending[index] >> WIDTH, pending[index] & _ALL
                    while failed:
                        k = block * WIDTH + trailing_zeros(failed)
                        if k >= count:
                            break
                        first, failed = place(k, d), failed & (failed - 1)
                        for i in range(d):
                            at = first + 2 * WIDTH * i
                            work[2 * length + i] = complex(part(old, at), part(old, at + WIDTH))
                        label = k if k < len(readout.weights) else -1
                        thresholds[k], factor, jumps = walk(
                            tree, node, scratch, d, thresholds[k], clock, label
                        )
                        if jumps > MAX_JUMPS:
                            return time
                        for i in range(d):
                            at, amplitude = first + 2 * WIDTH * i, work[2 * length + i]
                            new[at], new[at + WIDTH] = amplitude.real, amplitude.imag
                        left += (counts[k] == 0) & (jumps > 0)
                        weights[k], counts[k] = weights[k] * factor, counts[k] + jumps
                old, new, clock = new, old, tree.times[time]
            record(readout, time, d, old, old, weights)
            jumped[time] = left
        return -1

    return run


run, run_qubit = _compiled(False), _compiled(True)


@inline
def _stride(
    tree: Tree,
    node: int,
    d: int,
    old: RealArray,
    new: RealArray,
    weights: RealArray,
    thresholds: RealArray,
    pending: NDArray[np.int64],
) -> int:
    """Carry all kets over a node. Returns how many blocks have some that must walk instead.

    `pending` lists the number of each such block, followed by a bit for each place.
    """
    listed, gaining, reach = 0, tree.gaining[node], tree.reach[node] if d > 2 else d
    for block in range(len(weights) // WIDTH):
        first, norm, gain = 2 * d * block, full(1e-300), full(0.0)
        for i in range(d):
            re, im = _row(tree.propagators, node, i, d, reach, old, first)
            store(new, first + 2 * i, re)
            store(new, first + 2 * i + 1, im)
            norm += re * re + im * im
        scale, threshold = 1.0 / root(norm), load(thresholds, block)
        for row in range(first, first + 2 * d):
            store(new, row, load(new, row) * scale)
        drawn, otherwise = threshold, threshold - 1.0
        if gaining:
            for i in range(d):
                re, im = _row(tree.gains, node, i, d, d, old, first)
                gain += re * load(old, first + 2 * i) + im * load(old, first + 2 * i + 1)
            decided, mass, weight = gain < STRIDE_GAIN, 1.0 + 2.0 * gain, load(weights, block)
            drawn = where(decided, threshold * mass, norm)
            otherwise = where(decided, drawn - mass, threshold)
            store(weights, block, where(decided, weight * mass, weight))
        passed = drawn < norm
        store(thresholds, block, where(passed, drawn * scale * scale, otherwise))
        # No branch here: one that guessed wrong would throw away the work on later blocks.
        failed = bits(passed) ^ _ALL
        pending[np.uint64(listed)] = block << WIDTH | failed
        listed += failed != 0
    return listed


@inline
def _row(
    matrices: ComplexArray, node: int, i: int, d: int, reach: int, kets: RealArray, first: int
) -> tuple[Doubles, Doubles]:
    rr = ri = ir = ii = full(0.0)
    row = 4 * d * (node * ((d + 3) // 4) + (i >> 2)) + (i & 3)
    for j in range(max(i - reach, 0), min(i + reach + 1, d)):
        at = 2 * (row + 4 * j)
        real, imaginary = part(matrices, at), part(matrices, at + 1)
        re, im = load(kets, first + 2 * j), load(kets, first + 2 * j + 1)
        rr, ri = rr + real * re, ri + real * im
        ir, ii = ir + imaginary * re, ii + imaginary * im
    return rr - ii, ri + ir
