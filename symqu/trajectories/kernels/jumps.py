"""Jump trajectories by waiting times, for rates of either sign.

Over a node of the tree a normalised ψ keeps the mass n = ‖Uψ‖² and gives the mass 1 − n + 2g to
jumps, where g = ∫⟨ψ(t)|Γ₋|ψ(t)⟩dt. One of the two is drawn in proportion, and the weight takes
their sum 1 + 2g. With no negative rate this is the usual rule: jump when n falls to a threshold.

All trajectories stride together from one output time to the next. One that jumps on the way
descends alone to a leaf, where a Taylor series gives the time of the jump.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symqu.operators import ComplexArray, RealArray
from symqu.trajectories.kernels.blocks import Tally, amplitude, record
from symqu.trajectories.kernels.compile import inline, kernel
from symqu.trajectories.kernels.jump_tree import STRIDE_GAIN, Tree
from symqu.trajectories.kernels.lanes import WIDTH, Lanes, bits, full, load, root, store, where
from symqu.trajectories.kernels.random import Words, uniform
from symqu.trajectories.kernels.sparse import row_times_ket

TERMS = 32
MAX_JUMPS = 10_000_000  # of one trajectory between two output times


class Walkers(NamedTuple):
    """The state of a batch, and its scratch space."""

    kets: RealArray  # (2, blocks, d, 2, WIDTH): before and after a stride
    weights: RealArray
    thresholds: RealArray  # uniform on (0, 1), given the past
    counts: NDArray[np.int64]  # jumps so far
    random: Words
    series: ComplexArray  # (TERMS + 1, d): ψ(s) = Σ series[k] sᵏ, and a spare row
    numbers: RealArray  # (2, max(2·TERMS, m)): a polynomial, and the rates of the channels
    stack: NDArray[np.int64]
    log: RealArray  # (capacity, 3): trajectory, time and channel of the kept trajectories' jumps
    logged: NDArray[np.int64]  # (1,) counts on past the capacity


@kernel
def run(
    tree: Tree, times: RealArray, batch: Walkers, tally: Tally, jumped: NDArray, cutoff: float
) -> int:
    """Fill `tally` and `jumped`. Returns −1, or the output at which there were too many jumps."""
    count, keep, now, left = len(batch.counts), len(tally.weights), 0, 0
    for k in range(count):
        batch.thresholds[k] = uniform(batch.random)
    for time in range(len(times)):
        node = tree.roots[time]
        if node >= 0:
            old, new = batch.kets[now], batch.kets[1 - now]
            clock = times[time - 1] if time else 0.0
            for block in range(len(old)):
                pending, k = _stride(tree, node, batch, old, new, block), block * WIDTH
                while pending and k < count:
                    if pending & 1:
                        before = batch.counts[k]
                        for i in range(old.shape[1]):
                            batch.series[0, i] = amplitude(old, k, i)
                        if not _walk(tree, node, batch, k, k < keep, clock, cutoff):
                            return time
                        _put(new, k, batch.series[0])
                        left += before == 0 and batch.counts[k] > 0
                    pending, k = pending >> 1, k + 1
            now = 1 - now
        record(tally, time, batch.kets[now], batch.kets[now], batch.weights)
        jumped[time] = left
    return -1


@inline
def _stride(
    tree: Tree, node: int, batch: Walkers, old: RealArray, new: RealArray, block: int
) -> int:
    """Carry a block over a node. Returns, as bits, the lanes that have to walk it instead."""
    d = old.shape[1]
    first = 2 * d * block
    norm, gain = full(1e-300), full(0.0)
    for i in range(d):
        re, im = _row(tree.propagators[node, i], old, first)
        store(new, first + 2 * i, re)
        store(new, first + 2 * i + 1, im)
        norm += re * re + im * im
    if tree.gaining[node]:
        for i in range(d):
            re, im = _row(tree.gains[node, i], old, first)
            gain += re * load(old, first + 2 * i) + im * load(old, first + 2 * i + 1)
    scale, mass = 1.0 / root(norm), 1.0 + 2.0 * gain
    for row in range(first, first + 2 * d):
        store(new, row, load(new, row) * scale)
    threshold, weight = load(batch.thresholds, block), load(batch.weights, block)
    raised = where(gain < STRIDE_GAIN, threshold * mass * scale * scale, full(2.0))
    passed = raised < 1.0
    store(batch.thresholds, block, where(passed, raised, threshold))
    store(batch.weights, block, where(passed, weight * mass, weight))
    return bits(passed) ^ (2**WIDTH - 1)


@inline
def _row(row: ComplexArray, kets: RealArray, first: int) -> tuple[Lanes, Lanes]:
    rr = ri = ir = ii = full(0.0)
    for j in range(len(row)):
        re, im = load(kets, first + 2 * j), load(kets, first + 2 * j + 1)
        rr, ri = rr + row[j].real * re, ri + row[j].real * im
        ir, ii = ir + row[j].imag * re, ii + row[j].imag * im
    return rr - ii, ri + ir


@inline
def _put(kets: RealArray, trajectory: int, ket: ComplexArray) -> None:
    block, lane = trajectory // WIDTH, trajectory % WIDTH
    for i in range(len(ket)):
        kets[block, i, 0, lane], kets[block, i, 1, lane] = ket[i].real, ket[i].imag


@inline
def _walk(
    tree: Tree, node: int, batch: Walkers, k: int, kept: bool, clock: float, cutoff: float
) -> bool:
    """Carry trajectory k, whose ket is series[0], over a node."""
    ket, spare, stack = batch.series[0], batch.series[TERMS], batch.stack
    stack[0], depth, limit = node, 1, batch.counts[k] + MAX_JUMPS
    # Once a jump is certain, `due` is the mass that goes to other jumps before it.
    due, norm = -1.0, 1.0
    while depth:
        depth -= 1
        node = stack[depth]
        first, second = tree.children[node, 0], tree.children[node, 1]
        if due >= 0 and first < 0:
            _cross_leaf(tree, node, batch, k, due, kept, clock, cutoff)
            due, norm, clock = -1.0, 1.0, clock + tree.durations[node]
            if batch.counts[k] > limit:
                return False
            continue
        tried, gain = first if due >= 0 else node, 0.0
        if tree.gaining[tried]:
            _apply(tree.gains[tried], ket, spare)
            gain = _overlap(ket, spare)
        if due < 0 and gain >= STRIDE_GAIN and first >= 0:
            stack[depth], stack[depth + 1], depth = second, first, depth + 2
            continue
        _apply(tree.propagators[tried], ket, spare)
        after = _overlap(spare, spare)
        if due >= 0:
            stack[depth], depth = second, depth + 1
            given = norm - after + 2 * gain
            if due < given:
                stack[depth], depth = first, depth + 1
                continue
            due, norm = due - given, after
            _scale(spare, 1.0, ket)
        else:
            due = _decide(batch, k, after, gain)
            if due >= 0:
                depth += 1
                continue
            _scale(spare, 1 / np.sqrt(after), ket)
        clock += tree.durations[tried]
    return True


@inline
def _decide(batch: Walkers, k: int, norm: float, gain: float) -> float:
    """−1 if trajectory k passes without a jump; else the mass that is due before its jump."""
    mass = 1 + 2 * gain
    batch.weights[k] *= mass
    threshold = batch.thresholds[k] * mass
    if threshold < norm:
        batch.thresholds[k] = threshold / norm
        return -1.0
    return abs(mass - threshold)


@inline
def _cross_leaf(
    tree: Tree,
    leaf: int,
    batch: Walkers,
    k: int,
    due: float,
    kept: bool,
    clock: float,
    cutoff: float,
) -> None:
    """Make the jump that is due in a leaf, and any that follow before its end."""
    series, given = batch.series, batch.numbers[0]
    ket, spare = series[0], series[TERMS]
    piece, rest = tree.children[leaf, 1], tree.durations[leaf]
    while True:
        terms = _expand(tree, piece, rest, series, cutoff)
        for power in range(2 * terms):
            given[power] = 0.0
        gain = _add_gain(tree, piece, rest, series, terms, given) if tree.gaining[leaf] else 0.0
        if due < 0:
            _evaluate(series, terms, 1.0, spare)
            norm = _overlap(spare, spare)
            due = _decide(batch, k, norm, gain)
            if due < 0:
                _scale(spare, 1 / np.sqrt(norm), ket)
                return
        _add_loss(series, terms, given)
        fraction = _solve(given, 2 * terms, due, cutoff)
        _evaluate(series, terms, fraction, spare)
        clock, rest, due = clock + fraction * rest, (1 - fraction) * rest, -1.0
        channel = _jump(tree, piece, batch, k)
        batch.thresholds[k] = uniform(batch.random)
        if kept and channel >= 0:
            line = batch.logged[0]
            if line < len(batch.log):
                batch.log[line, 0], batch.log[line, 1], batch.log[line, 2] = k, clock, channel
            batch.logged[0] += 1


@inline
def _expand(tree: Tree, piece: int, duration: float, series: ComplexArray, cutoff: float) -> int:
    """The Taylor series of exp(s·duration·A)ψ, up to a phase. Returns its length."""
    d, energy = series.shape[1], 0.0
    norm = _overlap(series[0], series[0])
    for order in range(1, TERMS):
        last, term = series[order - 1], series[order]
        for i in range(d):
            term[i] = row_times_ket(tree.drift, piece, i, last)
        if order == 1:
            # Without the mean energy, the series converges as fast as this state allows.
            for i in range(d):
                energy += last[i].real * term[i].imag - last[i].imag * term[i].real
            energy /= norm
        factor, square = duration / order, 0.0
        for i in range(d):
            re = factor * (term[i].real + energy * last[i].imag)
            im = factor * (term[i].imag - energy * last[i].real)
            term[i], square = complex(re, im), square + re * re + im * im
        if square <= cutoff * cutoff * norm:
            return order + 1
    return TERMS


@inline
def _add_loss(series: ComplexArray, terms: int, given: RealArray) -> None:
    """Add the polynomial ‖ψ(0)‖² − ‖ψ(s)‖²."""
    for a in range(1, terms):
        given[2 * a] -= _overlap(series[a], series[a])
        for b in range(a):
            given[a + b] -= 2 * _overlap(series[a], series[b])


@inline
def _add_gain(
    tree: Tree, piece: int, duration: float, series: ComplexArray, terms: int, given: RealArray
) -> float:
    """Add the polynomial 2g(s), and return g(1)."""
    spare, gain = series[TERMS], 0.0
    for a in range(terms):
        for i in range(len(spare)):
            spare[i] = row_times_ket(tree.drift, piece, len(spare) + i, series[a])
        for b in range(a + 1):
            part = (1 + (b < a)) * duration * _overlap(spare, series[b]) / (a + b + 1)
            given[a + b + 1] += 2 * part
            gain += part
    return gain


@inline
def _solve(polynomial: RealArray, length: int, target: float, cutoff: float) -> float:
    """Where on [0, 1] a rising polynomial meets the target: Newton's method, kept in a bracket."""
    low, high, end = 0.0, 1.0, 0.0
    for power in range(length):
        end += polynomial[power]
    s = target / end if target < end else 1.0
    for _ in range(60):
        value = slope = 0.0
        for power in range(length - 1, -1, -1):
            value, slope = value * s + polynomial[power], slope * s + value
        low, high = (s, high) if value < target else (low, s)
        step = (target - value) / slope
        if not low <= s + step <= high:
            s = (low + high) / 2
            if high - low <= cutoff:
                break
        else:
            s += step
            if step * step <= cutoff:
                break
    return s


