"""Formulas in high precision, with limits taken at removable singularities."""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import sympy as sp

DIGITS = 150
NUDGES = (1e-30, 1e-40)


def precise_function(
    arguments: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]
) -> Callable[[Sequence[Any]], list[complex] | None]:
    """Evaluates with DIGITS digits, and returns None where a value is not finite."""
    function = sp.lambdify(
        list(arguments), list(expressions), "mpmath", cse=True, dummify=True, docstring_limit=0
    )

    def evaluate(point: Sequence[Any]) -> list[complex] | None:
        with mpmath.workdps(DIGITS):
            try:
                values = function(*(mpmath.mpmathify(x) for x in point))
            except (ZeroDivisionError, ValueError):
                return None
            finite = all(value is not None and mpmath.isfinite(value) for value in values)
            return [complex(value) for value in values] if finite else None

    return evaluate


def nudged(point: Sequence[Any], size: float) -> list[Any]:
    """A point next to `point`, in a direction along which no two coordinates stay equal."""
    with mpmath.workdps(DIGITS):
        steps = [mpmath.mpf(size) * mpmath.sqrt(k + 2) for k in range(len(point))]
        return [x * (1 - step) if x else step for x, step in zip(point, steps, strict=True)]


def limit(
    function: Callable[[Sequence[Any]], list[complex] | None], point: Sequence[Any]
) -> complex:
    """The value of a single formula, its limit at 0/0, or infinity at a pole."""
    if (values := function(point)) is not None:
        return values[0]
    near, nearer = (function(nudged(point, size)) for size in NUDGES)
    if near is None or nearer is None or abs(nearer[0]) > 1.01 * abs(near[0]):
        return complex("inf")
    return nearer[0] if abs(nearer[0]) > 0.1 * abs(near[0]) else 0
