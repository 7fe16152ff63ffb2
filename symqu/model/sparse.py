"""Joint operators as sparse matrices, with each mode cut off."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from symqu.errors import LimitError
from symqu.limits import MAX_DENSE_DIMENSION, MAX_SPARSE_ENTRIES
from symqu.model.environment import Terms
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.mode import state_matrix, word_matrix
from symqu.operators import arrays


def sparse_state(state: Terms, cutoff: int, dim: int) -> Any:
    """`dim` is that of the system."""
    if cutoff > MAX_DENSE_DIMENSION:
        raise _too_large(dim * cutoff)
    return _assembled(state, lambda piece: state_matrix(piece, cutoff))


def sparse_operator(terms: Terms, cutoff: int, hamiltonian: Hamiltonian) -> Any:
    """On the joint space of `hamiltonian`."""
    size = hamiltonian.joint_dim * cutoff ** len(hamiltonian.fields)
    zero = sparse.csr_array((size, size), dtype=complex)
    return zero + _assembled(terms, lambda word: word_matrix(word, cutoff))


def reachable(H: Any, occupied: np.ndarray) -> np.ndarray:
    """The levels that H connects to the occupied ones."""
    labels = connected_components(H != 0, directed=False)[1]
    reached = np.flatnonzero(np.isin(labels, labels[occupied]))
    if len(reached) > MAX_DENSE_DIMENSION:
        raise _too_large(len(reached))
    return reached


def _assembled(terms: Terms, as_matrix: Callable[[Any], Any]) -> Any:
    """Σ matrix ⊗ pieces, entry by entry, since a Gibbs state has thousands of tiny terms."""
    parts, size = [], 0
    for matrix, pieces in terms:
        rows, columns, values, size = np.zeros(1, int), np.zeros(1, int), np.ones(1, complex), 1
        for factor in (arrays.evaluate(matrix), *map(as_matrix, pieces)):
            i, j = factor.nonzero()
            size *= (n := len(factor))
            if len(values) * len(i) > MAX_SPARSE_ENTRIES:
                raise _too_large(size)
            rows, columns = np.add.outer(n * rows, i).ravel(), np.add.outer(n * columns, j).ravel()
            values = np.outer(values, factor[i, j]).ravel()
        parts.append((rows, columns, values))
    if not parts:
        return 0
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


def _too_large(dim: int) -> LimitError:
    return LimitError(
        f"The joint evolution needs dimension {dim}, {16 * dim**2 / 1e9:.1f} GB a matrix, and the "
        f"limit is {MAX_DENSE_DIMENSION}. Use a smaller environment, fewer quanta or a shorter "
        "time."
    )
