"""`trajectory` for two levels, with the ket in registers. It makes the same draws in order.

A Hermitian matrix is four reals here: the diagonal, and the real and imaginary part of entry 01.
"""

import numpy as np

from symqu.compiled import inline
from symqu.compiled.random import uniform
from symqu.compiled.simd import part
from symqu.limits import MAX_JUMPS
from symqu.operators import ComplexArray, RealArray
from symqu.unravelings.waiting_times.trajectory import Scratch, decide, solve, write_down
from symqu.unravelings.waiting_times.tree import STRIDE_GAIN, Tree

Ket = tuple[complex, complex]
Matrix = tuple[complex, complex, complex, complex]  # by rows
Hermitian = tuple[float, float, float, float]


@inline
def walk(
    tree: Tree, node: int, scratch: Scratch, ket: Ket, threshold: float, clock: float, label: int
) -> tuple[Ket, float, float, int]:
    """Carry ψ over a node. Returns it, its threshold, the factor on its weight, and its jumps."""
    stack = scratch.stack
    stack[0], depth, norm, weight, jumps = node, 1, 1.0, 1.0, 0
    while depth and jumps <= MAX_JUMPS:
        depth -= 1
        node = stack[np.uint64(depth)]
        first, second = tree.children[np.uint64(node), 0], tree.children[np.uint64(node), 1]
        if threshold <= 0 and first < 0:
            ket, threshold, factor, more = _cross(tree, node, scratch, ket, threshold, clock, label)
            norm, weight, jumps = 1.0, weight * factor, jumps + more
            clock += part(tree.durations, node)
            continue
        tried, gain = first if threshold <= 0 else node, 0.0
        if tree.gaining[np.uint64(tried)]:
            gain = _trace(of_node(tree.gains, tried), projector(ket))
        if threshold > 0 and gain >= STRIDE_GAIN and first >= 0:
            stack[depth], stack[depth + 1], depth = second, first, depth + 2
            continue
        moved = _times(of_node(tree.propagators, tried), ket)
        after, factor = _square(moved), 1.0
        if threshold <= 0:
            stack[np.uint64(depth)], depth = second, depth + 1
            given = norm - after + 2 * gain
            if threshold + given > 0:
                stack[np.uint64(depth)], depth = first, depth + 1
                continue
            threshold, norm = threshold + given, after
        else:
            threshold, weight = decide(threshold, after, gain), weight * (1 + 2 * gain)
            if threshold <= 0:
                depth += 1
                continue
            factor = 1 / np.sqrt(after)
        ket = _scaled(moved, factor)
        clock += part(tree.durations, tried)
    return ket, threshold, weight, jumps


@inline
def _cross(
    tree: Tree, leaf: int, scratch: Scratch, ket: Ket, threshold: float, clock: float, label: int
) -> tuple[Ket, float, float, int]:
    """Make the jump that is due in a leaf, and any that follow before its end."""
    piece, rest = tree.children[np.uint64(leaf), 1], part(tree.durations, leaf)
    drift, activity = _of_piece(tree.drift, piece, 0), _of_piece(tree.activity, piece, 0)
    given, gaining, weight, jumps = scratch.numbers, tree.gaining[np.uint64(leaf)], 1.0, 0
    while True:
        mass = _given(drift, activity, rest, ket, tree.terms, given) if gaining else 0.0
        if threshold > 0:
            moved = _evolved(drift, rest, ket, tree.terms)
            norm = _square(moved)
            gain = (norm + mass - 1) / 2 if gaining else 0.0
            threshold, weight = decide(threshold, norm, gain), weight * (1 + 2 * gain)
            if threshold > 0:
                return _scaled(moved, 1 / np.sqrt(norm)), threshold, weight, jumps
        if not gaining:
            mass = _given(drift, activity, rest, ket, tree.terms, given)
        passed = rest * solve(given, 2 * tree.terms, -threshold, mass, tree.cutoff)
        ket, channel, sign = _jump(tree, piece, scratch, _evolved(drift, passed, ket, tree.terms))
        clock, rest = clock + passed, rest - passed
        threshold, weight, jumps = uniform(scratch.random), weight * sign, jumps + (channel >= 0)
        write_down(scratch, label, clock, channel)


