"""Spectral decompositions in closed form, or a quick refusal."""

from itertools import combinations

import numpy as np
import sympy as sp

from symqu.errors import NoClosedFormError
from symqu.operators import arrays
from symqu.operators.arrays import Array
from symqu.operators.scalars import conj, is_zero, real_imag, seems_zero, tidy

Spectrum = list[tuple[sp.Expr, Array]]  # distinct eigenvalues with their projectors

_MAX_BLOCK = 8
_MAX_SYMBOLS = 4  # in a block larger than 2 × 2


def spectrum(H: Array) -> Spectrum:
    """Projectors rather than eigenvectors: they stay bounded where levels cross."""
    blocks, pairs = arrays.blocks(H), []
    if (largest := max(map(len, blocks))) > _MAX_BLOCK:
        raise _refusal(largest)
    H = arrays.exact(H)
    for block in blocks:
        where = np.ix_(block, block)
        for value, small in _block_spectrum(H[where]):
            projector = arrays.zeros(*H.shape)
            projector[where] = small
            pairs.append((value, projector))
    return merged(pairs)


def merged(pairs: Spectrum) -> Spectrum:
    """Sum the matrices that belong to the same value."""
    sums: dict[sp.Expr, Array] = {}
    for value, matrix in pairs:
        value = frequency(value)
        sums[value] = sums[value] + matrix if value in sums else matrix
    return list(sums.items())


def frequency(value: sp.Expr) -> sp.Expr:
    """One spelling for each frequency, so that equal ones meet in a dictionary."""
    return sp.expand_mul(value, deep=False) if value.is_Mul else value


def tensor_sum(spectra: list[Spectrum]) -> Spectrum:
    """The spectrum of H₁ ⊗ 1 + 1 ⊗ H₂ + …"""
    result = spectra[0]
    for factor in spectra[1:]:
        result = merged([(a + b, np.kron(P, Q)) for a, P in result for b, Q in factor])
    return result


def bohr_components(operator: Array, levels: Spectrum) -> Spectrum:
    """e^{iHt} A e^{−iHt} = Σ e^{iωt} A_ω, as the pairs (ω, A_ω) that do not vanish."""
    operator, pairs = arrays.exact(operator), []
    for high, P in levels:
        left = arrays.product(P, operator)
        reached = (left != 0).any(axis=0)
        pairs += [
            (high - low, arrays.product(left, Q)) for low, Q in levels if (Q[reached] != 0).any()
        ]
    parts = [(omega, arrays.cleaned(part)) for omega, part in merged(pairs)]
    return [(omega, part) for omega, part in parts if not arrays.vanishes(part)]


def _block_spectrum(H: Array) -> Spectrum:
    one = arrays.exact(arrays.identity(len(H)))
    centre = tidy(np.trace(H) / len(H))
    if len(H) == 1:
        return [(centre, one)]
    H = arrays.cleaned(H - centre * one)
    if len(H) == 2:
        radius = _root(real_imag(tidy(H[0, 1] * conj(H[0, 1])))[0] + sp.factor_terms(H[0, 0]) ** 2)
        return [(centre + sign * radius, (one + sign * H / radius) / 2) for sign in (1, -1)]
    values = _eigenvalues(H)
    return [(centre + value, _projector(H, value, values)) for value in values]


def _root(square: sp.Expr) -> sp.Expr:
    """A square root of either sign: both signs are used, so |x| may as well be x."""
    root = sp.sqrt(sp.factor_terms(square))
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(root))
    return sp.Mul(
        *(
            sp.sqrt(base.base ** (base.exp - 2)) * base.base
            if power == sp.S.Half and base.is_Pow and base.exp == 2
            else base**power
            for base, power in powers
        )
    )


def _eigenvalues(H: Array) -> list[sp.Expr]:
    """Only by square roots: Cardano's formulas are neither readable nor stable."""
    symbols = arrays.symbols_in(H)
    whole = all(power.exp.is_Integer for power in sp.Tuple(*H.flat).atoms(sp.Pow))
    size = _MAX_BLOCK if whole and all(entry.is_polynomial() for entry in H.flat) else 4
    if len(H) > size or len(symbols) > _MAX_SYMBOLS or arrays.has_floats(H):
        raise _refusal(len(H))
    x = sp.Dummy("x")
    # What does not factor for particular integers does not factor at all, and that is quick to see.
    trial = {s: sp.prime(k + 3) for k, s in enumerate(sorted(symbols, key=str))}
    for matrix in (arrays.to_sympy(H).xreplace(trial), arrays.to_sympy(H)):
        polynomial = sp.expand(matrix.charpoly().as_expr(x))
        factors = [sp.Poly(f, x) for f, _ in sp.factor_list(polynomial, x)[1]]
        if not factors or not all(map(_is_solvable, factors)):
            raise _refusal(len(H))
    roots = [root for f in factors for root in _roots(f)]
    roots = [r for k, r in enumerate(roots) if not any(is_zero(r - other) for other in roots[:k])]
    if any(seems_zero(a - b) for a, b in combinations(roots, 2)):  # projectors divide by these
        raise _refusal(len(H))
    return roots


def _refusal(size: int) -> NoClosedFormError:
    return NoClosedFormError(
        f"a {size} × {size} block of a Hamiltonian has no spectrum in square roots"
    )


def _is_solvable(factor: sp.Poly) -> bool:
    return factor.degree() <= 2 or (factor.degree() == 4 and factor.nth(1) == factor.nth(3) == 0)


def _roots(factor: sp.Poly) -> list[sp.Expr]:
    if factor.degree() < 2:
        return [-factor.nth(0) / factor.nth(1)] if factor.degree() else []
    a, b, c = factor.all_coeffs()[:: factor.degree() // 2]
    pair = [(-b + sign * _root(sp.expand(b**2 - 4 * a * c))) / (2 * a) for sign in (1, -1)]
    return pair if factor.degree() == 2 else [s * sp.sqrt(y) for y in pair for s in (1, -1)]


def _projector(H: Array, value: sp.Expr, values: list[sp.Expr]) -> Array:
    one = arrays.exact(arrays.identity(len(H)))
    others = [other for other in values if other != value]
    numerator = arrays.product(one, *(H - other * one for other in others))
    return numerator / tidy(sp.Mul(*(value - other for other in others)))
