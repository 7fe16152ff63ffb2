"""Q = μ₊Σ₊ − μ₋Σ₋: a Hermitian operator as the weighted difference of two states."""

from operator import methodcaller

import numpy as np
import sympy as sp

from symqu.errors import NoClosedFormError
from symqu.operators import Array, arrays
from symqu.operators.spectrum import spectrum
from symqu.tolerances import ROUNDING


def signed_part(Q: Array, sign: int) -> tuple[sp.Expr, Array | None]:
    """(μ, Σ) of the part with that sign; (0, None) if there is none."""
    part = _exact_part(Q, sign) if arrays.is_exact(Q) and not arrays.has_floats(Q) else None
    if part is None:
        values, vectors = np.linalg.eigh(sign * arrays.evaluate(Q))
        part = (
            vectors * np.where(values > ROUNDING * np.abs(values).max(), values, 0)
        ) @ vectors.conj().T
    mu = sp.expand(np.trace(part)) if arrays.is_exact(part) else arrays.trace(part.real + 0j)
    if mu == 0:
        return mu, None
    if mu.has(sp.CRootOf):
        return mu, part / mu
    return mu, arrays.cleaned(arrays.scaled(sp.radsimp(1 / mu), part))


def _exact_part(Q: Array, sign: int) -> Array | None:
    try:
        parts = [sign * value * P for value, P in spectrum(Q) if sign * value.evalf() > 0]
    except NoClosedFormError:
        return _part_by_roots(Q, sign)
    return arrays.cleaned(sum(parts, arrays.zeros(*Q.shape)))


def _part_by_roots(Q: Array, sign: int) -> Array | None:
    """In terms of the exact roots of the characteristic polynomial, where radicals will not do."""
    x, matrix = sp.Dummy("x"), arrays.to_sympy(Q)
    coefficients = [sp.expand(c) for c in matrix.charpoly(x).all_coeffs()]
    if not all(c.is_Rational for c in coefficients):
        return None
    minimal = sp.Poly(coefficients, x, domain="QQ").sqf_part()
    powers = [arrays.exact(arrays.identity(len(Q)))]
    for _ in range(minimal.degree() - 1):
        powers.append(arrays.product(powers[-1], Q))
    part, c = arrays.zeros(*Q.shape), minimal.all_coeffs()
    for factor, _ in minimal.factor_list()[1]:
        # At a root λ the projector is p(Q)/((Q − λ) p′(λ)), a polynomial in Q and in λ.
        scale = sign * x * minimal.diff().invert(factor)
        weights = [
            (scale * sp.Poly(c[: len(c) - 1 - k], x)).rem(factor) for k in range(len(powers))
        ]
        generic = arrays.cleaned(np.tensordot([w.as_expr() for w in weights], powers, 1))
        for root in factor.real_roots(radicals=False):
            if sign * root.evalf() > 0:
                part = part + arrays.each(methodcaller("xreplace", {x: root}), generic)
    return part
