"""Second-order generators by the adapted projection operator technique, in closed form.

With Λ_j(t) = Σ_k ∫₀ᵗ Cov_jk(t, τ) A_k(τ) dτ, the generator of one term is

    L[X] = −i Σ ⟨B_j(t)⟩ [A_j(t), X] − Σ ([A_j(t), Λ_j(t) X] + h.c.)
"""

from functools import cache, cached_property
from itertools import product

import numpy as np
import sympy as sp

from symqu.equations.generator import Generator, require_within
from symqu.model.bath import Continuum
from symqu.model.correlations import Correlations
from symqu.model.environment import Terms
from symqu.model.field import Field, Word
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import arrays
from symqu.operators.arrays import Array, to_sympy
from symqu.operators.scalars import conj, t
from symqu.operators.spectrum import Spectrum, bohr_components, spectrum
from symqu.symbolic.memory import memory, present, two_time_expression
from symqu.symbolic.waves import Waves, angle

Sparse = dict[tuple[int, int], Waves]  # a matrix of functions of time, by its non-zero entries


class Expansion:
    """The steps from the coupling Σ A_j ⊗ B_j to one term's second-order generator."""

    def __init__(self, system: list[Spectrum], correlations: Correlations, state: int) -> None:
        indices = range(len(system))
        self._system, self._correlations = system, correlations
        self._means = [correlations.mean(state, j) for j in indices]
        self._covariances = {
            (j, k): correlations.covariance(state, j, k) for j, k in product(indices, repeat=2)
        }
        self._dim = correlations.system_dim

    @property
    def system_operators(self) -> list[sp.ImmutableMatrix]:
        """A_j(t), in the interaction picture."""
        return [self._matrix(A) for A in self._operators]

    @property
    def environment_operators(self) -> list[sp.ImmutableMatrix]:
        """B_j(t) on the finite space, with non-commuting symbols for modes and baths."""
        fields, size = self._correlations.fields, self._correlations.dim
        operators = []
        for components in self._correlations.components:
            B = sp.ImmutableMatrix.zeros(size)
            for nu, part, words in components:
                bosons = sp.Mul(*map(_word, fields, words))
                B += to_sympy(part * sp.exp(sp.I * angle(nu))).applyfunc(bosons.__rmul__)
            operators.append(B)
        return operators

    @property
    def means(self) -> list[sp.Expr]:
        """⟨B_j(t)⟩ in the term's environmental state."""
        return [mean.expression() for mean in self._mean_waves]

    @property
    def covariances(self) -> sp.ImmutableMatrix:
        """Cov(B_j(t), B_k(τ)), in `sq.t` and `sq.tau`."""
        entries = [two_time_expression(lines) for lines in self._covariances.values()]
        return sp.ImmutableMatrix(len(self._system), len(self._system), entries)

    @property
    def integrated_operators(self) -> list[sp.ImmutableMatrix]:
        """Λ_j(t) = Σ_k ∫₀ᵗ Cov_jk(t, τ) A_k(τ) dτ."""
        return [self._matrix(self._integrated(j)) for j in range(len(self._system))]

    def __repr__(self) -> str:
        return f"<Expansion of a coupling with {len(self._system)} terms>"

    @cached_property
    def _operators(self) -> list[Sparse]:
        return [_combined([(Waves.phase(w), A) for w, A in parts]) for parts in self._system]

    @cached_property
    def _mean_waves(self) -> list[Waves]:
        return [Waves.total(present(s) * c for s, c in mean.items()) for mean in self._means]

    def _integrated(self, j: int) -> Sparse:
        return _combined(
            [
                (Waves.total(memory(s, omega) * c for s, c in self._covariances[j, k].items()), A)
                for k, parts in enumerate(self._system)
                for omega, A in parts
            ]
        )

    def _matrix(self, entries: Sparse) -> sp.ImmutableMatrix:
        values = {where: waves.expression() for where, waves in entries.items()}
        return sp.ImmutableMatrix(self._dim, self._dim, lambda i, j: values.get((i, j), 0))

    @property
    def _size(self) -> int:
        """About how many products the generator takes."""
        filled = [sum(int((A != 0).sum()) for _, A in parts) for parts in self._system]
        return sum(
            filled[j] * filled[k] * sum(len(sp.Add.make_args(c)) for c in lines.values())
            for (j, k), lines in self._covariances.items()
        )

    def _generator(self) -> Generator:
        basis = operator_basis(self._dim)
        half_K: list[tuple[tuple[int, int], Waves]] = []
        half_H: list[tuple[tuple[int, int], Waves]] = []
        for j, (whole, mean) in enumerate(zip(self._operators, self._mean_waves, strict=True)):
            if not (A := _shifted(whole, self._dim, -1)):
                continue
            # The part of Λ along the identity is a Hamiltonian, twice as strong as the rest's.
            memories = self._integrated(j)
            right = _shifted(memories, self._dim, 1)
            half_H += [(where, x * mean * sp.S.Half) for where, x in A.items()]
            half_H += [
                ((i, n), x * y * (-sp.I / 2))
                for ((i, k), x), ((m, n), y) in product(A.items(), right.items())
                if k == m
            ]
            adjoint = {(k, i): x for (i, k), x in A.items()}
            pairs = product(_along(memories, basis), _along(adjoint, basis))
            half_K += [((a, b), x * y) for (a, x), (b, y) in pairs]
        K = _plus_adjoint(half_K, len(basis))
        used = np.flatnonzero((K != 0).any(axis=0))
        H = _plus_adjoint(half_H, self._dim)
        return Generator._derived(H, K[np.ix_(used, used)], [basis[a] for a in used])


