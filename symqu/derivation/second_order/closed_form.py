"""Second-order generators in closed form."""

from dataclasses import replace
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
from symqu.operators.scalars import conj, t
from symqu.printing.generators import HKF
from symqu.symbolic.drives import stages
from symqu.symbolic.waves import Waves


def closed_forms(hamiltonian: Hamiltonian, states: list[Terms], budget: float) -> list[Matrices]:
    """One generator per state. Refuses quickly if they would take more than `budget` products."""
    *earlier, (start, system) = stages(hamiltonian.H_S, [A for A, _ in hamiltonian.coupling])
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
        moments = Moments(
            system, correlations, means, covariances, responses, tuple(earlier), start
        )
        shared = distinct.setdefault(key, moments)
        own = key, *(frozenset(lines.items()) for lines in responses)
        chosen.append((shared, driven.setdefault(own, moments)))
        drives = sum(len(lines) for x in driven.values() for lines in x.response_lines)
        require_within(sum(map(_size, distinct.values())) + drives, budget)
    common = {x: list(map(_matrices, _by_stage(x))) for x in distinct.values()}
    forms = {own: _form(common[shared], own) for shared, own in dict.fromkeys(chosen)}
    return [forms[own] for _, own in chosen]


def _size(moments: Moments) -> int:
    """About how many products the generator takes."""
    filled = [sum(int((A != 0).sum()) for _, A in parts) for parts in moments.system]
    return (1 + len(moments.earlier)) ** 2 * sum(
        filled[j] * filled[k] * sum(len(sp.Add.make_args(c)) for c in lines.values())
        for (j, k), lines in moments.covariance_lines.items()
    )


def _by_stage(moments: Moments) -> list[Moments]:
    """Those that hold between one pulse and the next."""
    earlier = moments.earlier
    return [
        *(
            replace(moments, system=x.system, start=x.start, earlier=earlier[:n])
            for n, x in enumerate(earlier)
        ),
        moments,
    ]


def _form(matrices: list[HKF], moments: Moments) -> Matrices:
    parts = list(map(_with_responses, matrices, by_stage := _by_stage(moments)))
    if len(parts) == 1:
        return Matrices(parts[0], expansion=Expansion(moments))
    used = [
        F for F in operator_basis(len(parts[0][0])) if any(F is x for *_, own in parts for x in own)
    ]
    rates = [arrays.zeros(len(used), len(used)) for _ in parts]
    for whole, (_, K, own) in zip(rates, parts, strict=True):
        where = [a for a, F in enumerate(used) if any(F is x for x in own)]
        whole[np.ix_(where, where)] = K
    steps = [x.start for x in by_stage[1:]]
    H = _piecewise([H for H, *_ in parts], steps)
    return Matrices((H, _piecewise(rates, steps), used), steps=steps)


def _piecewise(matrices: list[Array], steps: list[sp.Expr]) -> Array:
    whole, conditions = arrays.zeros(*matrices[0].shape), [*(t < x for x in steps), True]
    for at in np.ndindex(whole.shape):
        whole[at] = sp.Piecewise(*zip((M[at] for M in matrices), conditions, strict=True))
    return whole


def _with_responses(matrices: HKF, moments: Moments) -> HKF:
    """With the Hamiltonian Σ ⟨B_j(t)⟩ A_j(t) that the correlations of a Gibbs state add."""
    H, K, F = matrices
    if any(moments.response_lines):
        A = _shifted(moments.operators, -1)
        H = H + _plus_adjoint(np.einsum("j,jab->ab", moments.responses, A) * sp.S.Half)
    return H, K, F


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
