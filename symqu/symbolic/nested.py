"""Nested time integrals of exponentials, which never need `integrate`.

E[z₁ … z_n](t) is the convolution of the e^{z_k t}, and also the divided difference of z ↦ e^{zt}
at these nodes. It is smooth where nodes meet, so a resonance is an ordinary value.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from math import factorial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symqu.operators import ComplexArray, RealArray
from symqu.operators.scalars import conj, evaluator, generic_value
from symqu.symbolic.residues import Term, by_order, cancels

Nodes = tuple[sp.Expr, ...]  # the exponent between one time and the next, from the latest
Nested = dict[Nodes, sp.Expr]  # Σ coefficient · E[nodes]

_SERIES = 18  # terms, which reach rounding while the nodes lie within 1/t of each other
plus = lru_cache(maxsize=1 << 16)(operator.add)
_name = lru_cache(maxsize=1 << 14)(str)


def ordered(nodes: Iterable[sp.Expr]) -> Nodes:
    """E is symmetric. Sort last, though: `shuffles` cancel only while nodes are in time order."""
    return tuple(sorted(nodes, key=_name))


@lru_cache(maxsize=1 << 14)
def conjugated(nodes: Nodes) -> Nodes:
    return tuple(map(conj, nodes))


@lru_cache(maxsize=1 << 14)
def shuffles(a: Nodes, b: Nodes) -> list[Nodes]:
    """E[a] E[b] is the sum of these: one for each way to interleave the times of the two."""
    if len(a) == 1 or len(b) == 1:
        return [tuple(plus(x, y) for x in a for y in b)]
    rest = shuffles(a[1:], b) + shuffles(a, b[1:])
    return [(plus(a[0], b[0]), *nodes) for nodes in rest]


def merged(terms: Iterable[Term]) -> tuple[sp.Tuple, ...]:
    """One spelling for each sum, so that a real one equals its conjugate."""
    sums: Nested = {}
    for c, *nodes in terms:
        sums[ordered(nodes)] = sums.get(ordered(nodes), 0) + c
    keys = sorted(sums, key=lambda nodes: list(map(_name, nodes)))
    return tuple(sp.Tuple(sums[nodes], *nodes) for nodes in keys if sums[nodes] != 0)


def without_zeros(total: Nested) -> Nested:
    """Without the orders that cancel. A probe only saves the proof where it is hopeless."""
    value = evaluator(_probed)
    nodes = [[complex(value(z)) for z in each] for each in total]
    fastest = max((abs(z) for each in nodes for z in each), default=0) or 1
    constants = [complex(value(c)) for c in total.values()]
    sizes = Convolutions(nodes)(np.array([2 / fastest]))[:, 0] * constants
    for count in set(map(len, nodes)):
        own = sizes[[len(each) == count for each in nodes]]
        terms = [(c, *each) for each, c in total.items() if len(each) == count]
        if not abs(own.sum()) > 1e-9 * abs(own).sum() and cancels(terms):
            total = {each: c for each, c in total.items() if len(each) != count}
    return total


@lru_cache(maxsize=1 << 12)
def _probed(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({s: generic_value(s, 0) for s in expr.free_symbols}).evalf()


class Convolutions:
    """times ↦ E[nodes] for many lists of numbers, with shape (lists, times).

    Nodes within 1/t of each other take a series about their centre. Otherwise the two that are
    farthest apart take the recurrence of divided differences, so neither way cancels.
    """

    def __init__(self, lists: Sequence[Sequence[complex]]) -> None:
        self._rows: dict[tuple[complex, ...], int] = {}
        levels: dict[int, list[tuple[Any, ...]]] = {}
        self._wanted = [self._row(tuple(nodes), levels) for nodes in lists]
        self._levels: list[tuple[Any, ...]] = [
            (size, *map(np.array, zip(*levels[size], strict=True))) for size in sorted(levels)
        ]

    def _row(self, nodes: tuple[complex, ...], levels: dict[int, list[tuple[Any, ...]]]) -> int:
        nodes = tuple(sorted(nodes, key=lambda z: (z.real, z.imag)))
        if nodes not in self._rows:
            pairs = combinations(range(len(nodes)), 2)
            a, b = max(pairs, key=lambda at: abs(nodes[at[0]] - nodes[at[1]]), default=(0, 0))
            gap = nodes[b] - nodes[a]
            parts = [self._row(nodes[:k] + nodes[k + 1 :], levels) if gap else 0 for k in (a, b)]
            offsets = np.subtract(nodes, nodes[0])
            series = _series((offsets - offsets.mean()) / (abs(gap) or 1))
            row = self._rows[nodes] = len(self._rows)
            entry = row, *parts, gap, nodes[0] + offsets.mean(), series
            levels.setdefault(len(nodes), []).append(entry)
        return self._rows[nodes]

    def __call__(self, times: RealArray) -> ComplexArray:
        table = np.zeros((len(self._rows), len(times)), complex)
        for size, rows, without_a, without_b, gaps, centres, series in self._levels:
            values = (table[without_a] - table[without_b]) / np.where(gaps, gaps, 1)[:, None]
            spans = np.outer(np.abs(gaps), times)
            k, i = np.nonzero(np.abs(spans) <= 1)
            total, x = series[k, 0], spans[k, i]
            if x.any():
                total = np.polynomial.polynomial.polyval(x, series[k].T, tensor=False)
            values[k, i] = total * times[i] ** (size - 1) * np.exp(centres[k] * times[i])
            table[rows] = values
        return table[self._wanted]


def _series(nodes: ComplexArray) -> ComplexArray:
    """The Taylor coefficients of E[nodes](t)/tⁿ⁻¹."""
    sums = np.eye(1, _SERIES, dtype=complex)[0]
    for z in nodes:
        sums = np.convolve(sums, z ** np.arange(_SERIES))[:_SERIES]
    return sums / [float(factorial(k + len(nodes) - 1)) for k in range(_SERIES)]


class NestedIntegrals(sp.Function):
    """A real Σ c · E[z₁ … z_n](time). The arguments are the time, then each (c, z₁, …, z_n).

    It prints in sines and exponentials, as `doit` writes it. That divides by the gaps between
    nodes, whereas `subs`, `evalf` and `lambdify` keep their accuracy where the gaps close.
    """

    is_real = True
    is_commutative = True

    def __new__(cls, time: sp.Expr, *terms: Any, **options: Any) -> Any:
        kept = merged(terms)
        atom = super().__new__(cls, time, *kept, evaluate=False)
        if not atom.free_symbols and atom.has(sp.Float):
            return atom.evalf()
        gaps = {a - b for term in kept for a, b in combinations(term[1:], 2)} - {0}
        # Pure decays stay apart at all values of the parameters.
        plain = all(gap.is_positive or gap.is_negative for gap in gaps)
        return atom.doit() if plain else atom

    def doit(self, **hints: Any) -> sp.Expr:
        return sp.Add(*by_order(self.args[0], self.args[1:]))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.doit().diff(symbol)

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        with mpmath.workprec(2 * precision):
            time, total = self.args[0]._to_mpmath(2 * precision), 0
            for term in self.args[1:]:
                c, *nodes = (x._to_mpmath(2 * precision) for x in term)
                matrix = mpmath.diag([z * time for z in nodes])
                for k in range(1, len(nodes)):
                    matrix[k - 1, k] = 1
                total += c * time ** (len(nodes) - 1) * mpmath.expm(matrix)[0, len(nodes) - 1]
            return sp.Float(mpmath.re(total), precision=precision)

    @staticmethod
    def _imp_(time: Any, *terms: Sequence[Any]) -> Any:
        """What `lambdify` calls."""
        times = np.asarray(time, float)
        table = Convolutions([list(map(complex, term[1:])) for term in terms])(times.ravel())
        return ([complex(term[0]) for term in terms] @ table).real.reshape(times.shape)[()]

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.doit())})"

    def _pretty(self, printer: Any) -> Any:
        text = printer._print(self.doit())
        return type(text)(*text.parens())

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\left[{printer._print(self.doit())}\right]"
        return text if exp is None else f"{text}^{{{exp}}}"
