"""Scalars as Python numbers times monomials. Sums of many products are far quicker than SymPy's."""

from collections.abc import Hashable, Iterable
from fractions import Fraction
from functools import lru_cache
from math import fabs
from typing import TypeVar

import sympy as sp

from symqu.operators.effort import charge
from symqu.operators.scalars import conj, multiplied_out
from symqu.tolerances import ROUNDING

Number = Fraction | float  # real: i belongs to the monomial
Monomials = tuple[tuple[sp.Expr, Number], ...]
K = TypeVar("K", bound=Hashable)


@lru_cache(maxsize=1 << 14, typed=True)
def monomials(expr: sp.Expr) -> Monomials:
    pairs = (term.as_coeff_Mul() for term in sp.Add.make_args(multiplied_out(expr)))
    return tuple((x, Fraction(c.p, c.q) if c.is_Rational else float(c)) for c, x in pairs if c)


@lru_cache(maxsize=1 << 16)
def _product(x: sp.Expr, y: sp.Expr) -> Monomials:
    return monomials(x * y)


def times(left: Monomials, right: Monomials) -> Monomials:
    """Its work is charged to the derivation's meter."""
    charge(sp.S.One, passes=len(left) * len(right))
    products = ((z, a * b * c) for x, a in left for y, b in right for z, c in _product(x, y))
    return tuple(_totals(products).items())


def conjugate(scalar: Monomials) -> Monomials:
    return tuple((y, a * b) for x, a in scalar for y, b in monomials(conj(x)))


def expression(scalar: Monomials) -> sp.Expr:
    return sp.Add(
        *(x * (sp.Float(c) if isinstance(c, float) else sp.Rational(c)) for x, c in scalar)
    )


def gathered(pairs: Iterable[tuple[K, Monomials]]) -> dict[K, Monomials]:
    """The sum for each key, unless it vanishes."""
    sums: dict[K, Monomials] = {}
    for (key, x), number in _totals(((key, x), c) for key, each in pairs for x, c in each).items():
        sums[key] = (*sums.get(key, ()), (x, number))
    return sums


def _totals(pairs: Iterable[tuple[K, Number]]) -> dict[K, Number]:
    """What rounding has left of a zero counts as zero."""
    groups: dict[K, list[Number]] = {}
    for key, number in pairs:
        groups.setdefault(key, []).append(number)
    sums = {}
    for key, group in groups.items():
        total = sum(group[1:], group[0])
        noise = ROUNDING * max(map(fabs, group)) if isinstance(total, float) else 0
        if total > noise or total < -noise:
            sums[key] = total
    return sums
