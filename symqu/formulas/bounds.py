"""Panels on which a formula is a low polynomial, by a bound and not by samples.

A function that is analytic and bounded on a disc round a panel is close to its Chebyshev
interpolant there. Panels are cut until that holds, which leads to every pulse however narrow.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symqu.errors import InputError
from symqu.formulas import discs
from symqu.formulas.discs import Disc, disc
from symqu.formulas.expressions import Formulas
from symqu.formulas.panels import NODES
from symqu.formulas.vectorised import in_one_exponent
from symqu.operators import RealArray
from symqu.operators.parameters import Values, value_of
from symqu.operators.samples import Sampled
from symqu.operators.scalars import opaque_atoms, t

_PARTS = 8  # into which a panel without a bound is cut
_LADDER = np.append(0, 2.0 ** np.arange(-40, 1))  # the same, if it is singular at t = 0
_BUDGET = 20_000  # panels for one formula, on top of 64 for each panel given
_ELLIPSE = discs.REACH[1:] + np.sqrt(discs.REACH[1:] ** 2 - 1)
_MISFIT = np.vstack([[2.0], 4 * _ELLIPSE ** (1 - NODES) / (_ELLIPSE - 1)])  # per unit of radius

_BOUNDED = (sp.tanh, sp.atan, sp.erf, sp.erfc, sp.Si, sp.fresnels, sp.fresnelc)  # by 2
_SPELT_OUT = {
    sp.cosh: sp.exp(t) / 2 + sp.exp(-t) / 2,
    sp.sech: 2 / (sp.exp(t) + sp.exp(-t)),
    expm1: sp.exp(t) - 1,
    log1p: sp.log(1 + t),
    sp.frac: t - sp.floor(t),
}
_LEVELS: dict[type, Callable[[Any], Any]] = {
    sp.floor: np.floor,
    sp.ceiling: np.ceil,
    sp.sign: lambda x: np.where(x < 0, -1.0, 1.0),
    sp.Heaviside: lambda x: np.where(x < 0, 0.0, 1.0),
}


def transparent(expr: sp.Basic) -> Iterator[sp.Expr]:
    """The largest parts of `expr` that vary in time and hold no Python function."""
    if not expr.has(t):
        return
    if isinstance(expr, sp.Expr) and not opaque_atoms(expr):
        yield in_one_exponent(expr)
    elif isinstance(expr, Sampled):  # whose knots tell where it does something
        yield from transparent(expr.args[0]) if expr.args[0].diff(t).has(t) else ()
    elif getattr(expr, "opaque", False):
        # Whatever it does, it is likely to do where its argument is of order one.
        yield from transparent(1 / (1 + expr.args[-1] ** 2)) if expr.args[-1] not in (t, -t) else ()
    else:
        for arg in expr.args:
            yield from transparent(arg)


def finer(expr: sp.Expr, values: Values, edges: RealArray) -> tuple[RealArray, RealArray]:
    """The cuts that `edges` need for `expr`, and the panels (n, 2) on which no bound was found.

    Every step and kink of `expr` has to be among the `edges`. A singular point is closed in on
    down to 1e-12 of its position.
    """
    left, right, owner = edges[:-1], edges[1:], np.arange(len(edges) - 1)
    cuts, areas, budget = [np.zeros(0)], np.zeros(len(owner)), _BUDGET + 64 * len(owner)
    constant = cache(lambda node: _constant(node, values))
    while len(left):
        width = right - left
        with np.errstate(all="ignore"):
            time = disc(left + width / 2, discs.REACH * width / 2)
            found = _Enclosure(time, constant, values).of(expr)
            misfit = np.fmin.reduce(found.radius * _MISFIT + 0 * width, initial=np.inf)
            size = np.abs(found.centre)
            area = np.where(misfit < 1e-6 * size, size * width, 0)
            # Only what comes earlier can make a part negligible: what comes later may not count.
            before = np.cumsum(areas + np.bincount(owner, area, len(areas)))[owner]
            largest = np.exp(np.atleast_2d(found.high)[0])
            good = (misfit < 1e-11 * largest + 1e-290) | (misfit * width < 1e-11 * before)
        done = good | (width <= 1e-12 * edges[1:][owner])
        areas += np.bincount(owner, area * done, len(areas))
        unbounded = np.column_stack([left, right])[~done]
        parts = [np.linspace(left[~done], right[~done], _PARTS + 1, axis=1)]
        owner = np.repeat(owner[~done], _PARTS)
        if left[0] == 0 and not done[0] and not np.isfinite(misfit[0]) and right[0] == edges[1]:
            # Rates are often 0/0 at the start. Closing in on that at once saves a dozen rounds.
            parts = [right[:1, None] * _LADDER, parts[0][1:]]
            owner = np.append(np.zeros(len(_LADDER) - 1, int), owner[_PARTS:])
        if (budget := budget - len(owner)) <= 0 or done.all():
            return np.concatenate(cuts), unbounded
        left = np.concatenate([part[:, :-1].ravel() for part in parts])
        right = np.concatenate([part[:, 1:].ravel() for part in parts])
        cuts += [part[:, 1:-1].ravel() for part in parts]
    return cuts[0], np.zeros((0, 2))


def _constant(node: sp.Expr, values: Values) -> Disc:
    try:
        value = value_of(node, values)
    except InputError:  # such as 1/T at T = 0, which counts as a limit
        near = {
            key: x * (1 + 1e-14 * k) or 1e-30 * k for k, (key, x) in enumerate(values.items(), 1)
        }
        try:
            value = value_of(node, near)
        except InputError:
            value = np.inf if node == sp.oo else -np.inf if node == -sp.oo else np.nan
    return disc(np.complex128(value) if value.imag else np.float64(value.real))


@lru_cache(maxsize=1 << 12)
def _varies(node: sp.Basic) -> bool:
    return node == t or any(map(_varies, node.args))


@lru_cache(maxsize=256)
def _of_its_argument(node: sp.Function) -> Formulas:
    return Formulas([node.func(*(t if _varies(arg) else arg for arg in node.args))], guard=False)


class _Enclosure:
    """A switch takes, on the whole of a panel, the branch that it has in the middle."""

    def __init__(self, time: Disc, constant: Callable[[sp.Expr], Disc], values: Values) -> None:
        self._known, self._constant, self._values = {t: time}, constant, values

    def of(self, node: sp.Expr) -> Disc:
        if node not in self._known:
            self._known[node] = self._arithmetic(node) if _varies(node) else self._constant(node)
        return self._known[node]

    def _arithmetic(self, node: sp.Expr) -> Disc:
        if node.is_Add:
            total = reduce(discs.add, map(self.of, node.args))
            number, rest = node.as_coeff_Add()
            factor, core = rest.as_coeff_Mul()
            if isinstance(core, sp.exp) and factor == -number:  # as in an occupation, near ω = 0
                return disc(float(factor) * np.expm1(self.of(core.args[0]).centre), *total[1:])
            return total
        if node.is_Mul:
            factor = np.prod([self.of(arg).centre for arg in node.args if not _varies(arg)])
            product = reduce(discs.times, (self.of(arg) for arg in node.args if _varies(arg)))
            return discs.scaled(product, factor) if factor else disc(0.0)
        if node.is_Pow:
            base, exponent = self.of(node.base), self.of(node.exp)
            if _varies(node.exp) or exponent.centre.imag:
                return discs.exp(discs.times(exponent, discs.log(base)))
            return discs.power(base, exponent.centre) if exponent.centre else disc(1.0)
        if type(node) in _SPELT_OUT:
            inner = _Enclosure(self.of(node.args[0]), self._constant, self._values)
            return inner.of(_SPELT_OUT[type(node)])
        if isinstance(node, sp.Mod):
            return self.of(node.args[0] - node.args[1] * sp.floor(node.args[0] / node.args[1]))
        if isinstance(node, sp.atan2):
            return self.of(sp.arg(node.args[1] + sp.I * node.args[0], evaluate=False))
        if isinstance(node, sp.Piecewise):
            result = disc(np.nan)
            for value, case in reversed(node.args):
                result = discs.where(self._holds(case), self.of(value), result)
            return result
        if isinstance(node, sp.Max | sp.Min):
            wins = np.greater if isinstance(node, sp.Max) else np.less
            return reduce(
                lambda a, b: discs.where(wins(np.real(a.centre), np.real(b.centre)), a, b),
                map(self.of, node.args),
            )
        if type(node) in _LEVELS:
            return disc(_LEVELS[type(node)](np.real(self.of(node.args[0]).centre)))
        return self._function(node)

    def _holds(self, case: sp.Basic) -> Any:
        if case.is_Relational:
            a, b = self.of(case.lhs), self.of(case.rhs)
            if isinstance(case, sp.Eq | sp.Ne):
                same = (a.centre == b.centre) & (np.atleast_2d(a.radius + b.radius)[0] == 0)
                return same == isinstance(case, sp.Eq)
            less = np.less if isinstance(case, sp.Lt | sp.Gt) else np.less_equal
            return less(np.real(self.of(case.lts).centre), np.real(self.of(case.gts).centre))
        if isinstance(case, sp.And | sp.Or):
            join = np.logical_and if isinstance(case, sp.And) else np.logical_or
            return reduce(join, map(self._holds, case.args))
        return self._holds(case.to_nnf(simplify=False)) if case.args else bool(case)

    def _function(self, node: sp.Expr) -> Disc:
        varying = [arg for arg in node.args if _varies(arg)]
        if len(varying) > 1 or not isinstance(varying[0], sp.Expr):
            return disc(np.nan)
        u = self.of(varying[0])
        c = u.centre
        match node:
            case sp.exp():
                return discs.exp(u)
            case sp.log():
                return discs.log(u)
            case sp.sin():
                return discs.wave(u, np.sin(c), np.cos(c))
            case sp.cos():
                return discs.wave(u, np.cos(c), np.sin(c))
            case sp.sinc():
                near = discs.wave(u, np.sinc(c / np.pi), np.abs(c) * np.exp(np.abs(np.imag(c))) / 3)
                return disc(*near[:3], np.fmin(near.high, discs.wave(u, 1, 1).high - u.low))
            case sp.sinh() | sp.csch():
                twice = discs.add(discs.exp(u), discs.scaled(discs.exp(discs.scaled(u, -1)), -1))
                sinh = disc(np.sinh(c), *discs.scaled(twice, 0.5)[1:])
                return sinh if isinstance(node, sp.sinh) else discs.power(sinh, -1)
            case sp.Abs():
                return discs.modulus(u)
            case sp.conjugate():
                return discs.conjugate(u)
            case sp.re() | sp.im():
                return disc(np.real(c) if isinstance(node, sp.re) else np.imag(c), u.radius)
            case sp.arg():
                return disc(np.angle(c), discs.log(u).radius)
        evaluate = _of_its_argument(node).bind(self._values)
        bounded = isinstance(node, _BOUNDED) or (node.func == sp.besselj and node.order.is_integer)
        time = self._known[t]
        u = disc(c + 0 * time.centre, u.radius + 0 * time.radius)
        return discs.special(u, lambda x: evaluate(x)[:, 0], 2 if bounded else np.inf)