def second_order(
    hamiltonian: Hamiltonian, states: list[Terms], budget: float
) -> list[tuple[Generator, Expansion]]:
    """One generator per state. Refuses quickly if they would take more than `budget` products."""
    levels = spectrum(hamiltonian.H_S)
    system = [bohr_components(A, levels) for A, _ in hamiltonian.coupling]
    correlations = Correlations(hamiltonian, states)
    require_within(correlations.size, budget)
    distinct: dict[tuple[object, ...], Expansion] = {}
    chosen = []
    for state in range(len(states)):
        expansion = Expansion(system, correlations, state)
        lines = [*expansion._means, *expansion._covariances.values()]
        chosen.append(distinct.setdefault(tuple(frozenset(x.items()) for x in lines), expansion))
        require_within(sum(known._size for known in distinct.values()), budget)
    generators = {expansion: expansion._generator() for expansion in distinct.values()}
    return [(generators[expansion], expansion) for expansion in chosen]


@cache
def operator_basis(dim: int) -> list[Array]:
    """Orthonormal and traceless: each |j⟩⟨k| beside its adjoint, then the diagonal S_ℓ."""
    basis = []
    for low in range(dim):
        for high in range(low):
            for where in ((low, high), (high, low)):
                basis.append(arrays.zeros(dim, dim))
                basis[-1][where] = sp.S.One
    return basis + [arrays.dephasing_operator(dim, level) for level in range(1, dim)]


def _word(field: Field, word: Word) -> sp.Expr:
    p, q = word
    if isinstance(field, Continuum):
        b, phase = sp.Function(field.name, commutative=False)(t), sp.S.One
    else:
        b = sp.Symbol(field.name, commutative=False)
        phase = sp.exp(sp.I * angle((p - q) * vars(field)["frequency"]))
    return phase * sp.adjoint(b) ** p * b**q


def _gathered(entries: list[tuple[tuple[int, int], Waves]]) -> Sparse:
    groups: dict[tuple[int, int], list[Waves]] = {}
    for where, waves in entries:
        groups.setdefault(where, []).append(waves)
    return {where: total for where, group in groups.items() if (total := Waves.total(group))}


def _combined(parts: list[tuple[Waves, Array]]) -> Sparse:
    """Σ waves · matrix."""
    return _gathered(
        [((i, j), x * M[i, j]) for x, M in parts if x for i, j in np.argwhere(M != 0).tolist()]
    )


def _shifted(matrix: Sparse, dim: int, sign: int) -> Sparse:
    """matrix ± (its trace/d) · 1."""
    mean = Waves.total(x for (i, j), x in matrix.items() if i == j) * sp.Rational(sign, dim)
    return _gathered([*matrix.items(), *(((i, i), mean) for i in range(dim))])


def _along(matrix: Sparse, basis: list[Array]) -> list[tuple[int, Waves]]:
    """The components in a real orthonormal basis."""
    parts = (Waves.total(x * F[at] for at, x in matrix.items() if F[at] != 0) for F in basis)
    return [(a, part) for a, part in enumerate(parts) if part]


def _plus_adjoint(half: list[tuple[tuple[int, int], Waves]], size: int) -> Array:
    upper = _gathered([((i, j), x) if i <= j else ((j, i), x.conjugate()) for (i, j), x in half])
    matrix = arrays.zeros(size, size)
    for (i, j), waves in upper.items():
        matrix[i, j] = (waves * 2).parts()[0] if i == j else waves.expression()
        matrix[j, i] = matrix[i, j] if i == j else conj(matrix[i, j])
    return matrix