@inline
def _evolved(drift: Matrix, duration: float, ket: Ket, terms: int) -> Ket:
    """exp(duration·A)ψ, by Horner's rule."""
    result = ket
    for order in range(terms - 1, 0, -1):
        upper, lower = _scaled(_times(drift, result), duration / order)
        result = ket[0] + upper, ket[1] + lower
    return result


@inline
def _given(
    drift: Matrix, activity: Matrix, duration: float, ket: Ket, terms: int, polynomial: RealArray
) -> float:
    """The mass given to jumps as a polynomial in s, by the series of |ψ⟩⟨ψ|. Returns it at 1."""
    a, b, c, d = drift
    turn = a + d.conjugate()
    p, q, x, y = projector(ket)
    polynomial[0] = mass = 0.0
    for power in range(1, 2 * terms):
        step = duration / power
        coefficient = _trace(activity, (p, q, x, y)) * step
        polynomial[np.uint64(power)], mass = coefficient, mass + coefficient
        p, q, x, y = (  # Aρ + ρA†
            (a.real * p + b.real * x + b.imag * y) * (2 * step),
            (d.real * q + c.real * x - c.imag * y) * (2 * step),
            (turn.real * x - turn.imag * y + b.real * q + c.real * p) * step,
            (turn.real * y + turn.imag * x + b.imag * q - c.imag * p) * step,
        )
    return mass


@inline
def _jump(tree: Tree, piece: int, scratch: Scratch, ket: Ket) -> tuple[Ket, int, float]:
    """Take ψ through a random channel. Returns it, the channel and its sign."""
    shares, channels, rate = scratch.numbers, tree.rates.shape[1], 0.0
    row = piece * channels if len(tree.rates) > 1 else 0
    for channel in range(channels):
        image = _times(_of_piece(tree.jumps, piece, channel), ket)
        rate += abs(part(tree.rates, row + channel)) * _square(image)
        shares[np.uint64(channel)] = rate
    if not rate > 0:  # a dark state, whose norm only rounding has touched
        return _scaled(ket, 1 / np.sqrt(_square(ket))), -1, 1.0
    channel, drawn = 0, uniform(scratch.random) * rate
    for other in range(channels - 1):
        channel += part(shares, other) < drawn
    image = _times(_of_piece(tree.jumps, piece, channel), ket)
    sign = -1.0 if part(tree.rates, row + channel) < 0 else 1.0
    return _scaled(image, 1 / np.sqrt(_square(image))), channel, sign


@inline
def of_node(strips: ComplexArray, node: int) -> Matrix:
    at = 8 * node
    return _at(strips, at), _at(strips, at + 4), _at(strips, at + 1), _at(strips, at + 5)


@inline
def _of_piece(table: ComplexArray, piece: int, which: int) -> Matrix:
    at = 4 * (which + (piece * table.shape[1] if len(table) > 1 else 0))
    return _at(table, at), _at(table, at + 1), _at(table, at + 2), _at(table, at + 3)


@inline
def _at(array: ComplexArray, index: int) -> complex:
    return complex(part(array, 2 * index), part(array, 2 * index + 1))


@inline
def projector(ket: Ket) -> Hermitian:
    a, b = ket
    coherence = a * b.conjugate()
    return _size(a), _size(b), coherence.real, coherence.imag


@inline
def _trace(hermitian: Matrix, state: Hermitian) -> float:
    a, b, _, d = hermitian
    return a.real * state[0] + d.real * state[1] + 2 * (b.real * state[2] + b.imag * state[3])


@inline
def _times(matrix: Matrix, ket: Ket) -> Ket:
    return matrix[0] * ket[0] + matrix[1] * ket[1], matrix[2] * ket[0] + matrix[3] * ket[1]


@inline
def _scaled(ket: Ket, factor: float) -> Ket:
    a, b = ket
    return complex(a.real * factor, a.imag * factor), complex(b.real * factor, b.imag * factor)


@inline
def _square(ket: Ket) -> float:
    return _size(ket[0]) + _size(ket[1])


@inline
def _size(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag
