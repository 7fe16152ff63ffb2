"""Groups of the system's levels that no term of H connects, as an optical gap sets them apart.

The energy between two such sectors enters the evolution as a phase and a Gibbs state as a weight.
Both are put in by hand, since no integrator could follow e^{−iEt} or hold e^{−βE} beside 1.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import Array, RealArray, arrays
from symqu.operators.pulses import at_start


def sectors(hamiltonian: Hamiltonian) -> list[list[int]]:
    matrices = hamiltonian.H_S, *(A for A, _ in hamiltonian.coupling)
    return arrays.blocks(np.any([matrix != 0 for matrix in matrices], axis=0))


def aligned(hamiltonian: Hamiltonian) -> tuple[Hamiltonian, RealArray]:
    """H − N and the diagonal of N, which commutes with H: all sectors then start at one energy."""
    offsets, groups = np.zeros(hamiltonian.dim), sectors(hamiltonian)
    if len(groups) == 1:
        return hamiltonian, offsets
    H_S = arrays.evaluate(at_start(hamiltonian.H_S))
    for levels in groups:
        offsets[levels] = np.linalg.eigvalsh(H_S[np.ix_(levels, levels)])[0]
    whole = hamiltonian.H_S if hamiltonian.driven else H_S
    return replace(hamiltonian, H_S=arrays.total(whole, -np.diag(offsets + 0j))), offsets


def selected(hamiltonian: Hamiltonian, kraus: Sequence[Array] | Array) -> list[int]:
    """The levels of those sectors that some Kraus operator does not annihilate."""
    used = np.any([(K != 0).any(axis=0) for K in kraus], axis=0)
    kept = [k for levels in sectors(hamiltonian) if used[levels].any() for k in levels]
    return sorted(kept or range(hamiltonian.dim))


def restricted(hamiltonian: Hamiltonian, levels: list[int]) -> Hamiltonian:
    if len(levels) == hamiltonian.dim:
        return hamiltonian
    where = np.ix_(levels, levels)
    coupling = tuple((A[where], B) for A, B in hamiltonian.coupling)
    return Hamiltonian(hamiltonian.H_S[where], hamiltonian.environment, coupling)


def embedded(matrix: Array, levels: list[int], dim: int) -> Array:
    """A matrix on these levels and on what follows them, among all `dim` levels."""
    if len(levels) == dim:
        return matrix
    rest = len(matrix) // len(levels)
    rows = np.add.outer(np.multiply(levels, rest), np.arange(rest)).ravel()
    shape = dim * rest, dim * rest
    whole = arrays.zeros(*shape) if arrays.is_exact(matrix) else np.zeros(shape, complex)
    whole[np.ix_(rows, rows)] = matrix
    return whole
