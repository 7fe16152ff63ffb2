"""SymPy's `lambdify`, at a cost that does not grow with the number of arguments.

Left to itself it makes the arguments' names safe one by one, and builds every expression anew for
each. Here the printer gives them their names.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import sympy as sp

_SETTINGS = {"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True}


def lambdified(
    arguments: Sequence[sp.Symbol], expressions: Sequence[sp.Expr], modules: Any, printer: type
) -> Callable[..., Any]:
    """A function that returns the list of the expressions' values."""
    names = [sp.Symbol(f"_{k}") for k in range(len(arguments))]
    naming = _naming(printer)(dict(zip(arguments, names, strict=True)))
    return sp.lambdify(names, list(expressions), modules, naming, cse=True, docstring_limit=0)


@cache
def _naming(printer: Any) -> Any:
    class Naming(printer):
        def __init__(self, names: dict[sp.Symbol, sp.Symbol]) -> None:
            super().__init__(_SETTINGS)
            self._names = names

        def _print(self, expr: Any, **options: Any) -> Any:
            named = self._names.get(expr, expr) if isinstance(expr, sp.Symbol) else expr
            return super()._print(named, **options)

    return Naming
