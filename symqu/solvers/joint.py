"""Unitary evolution of the system and its environment together.

This is what derivations are checked against, so it builds its own matrices from the model.
The model's terms and its joint state are common to both, and this cannot check them.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import matmul
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from symqu.errors import InputError, LimitError
from symqu.limits import MAX_DENSE_DIMENSION, MAX_SPARSE_DIMENSION, MAX_SPARSE_ENTRIES
from symqu.model.environment import Terms
from symqu.model.field import Word
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.mode import state_matrix
from symqu.model.truncation import (
    Trial,
    Truncation,
    first_cutoff,
    mean_population,
    raise_cutoff,
    truncations,
)
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.operators.conditions import is_normalised
from symqu.tolerances import CUTOFF_STATES, MAX_LEAK


def evolve_jointly(
    hamiltonian: Hamiltonian, state: Terms, times: RealArray
) -> tuple[ComplexArray, float]:
    """The system's states and their error. Modes get a cutoff, raised until it is moot."""
    trace = complex(hamiltonian.environment.trace(state))
    if not is_normalised(trace, CUTOFF_STATES):
        raise InputError(f"The joint state has trace {trace.real:.10g} at these parameters, not 1.")
    evolve = partial(_evolve, hamiltonian, state, times)
    if not (modes := hamiltonian.modes):
        return evolve(Truncation(hamiltonian, modes, 1)).result
    (states, rounding), change = raise_cutoff(
        evolve,
        truncations(hamiltonian, modes, first_cutoff(state, modes), MAX_SPARSE_DIMENSION),
        f"With {len(modes)} modes the Fock cutoff cannot be raised far enough within a dimension "
        f"of {MAX_SPARSE_DIMENSION}. Use fewer modes.",
    )
    return states, max(change, abs(np.trace(states[0]) - 1)) + rounding


def _evolve(
    hamiltonian: Hamiltonian, state: Terms, times: RealArray, truncation: Truncation
) -> Trial:
    """The result is the reduced states, and a bound on their rounding error."""
    d, cutoff = hamiltonian.dim, truncation.cutoff
    if cutoff > MAX_DENSE_DIMENSION:
        raise _too_large(d * cutoff)
    free = hamiltonian.environment.free_modes(hamiltonian.joint_dim)
    rho = _assembled(state, lambda piece: state_matrix(piece, cutoff))
    H = 0 * rho + _assembled(hamiltonian.joint() + free, lambda word: _ladder(word, cutoff))
    reached = _reachable(H, rho)
    energies, V = arrays.eigh(H[reached][:, reached].toarray())
    rho = dagger(V) @ (rho[reached][:, reached] @ V)
    level, rest = np.divmod(reached, H.shape[0] // d)
    energies -= energies.mean()
    states = np.zeros((len(times), d, d), complex)
    for i, j in zip(*np.triu_indices(d), strict=True):
        _, a, b = np.intersect1d(rest[level == i], rest[level == j], return_indices=True)
        weights = (V[level == i][a].T @ V[level == j][b].conj()) * rho
        for start in range(0, len(times), 512):
            u = np.exp(-1j * np.outer(times[start : start + 512], energies))
            states[start : start + 512, i, j] = ((u @ weights) * u.conj()).sum(axis=1)
        states[:, j, i] = states[:, i, j].real if i == j else states[:, i, j].conj()
    rounding = 1e-13 + 1e-15 * np.ptp(energies) * times[-1]

    def fits() -> bool:
        rows = V[truncation.highest(reached)]
        held = is_normalised(np.trace(rho), CUTOFF_STATES + rounding)
        return held and mean_population(energies, rows, rho, times[-1]) < MAX_LEAK

    return Trial((states, rounding), fits, states, CUTOFF_STATES + rounding)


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


def _ladder(word: Word, cutoff: int) -> Any:
    b = sparse.diags_array(np.sqrt(np.arange(1, cutoff)), offsets=1)
    return reduce(matmul, [b.T] * word[0] + [b] * word[1], sparse.eye_array(cutoff)).toarray()


def _reachable(H: Any, rho: Any) -> np.ndarray:
    """The levels that H connects to those that the state occupies."""
    labels = connected_components(H != 0, directed=False)[1]
    reached = np.flatnonzero(np.isin(labels, labels[rho.diagonal() != 0]))
    if len(reached) > MAX_DENSE_DIMENSION:
        raise _too_large(len(reached))
    return reached


def _too_large(dim: int) -> LimitError:
    return LimitError(
        f"The joint evolution needs dimension {dim}, {16 * dim**2 / 1e9:.1f} GB a matrix, and the "
        f"limit is {MAX_DENSE_DIMENSION}. Use a smaller environment, fewer quanta or a shorter "
        "time."
    )
