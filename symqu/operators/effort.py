"""A meter for symbolic work, so that no derivation runs without end.

Formulas are charged by their size before they are worked on, never by the clock or by what a cache
holds: a model gets a closed form on every machine or on none.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from math import comb, prod

import sympy as sp

from symqu.errors import NoClosedFormError

_left: ContextVar[float | None] = ContextVar("nodes left", default=None)


@contextmanager
def limited(nodes: float) -> Iterator[None]:
    """Within this, `charge` raises NoClosedFormError once formulas of so many nodes have passed."""
    token = _left.set(nodes)
    try:
        yield
    finally:
        _left.reset(token)


def charge(expr: sp.Expr, *, expanded: bool = False, passes: int = 1) -> None:
    """For some passes over a formula, as it stands or once it is multiplied out."""
    if (left := _left.get()) is not None:
        _left.set(left := left - passes * (_expanded(expr)[1] if expanded else _nodes(expr)))
        if left < 0:
            raise NoClosedFormError("its formulas would be longer than this call allows")


@lru_cache(maxsize=1 << 16)
def _nodes(expr: sp.Basic) -> int:
    return 1 + sum(map(_nodes, expr.args))


@lru_cache(maxsize=1 << 16)
def _expanded(expr: sp.Expr) -> tuple[int, int]:
    """The terms and the nodes of a formula once it is multiplied out, found without doing so."""
    if expr.is_Add or expr.is_Mul:
        terms, nodes = zip(*map(_expanded, expr.args), strict=True)
        if expr.is_Add:
            return sum(terms), sum(nodes)
        count = prod(terms)
        return count, sum(count // a * b for a, b in zip(terms, nodes, strict=True))
    if expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and (power := int(expr.exp)) > 0:
        size, length = _expanded(expr.base)
        count = comb(size + power - 1, power)
        return count, count * power * length // size
    return 1, _nodes(expr)
