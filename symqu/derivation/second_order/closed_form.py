"""Second-order generators in closed form."""

from functools import cache
from itertools import product

import numpy as np
import sympy as sp

from symqu.derivation.second_order.formula import half_generator
from symqu.equations.expansion import Expansion, Moments
from symqu.equations.forms import Matrices, require_within
from symqu.model.correlations import Correlations
from symqu.model.environment import Terms
from symqu.model.hamiltonian import Hamiltonian
from symqu.operators import arrays
from symqu.operators.arrays import Array
from symqu.operators.scalars import conj
from symqu.operators.spectrum import bohr_components, spectrum
from symqu.printing.generators import HKF
from symqu.symbolic.waves import Waves


def closed_forms(hamiltonian: Hamiltonian, states: list[Terms], budget: float) -> list[Matrices]:
    """One generator per state. Refuses quickly if they would take more than `budget` products."""
    levels = spectrum(hamiltonian.H_S)
    system = [bohr_components(A, levels) for A, _ in hamiltonian.coupling]
    correlations = Correlations(hamiltonian, states)
    require_within(correlations.size, budget)
    indices = range(len(system))
    distinct: dict[tuple[object, ...], Moments] = {}
    driven: dict[tuple[object, ...], Moments] = {}  # those may differ in their responses
    chosen = []
    for state in range(len(states)):
        means = [correlations.mean(state, j) for j in indices]
        covariances = {at: correlations.covariance(state, *at) for at in product(indices, indices)}
        key = tuple(frozenset(lines.items()) for lines in (*means, *covariances.values()))
        responses = [correlations.response(state, j) for j in indices]
        moments = Moments(system, correlations, means, covariances, responses)
        shared = distinct.setdefault(key, moments)
        own = key, *(frozenset(lines.items()) for lines in responses)
        chosen.append((shared, driven.setdefault(own, moments)))
        drives = sum(len(lines) for x in driven.values() for lines in x.response_lines)
        require_within(sum(map(_size, distinct.values())) + drives, budget)
    common = {moments: _matrices(moments) for moments in distinct.values()}
    forms = {own: _driven(common[shared], own) for shared, own in dict.fromkeys(chosen)}
    return [forms[own] for _, own in chosen]


def _size(moments: Moments) -> int:
    """About how many products the generator takes."""
    filled = [sum(int((A != 0).sum()) for _, A in parts) for parts in moments.system]
    return sum(
        filled[j] * filled[k] * sum(len(sp.Add.make_args(c)) for c in lines.values())
        for (j, k), lines in moments.covariance_lines.items()
    )


def _driven(matrices: HKF, moments: Moments) -> Matrices:
    """With the Hamiltonian Σ ⟨B_j(t)⟩ A_j(t) that the correlations of a Gibbs state add."""
    H, K, F = matrices
    if any(moments.response_lines):
        A = _shifted(moments.operators, -1)
        H = H + _plus_adjoint(np.einsum("j,jab->ab", moments.responses, A) * sp.S.Half)
    return Matrices((H, K, F), expansion=Expansion(moments))


def _matrices(moments: Moments) -> HKF:
    """In the traceless basis. An A_j acts through commutators, so its trace does nothing."""
    A = _shifted(moments.operators, -1)
    # The part of Λ along the identity has no component in the basis. It is a Hamiltonian, twice
    # as strong as the rest's.
    h, _, G = half_generator(A, moments.means, _shifted(moments.memories, 1))
    basis = operator_basis(len(h))
    half_K = np.zeros((len(basis), len(basis)), object)
    for left, right in zip(moments.memories, G, strict=True):
        for (a, x), (b, y) in product(_along(left, basis), _along(right, basis)):
            half_K[a, b] += x * y.conjugate()
    K = _plus_adjoint(half_K)
    used = np.flatnonzero((K != 0).any(axis=0))
    return _plus_adjoint(h), K[np.ix_(used, used)], [basis[a] for a in used]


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


def _shifted(stack: Array, sign: int) -> Array:
    """Each matrix ± (its trace/d) · 1."""
    dim, shifted = stack.shape[-1], stack.copy()
    means = stack.trace(axis1=1, axis2=2) * sp.Rational(sign, dim)
    shifted[:, range(dim), range(dim)] += means[:, None]
    return shifted


def _along(matrix: Array, basis: list[Array]) -> list[tuple[int, Waves]]:
    """The components in a real orthonormal basis."""
    filled = list(zip(*np.nonzero(matrix), strict=True))
    parts = (Waves.total(matrix[at] * F[at] for at in filled if F[at] != 0) for F in basis)
    return [(a, part) for a, part in enumerate(parts) if part]


def _plus_adjoint(half: Array) -> Array:
    matrix = arrays.zeros(*half.shape)
    for i, j in {(min(at), max(at)) for at in np.argwhere(half).tolist()}:
        if i == j:
            matrix[i, i] = (half[i, i] * 2).parts()[0]
        elif total := half[i, j] + half[j, i].conjugate():
            matrix[i, j] = total.expression()
            matrix[j, i] = conj(matrix[i, j])
    return matrix
