"""Proofs that a formula vanishes for all values of its symbols.

The formula is written as a polynomial in atoms, with rational exponents. Trigonometric and
hyperbolic functions become exponentials, and each root or denominator is an atom that knows its
base. Every step is an identity, so a polynomial without terms is a proof. The converse does not
hold: there are identities that this does not know.
"""

from collections.abc import Callable
from fractions import Fraction
from math import floor
from typing import Any, NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1

Monomial = frozenset[tuple[Any, Fraction | int]]  # atoms with their exponents
# Each coefficient comes with the summed sizes of its contributions, which tell rounding from value.
Polynomial = dict[Monomial, tuple[sp.Expr, sp.Expr]]

_MAX_PRODUCTS = 50_000  # after which the attempt is given up
_WAVES = sp.cos, sp.sin, sp.tan, sp.cot, sp.sec, sp.cosh, sp.sinh, sp.tanh, sp.coth, sp.sech, expm1


class _Base(NamedTuple):
    """What stands under a root or in a denominator."""

    expr: sp.Expr


class _TooLongError(Exception):
    pass


def vanishes_identically(expr: sp.Expr, rounding: float, conj: Callable[[Any], Any]) -> bool:
    """With Floats in `expr`, the coefficients of one monomial may cancel to within `rounding`."""
    algebra = _Algebra(expr.has(sp.Float), conj)
    try:
        terms = algebra.cleared(algebra.read(expr)).values()
    except _TooLongError:
        return False
    return all(
        abs(value) <= rounding * size if algebra.rounded else not value for value, size in terms
    )


class _Algebra:
    def __init__(self, rounded: bool, conj: Callable[[Any], Any]) -> None:
        self.rounded, self._conj, self._products = rounded, conj, 0
        self._known: dict[sp.Expr, Polynomial] = {}
        self._bases: dict[_Base, Polynomial] = {}  # each after those that it holds

    def read(self, expr: sp.Expr) -> Polynomial:
        if expr not in self._known:
            self._known[expr] = self._read(expr)
        return self._known[expr]

    def _read(self, expr: sp.Expr) -> Polynomial:
        if expr.is_Rational or expr.is_Float:
            return {frozenset(): (expr, abs(expr))}
        if expr is sp.I:
            return self._root(sp.S.NegativeOne, sp.S.Half)
        if expr.is_Add:
            return _sum(*map(self.read, expr.args))
        if expr.is_Mul:
            return self._product(*map(self.read, expr.args))
        if self.rounded and expr.is_number:
            real, imag = expr.evalf(17).as_real_imag()
            if real.is_Number and imag.is_Number and (real + imag).is_finite:
                return self.read(real + sp.I * imag)
        if expr.is_Pow and expr.exp.is_Rational:
            return self._power(*expr.args)
        if isinstance(expr, sp.exp):
            return self._exponential(expr.args[0])
        spelt = self._spelt_out(expr) if expr.is_Function and len(expr.args) == 1 else None
        return _atom(expr) if spelt is None else spelt

    def _spelt_out(self, expr: sp.Expr) -> Polynomial | None:
        """A function of one argument, through exponentials, roots and conjugates."""
        x, kind = expr.args[0], type(expr)
        if kind in _WAVES:
            return self.read(expr.rewrite(sp.exp, deep=False))
        if kind is sp.Abs:
            return self._root(x * self._conj(x), sp.S.Half)
        if kind in (sp.re, sp.im):
            other = self._conj(x)
            return self.read((x + other) / 2 if kind is sp.re else (x - other) / (2 * sp.I))
        return self.read(sp.sin(x) / x) if kind is sp.sinc else None

    def _exponential(self, exponent: sp.Expr) -> Polynomial:
        """exp(Σ c·m) is the product of the atoms exp(m), each to its power c."""
        factors = []
        for term in sp.Add.make_args(sp.expand_mul(exponent)):
            c, rest = term.as_coeff_Mul()
            if rest == sp.I * sp.pi and not (root := sp.exp(term).expand(complex=True)).has(sp.cos):
                factors.append(self.read(root))
            else:
                factors.append(_atom(("exp", rest), _fraction(sp.Rational(c))))
        return self._product(*factors)

    def _power(self, base: sp.Expr, power: sp.Expr) -> Polynomial:
        if power.is_Integer and power > 0:
            return self._repeated(self.read(base), int(power))
        if base.is_Symbol:
            return _atom(base, _fraction(power))
        content, rest = base.as_content_primitive() if base.is_Add else (sp.S.One, base)
        content, rest = (base, sp.S.One) if base.is_Rational and base > 0 else (content, rest)
        if self.rounded:
            parts = [self.read(content**power)]
        else:
            primes = sp.factorrat(content, limit=1000).items()
            parts = [self._root(sp.Integer(p), k * power) for p, k in primes]
        return self._product(*parts, *([] if rest == 1 else [self._root(rest, power)]))

    def _root(self, base: sp.Expr, power: sp.Expr) -> Polynomial:
        if _Base(base) not in self._bases:
            self._bases[_Base(base)] = self.read(base)
        return _atom(_Base(base), _fraction(power))

    def _repeated(self, factor: Polynomial, times: int) -> Polynomial:
        if times > _MAX_PRODUCTS:
            raise _TooLongError
        return self._product(*[factor] * times)

    def _product(self, *factors: Polynomial) -> Polynomial:
        total, *others = factors or [self.read(sp.S.One)]
        for factor in others:
            self._products += len(total) * len(factor)
            if self._products > _MAX_PRODUCTS:
                raise _TooLongError
            total = _sum(
                *(
                    {_times(m, n): (a * b, x * y if self.rounded else x)}
                    for m, (a, x) in total.items()
                    for n, (b, y) in factor.items()
                )
            )
        return total

    def cleared(self, polynomial: Polynomial) -> Polynomial:
        """Multiplied by its denominators, and with whole powers of each base written out."""
        for atom, base in reversed(self._bases.items()):
            groups: dict[int, Polynomial] = {}
            for monomial, term in polynomial.items():
                if term[0] or self.rounded:
                    whole = floor(dict(monomial).get(atom, 0))
                    rest = _times(monomial, frozenset({(atom, -whole)}))
                    groups.setdefault(whole, {})[rest] = term
            polynomial = _sum(
                *(
                    self._product(group, self._repeated(base, whole - min(groups)))
                    for whole, group in groups.items()
                )
            )
        return polynomial


def _fraction(number: sp.Expr) -> Fraction | int:
    return Fraction(number.p, number.q) if number.q > 1 else int(number)


def _atom(atom: Any, power: Fraction | int = 1) -> Polynomial:
    return {frozenset({(atom, power)} if power else ()): (sp.S.One, sp.S.One)}


def _times(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(item for item in powers.items() if item[1])


def _sum(*polynomials: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for polynomial in polynomials:
        for monomial, (value, size) in polynomial.items():
            known = total.get(monomial)
            total[monomial] = (known[0] + value, known[1] + size) if known else (value, size)
    return total
