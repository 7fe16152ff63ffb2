"""The no-jump propagators of a generator, as one binary tree over each output interval.

The generator is held constant over short pieces of time. Above a piece, nodes are products of
their two children. Below it, a node is the square of its one child, down to a leaf short enough
for a Taylor series: a fast Hamiltonian or a long wait costs only its logarithm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symqu.errors import MethodError
from symqu.numeric.generator import NumericGenerator, Table
from symqu.numeric.grid import check_phase, check_size, frozen, time_grid
from symqu.numeric.propagators import (
    distinct,
    exponential,
    gauss_times,
    halvings,
    in_chunks,
    multiply,
    size,
    taylor_degree,
)
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.trajectories.kernels.sparse import Sparse, compress

Indices = NDArray[np.int64]

# The most that one decision may add to a weight, as ∫⟨Γ₋⟩dt. Longer strides add variance.
STRIDE_GAIN = 0.1
_LEAF_SIZE = 1.0


class Tree(NamedTuple):
    """Γ₋ = Σ|γ|L†L over the negative rates; A = −iH − Γ/2."""

    roots: Indices  # (times,) the node that leads to each output time, −1 if no time passes
    children: Indices  # (nodes, 2); a leaf has −1, and the index of its generator
    durations: RealArray  # (nodes,)
    propagators: ComplexArray  # (nodes, d, d) U
    gains: ComplexArray  # (nodes or 0, d, d) ∫U†Γ₋U dt; empty if no rate is negative
    gaining: NDArray[np.bool_]  # (nodes,) that integral is not zero
    drift: Sparse  # A and Γ₋ of each generator
    rates: RealArray  # (generators or 1, m)
    jumps: Sparse  # the L of each generator, or of all


class Pieces(NamedTuple):
    """A generator that is constant between `edges`."""

    edges: RealArray
    H: ComplexArray  # (pieces or 1, d, d)
    rates: RealArray  # (pieces or 1, m)
    jumps: ComplexArray  # (pieces or 1, m, d, d)


def cut(generator: NumericGenerator, times: RealArray, tol: float, positive: bool) -> Pieces:
    """The equation that the jump methods sample exactly. It is within tol of the generator's."""
    edges = time_grid(generator, times, tol, positive)
    if len(edges) == 1:
        d = generator.dim
        none = np.zeros((1, 0, d, d), complex)
        return Pieces(edges, np.zeros((1, d, d), complex), np.zeros((1, 0)), none)
    if generator.constant:
        table = generator.table(edges[-1:])
    else:
        table = generator.table(gauss_times(edges[:-1], edges[1:]))
        edges = np.append(np.column_stack([edges[:-1], edges[:-1] + np.diff(edges) / 2]), edges[-1])
    table = frozen(table, positive)[0]
    return Pieces(edges, table.H, *channels(table, edges, tol, positive))


def channels(
    table: Table, edges: RealArray, tol: float, positive: bool
) -> tuple[RealArray, ComplexArray]:
    """Rates and jump operators between `edges`. If `positive`, only rounding may be negative."""
    check_size(len(edges) - 1, 2 * table.F[0].nbytes * (1 if table.diagonal else len(table.K)))
    rates, jumps = table.channels()
    if positive and (rates < 0).any():
        lost = (np.minimum(rates, 0) * np.linalg.norm(jumps, axis=(2, 3)) ** 2).sum(axis=1)
        if (beyond := -np.cumsum(lost * np.diff(edges)) > 1e-2 * tol).any():
            time = float(edges[beyond.argmax()])
            raise MethodError(
                f"Near t = {time:.6g} a rate is negative. Use method='signed' or 'doubled'.", time
            )
        rates = np.maximum(rates, 0)
    return rates, jumps


