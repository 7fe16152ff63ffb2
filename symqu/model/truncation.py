"""Modes traded for finitely many levels, and the one loop that finds how many are enough."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symqu.errors import LimitError
from symqu.model.environment import Reservoir, Terms, collected
from symqu.model.field import IDENTITY, Word
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.mode import Oscillator, state_matrix
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.operators.arrays import Array


class Truncation:
    """Moves `modes` into the finite space, after the finite parts, each with `cutoff` levels."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        modes: Sequence[Oscillator],
        cutoff: int,
        *,
        exact: bool = False,
    ) -> None:
        self._source, self._cutoff, self._exact = hamiltonian, cutoff, exact
        self._moved = [k for k, field in enumerate(hamiltonian.fields) if field in modes]
        self._kept = [k for k in range(len(hamiltonian.fields)) if k not in self._moved]

    def hamiltonian(self) -> Hamiltonian:
        source, old = self._source, self._source.environment
        words = [IDENTITY] * len(source.fields)
        free = [(old.hamiltonian, tuple(words))]
        for k in self._moved:
            mode: Any = source.fields[k]
            number = (*words[:k], (1, 1), *words[k + 1 :])
            free.append((arrays.scaled(mode.frequency, arrays.identity(old.dim)), number))
        size = old.dim * self._cutoff ** len(self._moved)
        terms = self.operator((*free, *old.interaction))
        finite = tuple(matrix for matrix, _ in terms) or (np.zeros((size, size), complex),)
        environment = Reservoir(finite, tuple(source.fields[k] for k in self._kept))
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


class Trial(NamedTuple):
    """What one cutoff gave."""

    result: Any
    fits: Callable[[], bool]  # whether the state keeps clear of the cutoff
    values: Array | None = None  # if given, the cutoff before must agree with these
    tolerance: float = 0


def raise_cutoff(
    attempt: Callable[[int], Trial], cutoffs: Iterator[int], failure: str, advice: str
) -> tuple[Any, float]:
    """The first result that fits and has settled, and its last change.

    Agreement alone would not do: two cutoffs can miss the same thing.
    """
    before, change = None, np.inf
    try:
        for cutoff in cutoffs:
            trial = attempt(cutoff)
            if trial.values is None:
                change = 0.0
            elif before is not None:
                change = float(np.abs(trial.values - before).max())
            if change <= trial.tolerance and trial.fits():
                return trial.result, change
            before = trial.values
        message = f"{failure}. {advice}"
    except LimitError as error:
        message = str(error)
    last = f" At the last cutoff the result still changed by {change:.1g}."
    raise LimitError(message + (last if 0 < change < np.inf else ""))


def cutoffs(hamiltonian: Hamiltonian, start: int, modes: int, limit: int) -> Iterator[int]:
    """Rising cutoffs from `start`, as long as the joint space stays within `limit`."""
    # A smaller step than the largest move could leave a result unchanged without being converged.
    move = largest_move(hamiltonian)
    while hamiltonian.dim * hamiltonian.environment.dim * start**modes <= limit:
        yield start
        start += max(move * (1 if modes > 2 else 2), int(start * 0.5 / modes))


def largest_move(hamiltonian: Hamiltonian) -> int:
    """The most quanta that one term adds to a mode, and at least one."""
    operators = [hamiltonian.environment.interaction, *(B for _, B in hamiltonian.coupling)]
    return max([1, *(abs(p - q) for terms in operators for _, words in terms for p, q in words)])


def highest_levels(levels: Array, cutoff: int, modes: int, depth: int) -> Array:
    """Which of a truncated space's levels have a mode within `depth` quanta of the cutoff."""
    occupations = levels[:, None] // cutoff ** np.arange(modes) % cutoff
    return occupations.max(axis=1) >= cutoff - depth


def mean_population(
    energies: RealArray, rows: ComplexArray, rho: ComplexArray, end: float
) -> float:
    """Of some levels, averaged over all times up to `end`, and so without a time to miss.

    `rows` are those levels' rows of the eigenvectors, and `rho` is in the eigenbasis.
    """
    half = (energies[:, None] - energies) * end / 2
    average = np.exp(-1j * half) * np.sinc(half / np.pi)
    return float(((dagger(rows) @ rows).T * rho * average).sum().real)
