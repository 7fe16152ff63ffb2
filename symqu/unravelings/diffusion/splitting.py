"""A generator split into unitary steps and weak measurements, for the diffusive methods.

A step turns the state with H up to its first Gauss point, measures every channel, turns to the
second point, measures the channels in reverse order, and turns to its end. A measurement has the
four outcomes ξ = ±1, ±i and the operator M₀ + ξM₁ + ξ²M₂, with M₁ ≈ √(|γ|h/2) L. The average
over outcomes is a linear map, equal to the master equation's to second order in h.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symqu.operators import ComplexArray, RealArray, dagger
from symqu.propagation.generator import NumericGenerator
from symqu.propagation.grid import check_size
from symqu.propagation.propagators import (
    GAUSS,
    distinct,
    evolve,
    gauss_times,
    multiply,
    size,
    traceless,
)
from symqu.unravelings.pieces import channels

_MARKS = np.array([0, *GAUSS, 1])
_CHUNK_BYTES = 2**24


class Sparse(NamedTuple):
    """k operators that keep their zeros over n times. Row i of operator j is row j·d + i."""

    starts: NDArray[np.uint32]  # (k·d + 1,)
    columns: NDArray[np.uint32]  # (entries,)
    values: ComplexArray  # (n, entries)


class Splitting(NamedTuple):
    """Each row of `operators` holds three unitaries, then M₀, M₁, M₂ of 2m measurements."""

    stops: NDArray[np.int64]  # (times,) steps taken by each output time
    rows: NDArray[np.int64]  # (steps,) the row of the tables that each step uses
    stages: NDArray[np.int64]  # the first operator of each stage of a step, in order
    operators: Sparse
    signs: RealArray  # (rows, 1 + 2m): of the rate, at the index operator // 3


def split(
    generator: NumericGenerator, edges: RealArray, times: RealArray, tol: float, positive: bool
) -> Splitting:
    """Tabulate the steps between `edges`, which contain all `times`."""
    d, left, h = generator.dim, edges[:-1], np.diff(edges)
    stops, rows = np.searchsorted(edges, times), np.arange(len(h))
    if len(h) == 0:
        nothing = _compress([(rows, np.zeros((1, 0), complex))], 0, d)
        return Splitting(stops, rows, rows, nothing, np.zeros((1, 1)))
    if generator.constant:
        drift = traceless(generator.table(h[:1]).effective_hamiltonian())
        h, rows = distinct(h, float(size(drift)[0]), tol)
    parts, signs, first, length, turning = [], [], 0, max(_CHUNK_BYTES // (96 * d**4), 1), False
    while first < len(h):
        span = slice(first, first + length)
        starts = np.zeros(len(h[span])) if generator.constant else left[span]
        unitaries = _unitaries(generator, starts, h[span])
        measurements, sign = _measurements(generator, starts, h[span], tol, positive)
        operators = np.concatenate([unitaries, measurements], axis=1).reshape(len(starts), -1)
        turning = turning or bool((unitaries != np.eye(d)).any())
        kept = np.flatnonzero(operators.any(axis=0))
        parts.append((kept, operators.take(kept, axis=1)))
        signs.append(sign)
        check_size(len(rows), 2 * len(h) * 16 * len(kept))
        first, length = first + length, max(_CHUNK_BYTES // operators[0].nbytes, 1)
    all_signs = np.pad(np.concatenate(signs), ((0, 0), (1, 0)), constant_values=1)
    table = _compress(parts, operators.shape[1] // d, d)
    return Splitting(stops, rows, _stages(all_signs, turning), table, all_signs)


def _compress(parts: list[tuple[NDArray[np.int64], ComplexArray]], rows: int, d: int) -> Sparse:
    """One table from consecutive stretches of time, each with its flat places and their values."""
    kept, first = np.unique(np.concatenate([places for places, _ in parts])), 0
    table = np.zeros((sum(len(values) for _, values in parts), len(kept)), complex)
    for places, values in parts:
        table[first : first + len(values), np.searchsorted(kept, places)] = values
        first += len(values)
    starts = np.searchsorted(kept, d * np.arange(rows + 1))
    return Sparse(starts.astype(np.uint32), (kept % d).astype(np.uint32), table)


def _stages(signs: RealArray, turning: bool) -> NDArray[np.int64]:
    """The order of a step, without the stages that never do anything."""
    m = signs.shape[1] // 2
    order = np.array([0, *range(3, 3 * m + 3, 3), 1, *range(6 * m, 3 * m, -3), 2])
    return order[np.where(order < 3, turning, signs[:, order // 3].any(axis=0))]


def _unitaries(generator: NumericGenerator, left: RealArray, h: RealArray) -> ComplexArray:
    marks, d = left[:, None] + h[:, None] * _MARKS, generator.dim
    H = generator.table(gauss_times(marks[:, :-1].ravel(), marks[:, 1:].ravel())).H
    if not H.any():
        return np.broadcast_to(np.eye(d, dtype=complex), (len(h), 3, d, d))
    return evolve(-1j * traceless(H), np.outer(h, np.diff(_MARKS)).ravel()).reshape(-1, 3, d, d)


def _measurements(
    generator: NumericGenerator, left: RealArray, h: RealArray, tol: float, positive: bool
) -> tuple[ComplexArray, RealArray]:
    """M₀, M₁, M₂ for each step, shape (steps, 6m, d, d), and the signs of the rates."""
    d, halves = generator.dim, np.repeat(h / 2, 2)
    table = generator.table(gauss_times(left, left + h))
    rates, jumps = channels(table, left[0] + np.append(0, np.cumsum(halves)), tol, positive)
    L = np.sqrt(np.abs(rates) * halves[:, None])[:, :, None, None] * jumps
    signs = np.sign(rates) * L.any(axis=(2, 3))
    s, one = signs[:, :, None, None], np.eye(d)
    G = s * multiply(dagger(L), L)
    M0 = one - G * 0.5 + multiply(G, G) * 0.125
    M1 = L - (multiply(G, L) + multiply(L, G)) * 0.25
    M2 = multiply(L, L) * np.sqrt(0.5)
    # The trace is kept up to an excess of order h³, and after this correction up to h⁹.
    excess = multiply(M0, M0) + s * multiply(dagger(M1), M1) + multiply(dagger(M2), M2) - one
    correction = one - excess * 0.5 + multiply(excess, excess) * 0.375
    operators = np.stack([multiply(M, correction) for M in (M0, M1, M2)], axis=2)
    return operators.reshape(len(h), 6 * rates.shape[1], d, d), signs.reshape(len(h), -1)
