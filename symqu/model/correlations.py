"""Means and covariances of an environment's operators in closed form."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from symqu.errors import LimitError, NoClosedFormError
from symqu.limits import MAX_CLOSED_DIMENSION, MAX_SEARCH_DIMENSION
from symqu.model.environment import Reservoir, Terms, collected, only_responses, without_responses
from symqu.model.field import Lines, Shape, multiplied
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.mode import Fock
from symqu.model.truncation import Trial, Truncation, raise_cutoff
from symqu.operators import Array, arrays
from symqu.operators.scalars import tidy
from symqu.operators.spectrum import bohr_components, spectrum, tensor_sum


class Correlations:
    """⟨B_j(t)⟩ and Cov(B_j(t), B_k(τ)) in any of `states`, for the B of a coupling."""

    def __init__(self, hamiltonian: Hamiltonian, states: list[Terms]) -> None:
        if hamiltonian.coupled_modes:
            hamiltonian, states = _invariant_subspace(hamiltonian, states)
        self._environment, self._states = hamiltonian.environment, states
        self.dim, self.system_dim = self._environment.dim, hamiltonian.dim
        self.fields = hamiltonian.fields
        if self.dim > MAX_CLOSED_DIMENSION:
            raise NoClosedFormError(f"the environment's finite space has dimension {self.dim}")
        levels = tensor_sum([spectrum(H) for H in self._environment.finite])
        # Each B as a list of (Bohr frequency, finite matrix, words).
        self.components = [
            [(nu, part, words) for f, words in B for nu, part in bohr_components(f, levels)]
            for _, B in hamiltonian.coupling
        ]
        self._known: dict[tuple[Any, ...], Lines] = {}

    @property
    def size(self) -> int:
        """How many traces the covariances of all states take."""
        return sum(map(len, self.components)) ** 2 * sum(map(len, self._states))

    def _fields(self, *arguments: Any) -> Lines:
        if arguments not in self._known:
            self._known[arguments] = self._environment.field_correlation(*arguments)
        return self._known[arguments]

    def mean(self, state: int, j: int) -> Lines:
        return self._mean(without_responses(self._states[state]), j)

    def response(self, state: int, j: int) -> Lines:
        """What the first order of a Gibbs state adds to the mean."""
        return self._mean(only_responses(self._states[state]), j)

    def _mean(self, state: Terms, j: int) -> Lines:
        lines: Lines = {}
        for matrix, pieces in state:
            for nu, part, words in self.components[j]:
                multiplied({Shape(nu): _trace(part, matrix)}, self._fields(pieces, words), lines)
        return _tidied(lines)

    def covariance(self, state: int, j: int, k: int) -> Lines:
        earlier = {shape.as_earlier(): -value for shape, value in self.mean(state, k).items()}
        lines = multiplied(self.mean(state, j), earlier)
        for matrix, pieces in without_responses(self._states[state]):
            for nu_tau, second, right in self.components[k]:
                acted = cache(lambda a=second, b=matrix: arrays.product(a, b))
                for nu, first, left in self.components[j]:
                    if fields := self._fields(pieces, left, right):
                        multiplied({Shape(nu, nu_tau): _trace(first, acted())}, fields, lines)
        return _tidied(lines)


def _trace(left: Array, right: Array) -> sp.Expr:
    where = left != 0
    return sp.Add(*(left[where] * arrays.exact(right.T[where])))


def _tidied(lines: Lines) -> Lines:
    return {shape: value for shape, raw in lines.items() if (value := tidy(raw)) != 0}


def _invariant_subspace(
    hamiltonian: Hamiltonian, states: list[Terms]
) -> tuple[Hamiltonian, list[Terms]]:
    """Replace the modes that H_E couples by the few levels that second order can reach.

    That is exact if H_E conserves a number of excitations and the states hold finitely many.
    """
    modes, finite = hamiltonian.coupled_modes, hamiltonian.environment.dim
    slots = [hamiltonian.fields.index(mode) for mode in modes]
    kets = [
        getattr(pieces[k], "ket", None) for state in states for _, pieces in state for k in slots
    ]
    if not all(isinstance(ket, Fock) and ket.n.is_Integer for ket in kets):
        raise NoClosedFormError("a mode that H_E couples is not in numbered Fock states")
    operators = [hamiltonian.environment.interaction, *(B for _, B in hamiltonian.coupling)]
    step = max(abs(w[k][0] - w[k][1]) for terms in operators for _, w in terms for k in slots)
    start = max(int(ket.n) for ket in kets if isinstance(ket, Fock)) + 2 * step + 2
    limit = min(MAX_SEARCH_DIMENSION, 40 * finite)
    cutoffs = [n for n in range(start, limit + 1, 2) if finite * n ** len(modes) <= limit]

    def attempt(truncation: Truncation) -> Trial[tuple[Hamiltonian, list[Terms], Array]]:
        whole, lifted = truncation.hamiltonian(), list(map(truncation.state, states))
        reached, cutoff = _reached(whole, lifted), truncation.cutoff
        occupations = np.unravel_index(reached, (finite, *[cutoff] * len(modes)))[1:]
        return Trial((whole, lifted, reached), lambda: np.max(occupations) + step < cutoff)

    rising = (Truncation(hamiltonian, modes, cutoff, exact=True) for cutoff in cutoffs)
    try:
        found, _ = raise_cutoff(
            attempt, rising, "H_E takes a mode's state through infinitely many levels"
        )
    except LimitError as error:
        raise NoClosedFormError(str(error)) from None
    return _restricted(*found)


def _reached(hamiltonian: Hamiltonian, states: list[Terms]) -> np.ndarray:
    """The levels that free evolution, then one B, then free evolution lead to from the states."""
    H = hamiltonian.environment.hamiltonian
    together = np.zeros(H.shape, bool)
    for block in arrays.blocks(H):
        together[np.ix_(block, block)] = True
    coupled = np.eye(len(H), dtype=bool)
    for _, B in hamiltonian.coupling:
        for matrix, _ in B:
            coupled |= (matrix != 0) | (matrix != 0).T
    start = np.any([(matrix != 0).any(axis=0) for state in states for matrix, _ in state], axis=0)
    return np.flatnonzero(together @ (coupled @ (together @ start)))


def _restricted(
    hamiltonian: Hamiltonian, states: list[Terms], levels: np.ndarray
) -> tuple[Hamiltonian, list[Terms]]:
    where = np.ix_(levels, levels)

    def cut(terms: Terms) -> Terms:
        return collected((matrix[where], pieces) for matrix, pieces in terms)

    environment = Reservoir((hamiltonian.environment.hamiltonian[where],), hamiltonian.fields)
    coupling = tuple((A, cut(B)) for A, B in hamiltonian.coupling)
    return replace(hamiltonian, environment=environment, coupling=coupling), list(map(cut, states))
