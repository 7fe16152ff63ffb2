"""Divided differences of e^{zt}, written for reading: in powers of t, decays, sines and cosines."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import sympy as sp

from symqu.operators.scalars import is_zero, multiplied_out, real_imag, t
from symqu.symbolic.monomials import expression, gathered, monomials
from symqu.symbolic.waves import angle

Term = Sequence[sp.Expr]  # (c, z₁, …, z_n) stands for c · E[z₁ … z_n]
Parts = dict[tuple[sp.Expr, sp.Expr], sp.Expr]  # (rate r, wave) ↦ the constant of e^{rt} · wave

_SHORT = 400  # operations, up to which a constant is worth factorising


@lru_cache(maxsize=1 << 10)
def by_order(time: sp.Expr, terms: Sequence[Term], real: bool = True) -> list[sp.Expr]:
    """Σ c · E[nodes] for each number of nodes: its real part, or all of it with waves e^{iνt}."""
    orders = groupby(sorted(terms, key=len), key=len)
    return [_arranged(_parts(list(group), time, real), time) for _, group in orders]


def cancels(terms: Sequence[Term]) -> bool:
    """Whether Σ c · E[nodes] is proved to vanish."""
    return not _parts(terms, t, real=False)


@lru_cache(maxsize=1 << 14)
def _residues(nodes: tuple[sp.Expr, ...]) -> list[tuple[sp.Expr, int, sp.Expr]]:
    """E[nodes] = Σ c tᵖ e^{zt}, as (z, p, c)."""
    found = []
    for z in dict.fromkeys(nodes):
        count = nodes.count(z)
        series = [sp.S.One] + [sp.S.Zero] * (count - 1)  # of Π 1/(z + ε − other), in ε
        for inverse in (_inverse(z - other) for other in nodes if other != z):
            for k in range(count):
                series[k] = (series[k] - (series[k - 1] if k else 0)) * inverse
        found += [(z, p, series[count - 1 - p] / sp.factorial(p)) for p in range(count)]
    return found


class _Whole(sp.Function):
    """A sum of frequencies, which is not to be multiplied out."""

    is_real = True


def _whole(total: sp.Expr) -> sp.Expr:
    if not total.is_Add:
        return total
    content, rest = total.primitive()
    return -content * _Whole(-rest) if rest.could_extract_minus_sign() else content * _Whole(rest)


@lru_cache(maxsize=1 << 12)
def _inverse(gap: sp.Expr) -> sp.Expr:
    x, y = map(_whole, real_imag(gap))
    return 1 / (x + sp.I * y) if x == 0 or y == 0 else (x - sp.I * y) / sp.factor_terms(x**2 + y**2)


def _opened(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({x: x.args[0] for x in expr.atoms(_Whole)})


@lru_cache(maxsize=1 << 12)
def _waves(z: sp.Expr, time: sp.Expr, real: bool) -> tuple[sp.Expr, list[tuple[int, sp.Expr]]]:
    """The rate in e^{zt}, and the signed waves beside a constant or beside its two parts."""
    rate, nu = real_imag(z)
    sign = -1 if nu.could_extract_minus_sign() else 1
    phase = angle(sign * nu, time)
    sines = [(1, sp.cos(phase)), (-sign, sp.sin(phase))]
    return rate, sines if real else [(1, sp.exp(sign * sp.I * phase))]


def _parts(terms: Sequence[Term], time: sp.Expr, real: bool) -> Parts:
    pairs = []
    for c, *nodes in terms:
        for z, power, residue in _residues(tuple(nodes)):
            constant, (rate, waves) = multiplied_out(c * residue), _waves(z, time, real)
            sizes = real_imag(constant) if real else (constant,)
            for (sign, wave), size in zip(waves, sizes, strict=True):
                pairs.append(((rate, wave * time**power), monomials(sign * size)))
    totals = {key: expression(size) for key, size in gathered(pairs).items() if key[1] != 0}
    return {key: total for key, total in totals.items() if not is_zero(_opened(total))}


@lru_cache(maxsize=1 << 12)
def _constant(total: sp.Expr) -> sp.Expr:
    """Factorised, over one denominator if that is no longer."""
    if not total.is_Add or total.has(sp.Float) or sp.count_ops(total) > _SHORT:
        return total
    if len(_denominators([total])) > 1:
        return sp.factor_terms(total)
    return min(sp.factor(total), sp.factor_terms(total), key=sp.count_ops)


def _denominators(constants: Sequence[sp.Expr]) -> set[sp.Expr]:
    return {x.base for c in constants for x in c.atoms(sp.Pow) if x.exp.is_negative}


def _arranged(parts: Parts, time: sp.Expr) -> sp.Expr:
    """With what all terms share taken out, and with sinh where decays pair up about a third."""
    if not parts:
        return sp.S.Zero
    rates = {rate for rate, _ in parts}
    sides = {r: {wave: c for (rate, wave), c in parts.items() if rate == r} for r in rates}
    outside, pairs = sp.S.One, [(c, wave * sp.exp(r * time)) for (r, wave), c in parts.items()]
    for middle in rates if len(rates) == 3 and 0 in rates else ():
        if middle != 0 and sides.get(2 * middle) == {x: -c for x, c in sides[sp.S.Zero].items()}:
            outside = sp.exp(middle * time)
            pairs = [(2 * c, x * sp.sinh(-middle * time)) for x, c in sides[sp.S.Zero].items()]
            pairs += [(c, x) for x, c in sides[middle].items()]
    # Equal constants stand before the sum of their waves.
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for c, wave in pairs:
        number, rest = _split(_constant(c))
        power = wave.as_powers_dict().get(time, 0) if time.is_Symbol else 0
        groups.setdefault(rest * time**power, []).append(number * wave / time**power)
    terms = [sp.Mul(rest, *_split(sp.Add(*waves))) for rest, waves in groups.items()]
    shared = _shared(terms, over_one=len(_denominators(terms)) <= 1)
    total = sp.Add(*(sp.Mul(term, 1 / shared) for term in terms))
    return sp.Mul(_opened(shared), _opened(total), outside)


def _split(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """(number, the rest), with one rest for all rational multiples. A sum starts as 1 − …"""
    numbers, factors = [], []
    for factor in sp.Mul.make_args(product):
        number, rest = factor.primitive() if factor.is_Add else factor.as_coeff_Mul()
        first = rest.as_coeff_Add()[0]
        sign = -1 if (first or rest).could_extract_minus_sign() else 1
        numbers.append(sign * number)
        factors.append(sign * rest)
    return sp.Mul(*numbers), sp.Mul(*factors)


def _shared(terms: list[sp.Expr], over_one: bool) -> sp.Expr:
    """The factor of all terms. `over_one` takes out every denominator as well."""
    numbers, products = zip(*(term.as_coeff_Mul() for term in terms), strict=True)
    powers = [product.as_powers_dict() for product in products]
    shared = sp.gcd_list(list(map(abs, numbers))) if all(x.is_Rational for x in numbers) else 1
    for base in set().union(*powers):
        exponents = [sp.S.One * each.get(base, 0) for each in powers]
        if all(x.is_Rational for x in exponents):
            low, high = min(exponents), max(exponents)
            shared *= base ** (low if low > 0 or over_one else min(high, 0))
    return sp.S.One * shared * (-1 if all(x < 0 for x in numbers) else 1)
