"""H_S + H_E + Σ A ⊗ B, and the same with modes traded for finitely many levels."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from symqu.errors import InputError
from symqu.model.environment import Environment, Terms, collected, require_hermitian
from symqu.model.field import IDENTITY, Field, Word, map_leaves, symbols_of
from symqu.model.mode import Mode, state_matrix
from symqu.operators import ComplexArray, arrays
from symqu.operators.arrays import Array
from symqu.operators.parameters import Values, describe, substitution
from symqu.operators.scalars import generic_value

SMALL = 256  # entries, up to which a matrix of numbers is still worth holding in SymPy


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    H_S: Array
    environment: Environment
    coupling: tuple[tuple[Array, Terms], ...]

    @property
    def dim(self) -> int:
        return len(self.H_S)

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.environment._fields

    @property
    def modes(self) -> list[Mode]:
        return [field for field in self.fields if isinstance(field, Mode)]

    @property
    def coupled_modes(self) -> list[Mode]:
        """The modes that H_E couples to something."""
        inner = self.environment._interaction
        used = {f for _, ws in inner for f, w in zip(self.fields, ws, strict=True) if w != IDENTITY}
        return [mode for mode in self.modes if mode in used]

    def interaction(self) -> Terms:
        """Σ A ⊗ B, with matrices on the system and the finite space together."""
        return collected((arrays.kron(A, f), words) for A, B in self.coupling for f, words in B)

    def require_hermitian(self) -> None:
        """Large matrices are judged at generic values of the symbols, which is far quicker."""
        checked = self
        if (self.dim * self.environment._dim) ** 2 > SMALL:
            symbols = symbols_of(self.coupling)
            values = {symbol.name: generic_value(symbol, 0) for symbol in symbols}
            checked = replace(self, coupling=with_values(self.coupling, values))
        require_hermitian(checked.interaction(), "The coupling Σ A ⊗ B")

    def joint(self) -> Terms:
        """All but the free Hamiltonians of the fields, laid out as `interaction` is."""
        system, finite = arrays.identity(self.dim), arrays.identity(self.environment._dim)
        nothing = (IDENTITY,) * len(self.fields)
        inner = [(self.environment._hamiltonian, nothing), *self.environment._interaction]
        lifted = [(arrays.kron(system, matrix), words) for matrix, words in inner]
        return collected([(arrays.kron(self.H_S, finite), nothing), *lifted, *self.interaction()])

    def matrix(self) -> ComplexArray:
        """The whole Hamiltonian, for a finite environment without symbols."""
        size = self.dim * self.environment._dim
        return sum((arrays.evaluate(m) for m, _ in self.joint()), np.zeros((size, size), complex))


def with_values(obj: Any, values: Values, *, exact: bool = False) -> Any:
    """A Hamiltonian or state with numbers for its parameters. Large matrices may be rounded."""
    swaps = substitution(symbols_of(obj), values)

    def put(scalar: sp.Expr) -> sp.Expr:
        result = scalar.xreplace(swaps)
        if result.has(sp.nan, sp.zoo):
            # A temperature of zero, for one, is 1/0 on the way to an ordinary limit.
            result = scalar.xreplace({s: v if v else sp.Float("1e-100") for s, v in swaps.items()})
            size = abs(result.evalf()) if result.is_number else 0
            if result.has(sp.nan, sp.zoo) or size > 1e40:
                raise InputError(
                    f"{scalar} is infinite at {describe(values, scalar.free_symbols)}."
                )
        return result

    def change(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray):
            return put(leaf)
        if not exact and leaf.size > SMALL and arrays.symbols_in(leaf) <= set(swaps):
            with suppress(InputError):  # a limit, which `put` can take
                return arrays.evaluate(leaf, {s.name: complex(v) for s, v in swaps.items()})
        return arrays.each(put, leaf) if arrays.is_exact(leaf) else leaf

    return map_leaves(obj, change)


class Truncation:
    """Moves `modes` into the finite space, after the finite parts, each with `cutoff` levels."""

    def __init__(
        self, hamiltonian: Hamiltonian, modes: Sequence[Mode], cutoff: int, *, exact: bool = False
    ) -> None:
        self._source, self._cutoff, self._exact = hamiltonian, cutoff, exact
        self._moved = [k for k, field in enumerate(hamiltonian.fields) if field in modes]
        self._kept = [k for k in range(len(hamiltonian.fields)) if k not in self._moved]

    def hamiltonian(self) -> Hamiltonian:
        source, old = self._source, self._source.environment
        words = [IDENTITY] * len(source.fields)
        free = [(old._hamiltonian, tuple(words))]
        for k in self._moved:
            mode: Any = source.fields[k]
            number = (*words[:k], (1, 1), *words[k + 1 :])
            free.append((arrays.scaled(mode.frequency, arrays.identity(old._dim)), number))
        size = old._dim * self._cutoff ** len(self._moved)
        terms = self.operator((*free, *old._interaction))
        environment = object.__new__(Environment)
        environment._fill(
            tuple(matrix for matrix, _ in terms) or (np.zeros((size, size), complex),),
            tuple(source.fields[k] for k in self._kept),
            (),
        )
        coupling = tuple((A, self.operator(B)) for A, B in source.coupling)
        return Hamiltonian(source.H_S, environment, coupling)

    def operator(self, terms: Terms) -> Terms:
        return self._absorbed(terms, self._word_matrix)

    def state(self, terms: Terms) -> Terms:
        return self._absorbed(terms, lambda state: state_matrix(state, self._cutoff))

    def _absorbed(self, terms: Terms, as_matrix: Any) -> Terms:
        convert = arrays.exact if self._exact else arrays.evaluate
        sums: dict[tuple[Any, ...], Array] = {}
        for matrix, pieces in terms:
            whole = convert(matrix)
            for k in self._moved:
                whole = np.kron(whole, convert(as_matrix(pieces[k])))
            rest = tuple(pieces[k] for k in self._kept)
            sums[rest] = sums[rest] + whole if rest in sums else whole
        return collected((matrix, rest) for rest, matrix in sums.items())

    def _word_matrix(self, word: Word) -> Array:
        """b†ᵖ b^q, with the same entries as it has without a cutoff."""
        (p, q), size = word, self._cutoff
        matrix = arrays.zeros(size, size) if self._exact else np.zeros((size, size), complex)
        for n in range(size - max(p, q)):
            square = np.prod([n + k + 1 for count in word for k in range(count)], dtype=object)
            matrix[n + p, n + q] = sp.sqrt(square) if self._exact else float(square) ** 0.5
        return matrix


def first_cutoff(state: Terms, modes: int) -> int:
    """A Fock cutoff from which to start raising."""
    quanta = [0.0]
    for _, pieces in state:
        for piece in pieces:
            ket = getattr(piece, "ket", piece)
            occupation = getattr(ket, "n", 0) + getattr(ket, "nbar", 0)
            quanta.append(float(occupation) + abs(complex(getattr(ket, "alpha", 0))) ** 2)
    return int(max(quanta)) + (4 if modes < 3 else 2)


def cutoffs(hamiltonian: Hamiltonian, start: int, modes: int, limit: int) -> list[int]:
    """Rising cutoffs from `start`, as long as the joint space stays within `limit`."""
    # A smaller step than the largest move could leave a result unchanged without being converged.
    move = max((abs(p - q) for _, words in hamiltonian.joint() for p, q in words), default=1)
    found = []
    while hamiltonian.dim * hamiltonian.environment._dim * start**modes <= limit:
        found.append(start)
        start += max(move * (1 if modes > 2 else 2), int(start * 0.5 / modes), 1)
    return found
