"""Where a hand-written coefficient does something that sampling alone could miss.

A narrow pulse is invisible from afar, but the argument of the function that makes it is not: the
t − 50 in a Gaussian or in a Piecewise condition points at the pulse from anywhere.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev

from symqu.errors import InputError
from symqu.numeric import panels
from symqu.numeric.formulas import Formulas
from symqu.operators import RealArray
from symqu.operators.functions import UserFunction
from symqu.operators.parameters import Values
from symqu.operators.scalars import opaque_atoms, t

_BLIND_PANELS = 128  # for Python callables, which cannot be looked into
_BROAD = (sp.sin, sp.cos, sp.tan, sp.sinc, sp.conjugate, sp.re, sp.im, sp.Piecewise, sp.atan2)

Real = Callable[[RealArray], RealArray]


class Landmarks:
    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        expressions = list(expressions)
        # Innermost first, so that each argument is searched with its own steps already known.
        nodes = dict.fromkeys(n for e in expressions for n in sp.postorder_traversal(e) if n.has(t))
        gates = dict.fromkeys(gate for node in nodes for gate in _gates(node))
        self._gates = [(Formulas([u], guard=False), is_step) for u, is_step in gates if u.has(t)]
        leaves = set().union(*map(opaque_atoms, expressions))
        self._callables = [leaf for leaf in leaves if isinstance(leaf, UserFunction)]

    def find(self, values: Values, end: float) -> list[float]:
        marks = [time for leaf in self._callables for time in leaf.breakpoints]
        if self._callables:
            marks += np.linspace(0, end, _BLIND_PANELS + 1).tolist()
        for formulas, is_step in self._gates:
            search = _crossings if is_step else _approaches
            with suppress(InputError):  # an argument may be infinite, as ω/T is at T = 0
                marks += search(_real(formulas, values), end, marks)
        return marks


def _real(formulas: Formulas, values: Values) -> Real:
    evaluate = formulas.bind(values)
    return lambda times: np.nan_to_num(evaluate(times)[:, 0].real, posinf=0, neginf=0)


def _gates(node: sp.Basic) -> list[tuple[sp.Expr, bool]]:
    """Pairs (u, is_step): the node switches where u = 0, or changes fast where |u| is least."""
    if node.is_Relational:
        return [(node.lhs - node.rhs, True)]
    if isinstance(node, sp.Heaviside | sp.sign | sp.Abs):
        return [(node.args[0], True)]
    if isinstance(node, sp.Max | sp.Min):
        return [(a - b, True) for k, a in enumerate(node.args) for b in node.args[:k]]
    if isinstance(node, sp.floor | sp.ceiling | sp.frac | sp.Mod):
        period = node.args[1] if isinstance(node, sp.Mod) else 1
        return [(sp.sin(sp.pi * node.args[0] / period), True)]
    if node.is_Pow and node.exp.has(t):
        return [(node.exp * sp.log(node.base), False)]
    if node.is_Pow and isinstance(node.base, sp.sin | sp.cos) and (abs(node.exp) < 9) != sp.true:
        return [(node.exp * (1 - node.base**2), False)]
    if isinstance(node, sp.Function) and not isinstance(node, _BROAD) and not opaque_atoms(node):
        return [(argument, False) for argument in node.args if isinstance(argument, sp.Expr)]
    return []


def _approaches(u: Real, end: float, marks: list[float]) -> list[float]:
    """Panels that close in on where u is of order one, led there by the logarithm of u."""

    def measure(misfit: RealArray, _: RealArray, width: RealArray) -> RealArray:
        return np.where(width > 1e-13 * end, np.minimum(misfit / 1e-3, 1e3), 0)

    return panels.bisect(lambda times: np.arcsinh(u(times)), end, marks, measure)[0].tolist()


def _crossings(u: Real, end: float, marks: list[float]) -> list[float]:
    """The times at which u changes sign, however close together."""

    def measure(misfit: RealArray, size: RealArray, width: RealArray) -> RealArray:
        relative = misfit / np.maximum(size, np.finfo(float).tiny)
        return np.where(width > 1e-9 * end, np.minimum(relative / 1e-7, 1e3), 0)

    edges = panels.bisect(u, end, marks, measure)[0]
    inside = panels.nodes(edges[:-1], edges[1:])
    series = u(inside.ravel()).reshape(inside.shape) @ panels.TO_COEFFICIENTS.T
    beside = [np.maximum(edges * (1 + step), 1e-60 * end) for step in (-1e-14, 1e-14)]
    turns = [_turning_points(*panel) for panel in zip(series, edges[:-1], edges[1:], strict=True)]
    samples = np.unique(np.concatenate([inside.ravel(), *beside, *turns]))
    positive = u(samples) > 0
    (flips,) = np.nonzero(positive[:-1] != positive[1:])
    left, right = samples[flips], samples[flips + 1]
    for _ in range(60 if len(flips) else 0):
        middle = (left + right) / 2
        before = (u(middle) > 0) == positive[flips]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return right.tolist()


def _turning_points(series: RealArray, left: float, right: float) -> RealArray:
    slope = chebyshev.chebtrim(chebyshev.chebder(series), 1e-11 * np.abs(series).max())
    roots = chebyshev.chebroots(slope).real
    return left + (right - left) * (roots[np.abs(roots) < 1] + 1) / 2
