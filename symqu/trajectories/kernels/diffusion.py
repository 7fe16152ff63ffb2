"""Diffusive trajectories of one ket, or of a pair with ρ = E w|ψ⟩⟨φ|, and their exact mean.

One ket draws each outcome with its Born probability. A pair shares the outcome, φ with the sign
of the rate on M₁; it draws with the mean of the two probabilities, and the weight makes up for it.
"""

import numpy as np

from symqu.operators import RealArray
from symqu.trajectories.kernels.blocks import Tally, record
from symqu.trajectories.kernels.compile import inline, kernel
from symqu.trajectories.kernels.lanes import Lanes, full, load, root, store, where
from symqu.trajectories.kernels.random import Words, word
from symqu.trajectories.kernels.sparse import Sparse, row_times_block
from symqu.trajectories.kernels.splitting import Splitting


@kernel
def run(
    scheme: Splitting,
    kets: RealArray,
    weights: RealArray,
    random: Words,
    tally: Tally,
    noise: RealArray,
    scratch: RealArray,
) -> None:
    """`kets` has shape (sides, blocks, d, 2, WIDTH), `scratch` (sides, d, 6, WIDTH)."""
    done = 0
    for time in range(len(scheme.stops)):
        for step in range(done, scheme.stops[time]):
            row = scheme.rows[step]
            for operator in scheme.stages:
                sign = scheme.signs[row, operator // 3]
                if operator < 3:
                    _turn(scheme.operators, row, operator, kets, scratch)
                elif sign != 0:
                    _fill(noise, random)
                    _measure(scheme.operators, row, operator, sign, kets, weights, noise, scratch)
        done = scheme.stops[time]
        record(tally, time, kets[0], kets[len(kets) - 1], weights)


@inline
def _fill(noise: RealArray, random: Words) -> None:
    """Uniform numbers of 32 bits, which is plenty for a choice among four near-equal outcomes."""
    for k in range(len(noise) // 2):
        both = word(random)
        noise[2 * k] = (np.int64(both >> np.uint64(32)) + 0.5) * 2.0**-32
        noise[2 * k + 1] = (np.int64(both & np.uint64(2**32 - 1)) + 0.5) * 2.0**-32


@inline
def _turn(table: Sparse, row: int, operator: int, kets: RealArray, scratch: RealArray) -> None:
    sides, blocks, d = kets.shape[:3]
    for block in range(sides * blocks):
        for i in range(d):
            re, im = row_times_block(table, row, operator * d + i, kets, 2 * d * block)
            store(scratch, 2 * i, re)
            store(scratch, 2 * i + 1, im)
        for i in range(d):
            store(kets, 2 * (d * block + i), load(scratch, 2 * i))
            store(kets, 2 * (d * block + i) + 1, load(scratch, 2 * i + 1))


@inline
def _measure(
    table: Sparse,
    row: int,
    operator: int,
    sign: float,
    kets: RealArray,
    weights: RealArray,
    noise: RealArray,
    scratch: RealArray,
) -> None:
    sides, blocks, d = kets.shape[:3]
    for block in range(blocks):
        first, draw = 2 * d * block, load(noise, block)
        a0, a1, a2, a3 = _outcomes(table, row, operator, kets, first, scratch[0])
        if sides == 1:
            x, y = _choose(draw, a0, a1, a2, a3)
            _collapse(scratch[0], x, y, _of(x, y, a0, a1, a2, a3), kets, first)
            continue
        second = first + 2 * d * blocks
        b0, b1, b2, b3 = _outcomes(table, row, operator, kets, second, scratch[1])
        if sign < 0:
            b0, b1, b2, b3 = b1, b0, b3, b2
        x, y = _choose(draw, a0 + b0, a1 + b1, a2 + b2, a3 + b3)
        a, b = _of(x, y, a0, a1, a2, a3), _of(x, y, b0, b1, b2, b3)
        _collapse(scratch[0], x, y, a, kets, first)
        _collapse(scratch[1], sign * x, sign * y, b, kets, second)
        mean = 0.25 * (a0 + b0 + a1 + b1 + a2 + b2 + a3 + b3)
        store(weights, block, load(weights, block) * root(a * b) * mean / (a + b))


@inline
def _outcomes(
    table: Sparse, row: int, operator: int, kets: RealArray, first: int, parts: RealArray
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Keep (M₀ ± M₂)ψ and M₁ψ in `parts`. Returns the squared norms for ξ = 1, −1, i, −i."""
    d = len(parts)
    even = odd = along = across = full(0.0)
    for i in range(d):
        ar, ai = row_times_block(table, row, operator * d + i, kets, first)
        br, bi = row_times_block(table, row, (operator + 1) * d + i, kets, first)
        cr, ci = row_times_block(table, row, (operator + 2) * d + i, kets, first)
        pr, pi, mr, mi = ar + cr, ai + ci, ar - cr, ai - ci
        square = br * br + bi * bi
        even, odd = even + (square + pr * pr + pi * pi), odd + (square + mr * mr + mi * mi)
        along, across = along + (pr * br + pi * bi), across + (mi * br - mr * bi)
        store(parts, 6 * i, pr)
        store(parts, 6 * i + 1, pi)
        store(parts, 6 * i + 2, mr)
        store(parts, 6 * i + 3, mi)
        store(parts, 6 * i + 4, br)
        store(parts, 6 * i + 5, bi)
    return even + 2.0 * along, even - 2.0 * along, odd + 2.0 * across, odd - 2.0 * across


@inline
def _choose(draw: Lanes, p0: Lanes, p1: Lanes, p2: Lanes, p3: Lanes) -> tuple[Lanes, Lanes]:
    """The real and imaginary part of ξ."""
    real, one, zero = p0 + p1, full(1.0), full(0.0)
    draw = draw * (real + p2 + p3)
    direction = where(draw < where(draw < real, p0, real + p2), one, full(-1.0))
    return where(draw < real, direction, zero), where(draw < real, zero, direction)


@inline
def _of(x: Lanes, y: Lanes, p0: Lanes, p1: Lanes, p2: Lanes, p3: Lanes) -> Lanes:
    """The one of four values that belongs to ξ = x + iy."""
    return where(x * x < 0.5, where(y < 0.0, p3, p2), where(x < 0.0, p1, p0))


@inline
def _collapse(
    parts: RealArray, x: Lanes, y: Lanes, norm: Lanes, kets: RealArray, first: int
) -> None:
    scale, imaginary = 1.0 / root(norm), x * x < 0.5
    for i in range(len(parts)):
        br, bi = load(parts, 6 * i + 4), load(parts, 6 * i + 5)
        re = where(imaginary, load(parts, 6 * i + 2), load(parts, 6 * i))
        im = where(imaginary, load(parts, 6 * i + 3), load(parts, 6 * i + 1))
        store(kets, first + 2 * i, (re + x * br - y * bi) * scale)
        store(kets, first + 2 * i + 1, (im + x * bi + y * br) * scale)


@kernel
def mean(scheme: Splitting, states: RealArray, out: RealArray) -> None:
    """Apply the average over all outcomes to WIDTH Hermitian matrices, one in each lane.

    `states` has shape (3, d, d, 2, WIDTH): the columns of the matrices, then scratch space.
    `out[t]` receives the first of the three at each output time.
    """
    d, done = states.shape[1], 0
    size = 2 * d * d
    for time in range(len(scheme.stops)):
        for step in range(done, scheme.stops[time]):
            row = scheme.rows[step]
            for operator in scheme.stages:
                sign = scheme.signs[row, operator // 3]
                for k in range(1 if operator < 3 else 3):
                    _add_sandwich(
                        scheme.operators, row, operator + k, sign if k == 1 else 1.0, states
                    )
                for k in range(size):
                    store(states, k, load(states, 2 * size + k))
                    store(states, 2 * size + k, full(0.0))
        done = scheme.stops[time]
        for k in range(size):
            store(out, time * size + k, load(states, k))


@inline
def _add_sandwich(table: Sparse, row: int, operator: int, sign: float, states: RealArray) -> None:
    """states[2] += sign · M states[0] M†, by way of states[1] = (M states[0])†."""
    d = states.shape[1]
    for column in range(d):
        for i in range(d):
            re, im = row_times_block(table, row, operator * d + i, states, 2 * d * column)
            store(states, 2 * (d * (d + i) + column), re)
            store(states, 2 * (d * (d + i) + column) + 1, -1.0 * im)
    for column in range(d):
        for i in range(d):
            re, im = row_times_block(table, row, operator * d + i, states, 2 * d * (d + column))
            at = 2 * (d * (2 * d + column) + i)
            store(states, at, load(states, at) + sign * re)
            store(states, at + 1, load(states, at + 1) + sign * im)
