"""A user's coupling, as pairs of a system operator and an environment operator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symqu.errors import InputError, warn
from symqu.model.environment import Reservoir, Terms
from symqu.model.field import symbols_of
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import Array, arrays, inputs
from symqu.operators.factors import Factors, agreed, factors_of, split
from symqu.operators.mending import is_single
from symqu.tolerances import ROUNDING, SINGLE


def system_factors(
    H_S: Any, environment: Reservoir, coupling: Sequence[tuple[Any, Any]], state: Any, dim: int
) -> Factors:
    """Each Qobj must divide the system, and the environment, as the others do."""
    inside, outside = [("H_S", factors_of(H_S))], [("the environment", environment.factors)]
    for j, (A, B) in enumerate(coupling):
        inside.append((f"the system operator of coupling {j}", factors_of(A)))
        outside.append((f"the environment operator of coupling {j}", factors_of(B)))
    system, rest = split(factors_of(state), dim)
    agreed([*outside, ("the joint state's environment", rest)])
    return agreed([*inside, ("the joint state's system", system)])


def read_coupling(
    coupling: Sequence[tuple[Any, Any]], dim: int, environment: Reservoir
) -> tuple[tuple[Array, Terms], ...]:
    sequence = list | tuple
    if not isinstance(coupling, sequence) or not all(
        isinstance(pair, sequence) and len(pair) == 2 for pair in coupling
    ):
        raise InputError(
            "coupling must be a list of pairs (system operator, environment operator)."
        )
    return tuple(
        (
            inputs.as_operator(A, f"The system operator of coupling {j}", dim, static=True),
            environment.read_operator(B, f"The environment operator of coupling {j}"),
        )
        for j, (A, B) in enumerate(coupling)
    )


def mended(hamiltonian: Hamiltonian, coupling: Sequence[tuple[Any, Any]]) -> Hamiltonian:
    """With the Hermitian part of a coupling whose pairs are adjoint to single precision only."""
    given = [x for pair in coupling for x in pair if isinstance(x, np.ndarray)]
    if not any(map(is_single, given)) or symbols_of(hamiltonian.coupling):
        return hamiltonian
    terms = {words: arrays.evaluate(matrix) for matrix, words in hamiltonian.interaction()}
    size = defect = 0.0
    for words, matrix in terms.items():
        partner = terms.get(_adjoint(words), 0 * matrix)
        size = max(size, np.abs(matrix).max())
        defect = max(defect, np.abs(matrix - arrays.dagger(partner)).max())
    if not ROUNDING * size < defect <= SINGLE * size:
        return hamiltonian
    warn(
        f"The coupling differs from its adjoint by {defect:.2g}, and its Hermitian part was taken."
    )
    halves = [(A / 2, B) for A, B in hamiltonian.coupling]
    adjoints = [
        (arrays.dagger(A), tuple((arrays.dagger(matrix), _adjoint(words)) for matrix, words in B))
        for A, B in halves
    ]
    return replace(hamiltonian, coupling=(*halves, *adjoints))


def _adjoint(words: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(word[::-1] for word in words)