def grow(pieces: Pieces, times: RealArray, tol: float) -> Tree:
    """Tabulate every propagator that a trajectory can need."""
    durations = np.diff(pieces.edges)
    check_phase(float((size(pieces.H) * durations).sum()), tol)
    negative = _damping(np.maximum(-pieces.rates, 0), pieces.jumps)
    drift = -1j * pieces.H - 0.5 * _damping(pieces.rates, pieces.jumps)
    which = source = np.arange(len(durations))
    if len(drift) == 1:
        durations, which = distinct(durations)
        source = np.zeros(len(durations), np.int64)
    negative = np.broadcast_to(negative, drift.shape)
    sizes = size(drift) + size(negative) * (_LEAF_SIZE / STRIDE_GAIN)
    depths = halvings(sizes[source] * durations, _LEAF_SIZE)
    intervals = np.searchsorted(times, pieces.edges[:-1], side="right")
    count = int(depths.sum()) + len(depths) + len(which) - len(np.unique(intervals))
    signed = bool(negative.any())
    check_size(len(which), (count * (1 + signed) + 4 * len(drift)) * drift[0].nbytes)

    nodes = _Nodes(count, drift.shape[-1], signed)
    tops = nodes.leaves(drift, negative, source, np.ldexp(durations, -depths))
    for level in range(depths.max(initial=0)):
        deep = depths > level
        tops[deep] = nodes.join(tops[deep], tops[deep])
    roots = np.full(len(times), -1)
    intervals, tops = nodes.join_within(intervals, tops[which])
    roots[intervals] = tops
    return Tree(
        roots,
        nodes.children,
        nodes.durations,
        nodes.propagators,
        nodes.gains,
        nodes.gains.any(axis=(1, 2)) if signed else np.zeros(count, bool),
        compress(np.stack([drift, negative], axis=1)),
        np.ascontiguousarray(pieces.rates),
        compress(pieces.jumps),
    )


def _damping(rates: RealArray, jumps: ComplexArray) -> ComplexArray:
    """Σ γ L†L."""
    n, m, d, _ = jumps.shape
    if not rates.any():
        return np.zeros((1, d, d), complex)
    if n == 1:
        return np.einsum("nk,kij->nij", rates, dagger(jumps[0]) @ jumps[0])
    weighted = (rates[:, :, None, None] * jumps).reshape(n, m * d, d)
    return dagger(jumps.reshape(n, m * d, d)) @ weighted


def _gain(step: ComplexArray, term: ComplexArray) -> ComplexArray:
    """∫₀¹ exp(s·step)† term exp(s·step) ds, by its Taylor series."""
    result = term.copy()
    for k in range(taylor_degree(2 * size(step).max(initial=0))):
        term = multiply(term, step)
        term = (term + dagger(term)) * (1 / (k + 2))
        result += term
    return result


class _Nodes:
    """The arrays of a tree, filled from the leaves up."""

    def __init__(self, count: int, d: int, signed: bool) -> None:
        self.children = np.full((count, 2), -1)
        self.durations = np.empty(count)
        self.propagators = np.empty((count, d, d), complex)
        self.gains = np.zeros((count * signed, d, d), complex)
        self._filled, self._bytes = 0, 32 * d * d

    def _claim(self, count: int) -> Indices:
        self._filled += count
        return np.arange(self._filled - count, self._filled)

    def leaves(
        self, drift: ComplexArray, negative: ComplexArray, source: Indices, durations: RealArray
    ) -> Indices:
        def some(part: slice) -> Indices:
            h, rows = durations[part, None, None], source[part]
            new, step = self._claim(len(h)), drift[rows] * h
            self.children[new, 1], self.durations[new] = rows, durations[part]
            self.propagators[new] = exponential(step)
            if len(self.gains):
                self.gains[new] = _gain(step, negative[rows] * h)
            return new

        return in_chunks(some, len(source), self._bytes)

    def join(self, first: Indices, second: Indices) -> Indices:
        def some(part: slice) -> Indices:
            a, b = first[part], second[part]
            new, U = self._claim(len(a)), self.propagators[a]
            self.children[new, 0], self.children[new, 1] = a, b
            self.durations[new] = self.durations[a] + self.durations[b]
            self.propagators[new] = multiply(self.propagators[b], U)
            if len(self.gains):
                self.gains[new] = self.gains[a] + multiply(dagger(U), multiply(self.gains[b], U))
                self._close(new[(size(self.gains[new]) > 1e3) | self._closed(b)])
            return new

        return in_chunks(some, len(first), self._bytes)

    def _close(self, nodes: Indices) -> None:
        """Where U would overflow, give every state a gain that sends it to the children."""
        self.propagators[nodes] = 0
        self.gains[nodes] = 1e4 * np.eye(self.gains.shape[-1])

    def _closed(self, nodes: Indices) -> NDArray[np.bool_]:
        return self.gains[nodes, 0, 0].real > 1e3

    def join_within(self, groups: Indices, nodes: Indices) -> tuple[Indices, Indices]:
        """Join neighbours until each of the sorted groups is one node."""
        while (same := groups[:-1] == groups[1:]).any():
            even = (np.arange(len(groups)) - np.searchsorted(groups, groups)) % 2 == 0
            left = np.flatnonzero(even[:-1] & same)
            nodes[left] = self.join(nodes[left], nodes[left + 1])
            groups, nodes = groups[even], nodes[even]
        return groups, nodes