@inline
def _jump(tree: Tree, piece: int, batch: Walkers, k: int) -> int:
    """Draw a channel for the ket in the spare row, and leave the result in series[0]."""
    ket, spare, shares = batch.series[0], batch.series[TERMS], batch.numbers[1]
    d, rates = len(ket), tree.rates[piece if len(tree.rates) > 1 else 0]
    row, rate = piece if len(tree.jumps.values) > 1 else 0, 0.0
    for channel in range(len(rates)):
        if rates[channel] != 0:
            for i in range(d):
                z = row_times_ket(tree.jumps, row, channel * d + i, spare)
                rate += abs(rates[channel]) * (z.real * z.real + z.imag * z.imag)
        shares[channel] = rate
    if not rate > 0:  # a dark state, whose norm only rounding has touched
        _scale(spare, 1 / np.sqrt(_overlap(spare, spare)), ket)
        return -1
    channel, drawn = 0, uniform(batch.random) * rate
    for other in range(len(rates) - 1):
        channel += shares[other] < drawn
    for i in range(d):
        ket[i] = row_times_ket(tree.jumps, row, channel * d + i, spare)
    _scale(ket, 1 / np.sqrt(_overlap(ket, ket)), ket)
    batch.counts[k] += 1
    if rates[channel] < 0:
        batch.weights[k] = -batch.weights[k]
    return channel


@inline
def _evaluate(series: ComplexArray, terms: int, s: float, out: ComplexArray) -> None:
    _scale(series[terms - 1], 1.0, out)
    for order in range(terms - 2, -1, -1):
        for i in range(len(out)):
            z = series[order, i]
            out[i] = complex(out[i].real * s + z.real, out[i].imag * s + z.imag)


@inline
def _apply(matrix: ComplexArray, ket: ComplexArray, out: ComplexArray) -> None:
    for i in range(len(ket)):
        z = 0j
        for j in range(len(ket)):
            z += matrix[i, j] * ket[j]
        out[i] = z


@inline
def _overlap(a: ComplexArray, b: ComplexArray) -> float:
    """Re⟨a|b⟩."""
    result = 0.0
    for i in range(len(a)):
        result += a[i].real * b[i].real + a[i].imag * b[i].imag
    return result


@inline
def _scale(ket: ComplexArray, factor: float, out: ComplexArray) -> None:
    for i in range(len(ket)):
        out[i] = complex(ket[i].real * factor, ket[i].imag * factor)
