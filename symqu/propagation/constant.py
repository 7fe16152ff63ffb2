"""Generators that do not depend on time, as real matrices in independent blocks."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from symqu.limits import MAX_BLOCK
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.progress import pulse
from symqu.propagation.generator import NumericGenerator, Table
from symqu.propagation.propagators import halvings, taylor_degree

_SMALL = 8  # up to this dimension, looking for blocks costs more than it saves


class ConstantGenerator(NumericGenerator):
    """One that is given in the columns of a unitary `basis`, where it has exact zeros."""

    def __init__(self, local: Table, basis: ComplexArray) -> None:
        super().__init__(len(basis), self._rotated, constant=True)
        self.local, self.basis = local, basis

    def _rotated(self, times: RealArray) -> Table:
        return self._whole

    @cached_property
    def _whole(self) -> Table:
        return in_basis(self.local, dagger(self.basis))


def local_form(generator: NumericGenerator) -> tuple[Table, ComplexArray]:
    """The table of any constant generator in a basis of its choice, and that basis."""
    if isinstance(generator, ConstantGenerator):
        return generator.local, generator.basis
    return generator.table(np.zeros(1)), np.eye(generator.dim, dtype=complex)


def in_basis(table: Table, V: ComplexArray) -> Table:
    return Table(dagger(V) @ table.H @ V, table.K, dagger(V) @ table.F @ V, table.diagonal)


def snapped(values: RealArray, scale: float) -> RealArray:
    """With one value, the least, for those that differ by the rounding of numbers of that scale."""
    ordered = np.unique(values)
    firsts = ordered[np.diff(ordered, prepend=-np.inf) > 5e-14 * scale]
    return firsts[firsts.searchsorted(values, side="right") - 1]


def to_real(X: ComplexArray) -> RealArray:
    """A Hermitian matrix as the column-stacked Re X + Im X, which has the same norm and trace."""
    return (X.real + X.imag).T.ravel()


def from_real(vectors: RealArray, basis: ComplexArray) -> ComplexArray:
    """The Hermitian matrices of rows, taken out of a basis."""
    R = vectors.reshape(-1, *basis.shape)
    return basis @ ((1 - 1j) / 2 * R + (1 + 1j) / 2 * R.swapaxes(1, 2)) @ dagger(basis)


class Blocks:
    """The generator on `to_real` vectors. Iteration gives indices (k, n) and matrices (k, n, n)."""

    def __init__(self, table: Table) -> None:
        self._table, d = table, table.H.shape[-1]
        self._transposed = np.arange(d * d).reshape(d, d).T.ravel()
        self._labels, self._sparse = np.zeros(d * d, int), None
        if d > _SMALL and (L := _sparse_superoperator(table)) is not None:
            from scipy.sparse.csgraph import connected_components

            self._sparse = (L.real + L.imag[:, self._transposed]).tocsr()
            self._sparse.eliminate_zeros()
            self._labels = connected_components(self._sparse, directed=False)[1]
        self.sizes = np.bincount(self._labels)

    def __iter__(self) -> Iterator[tuple[np.ndarray, RealArray]]:
        order = np.argsort(self._labels, kind="stable")
        if self._sparse is None:
            L = self._table.superoperator()[0]
            yield order[None], (L.real + L.imag[:, self._transposed])[None]
            return
        for n in np.unique(self.sizes):
            own = order[self.sizes[self._labels[order]] == n]
            entries, blocks = self._sparse[own][:, own].tocoo(), np.zeros((len(own), n))
            blocks[entries.row, entries.col % n] = entries.data
            yield own.reshape(-1, n), blocks.reshape(-1, n, n)


def _sparse_superoperator(table: Table) -> Any:
    """None if its jump term would be about full, or too large."""
    from scipy import sparse

    d = table.H.shape[-1]
    F, K = sparse.csr_array(table.F[0].reshape(-1, d * d)), sparse.csr_array(table.K[0])
    filled = np.diff(F.indptr).astype(float)
    if filled @ ((K != 0) @ filled) > min(d**4 / 4, MAX_BLOCK**2):
        return None
    pairs = (F.conj().T @ (K.T @ F)).tocoo()
    (j, ell), (i, k) = np.divmod(pairs.row, d), np.divmod(pairs.col, d)
    jumps = sparse.coo_array((pairs.data, (j * d + i, ell * d + k)), shape=(d * d, d * d))
    damping = sparse.coo_array((pairs.data * (i == j), (ell, k)), shape=(d, d)).toarray()
    drift, one = sparse.csr_array(-1j * table.H[0] - damping / 2), sparse.eye_array(d)
    return (sparse.kron(one, drift, "csr") + sparse.kron(drift.conj(), one, "csr") + jumps).tocsr()


def exponentiated(L: RealArray, starts: RealArray, times: RealArray) -> RealArray:
    """e^{Lt} applied to vectors (k, n, m) at sorted times, with shape (times, k, n, m).

    Each time is a sum of steps h·2^p and a remainder, so the work grows as log t. Squaring
    e^{Lh} − 1 in place of e^{Lh} keeps the digits of rates that are far below the frequencies.
    """
    (k, n, m), norm = starts.shape, float(np.abs(L).sum(axis=2).max())
    levels = int(halvings(np.array(norm * times[-1]), 0.25))
    h = np.ldexp(times[-1], -levels)
    counts, degree = np.floor(times / h), taylor_degree(norm * h)
    rest = np.repeat(times - counts * h, m)
    vectors = term = np.tile(starts, len(times))
    for order in range(1, degree + 1):
        term = L @ term * (rest / order)
        vectors = vectors + term
    change = _change(L * h, degree)
    for level in range(levels + 1):
        pulse()
        change = 2 * change + change @ change if level else change
        counts, odd = np.divmod(counts, 2)
        own = np.repeat(odd > 0, m)
        vectors[..., own] += change @ vectors[..., own]
    return vectors.reshape(k, n, len(times), m).transpose(2, 0, 1, 3)


def _change(A: RealArray, degree: int) -> RealArray:
    """The Taylor polynomial of e^A − 1, by Horner's rule in A³."""
    square = A @ A
    cube, total = square @ A, None
    factors = 1 / np.cumprod(np.arange(1.0, degree + 3))
    for a, b, c in factors[: 3 * -(-degree // 3)].reshape(-1, 3)[::-1]:
        part = a * A + b * square + c * cube
        total = part if total is None else part + cube @ total
    return np.asarray(total)
