"""Python callables as coefficients in symbolic equations."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from symqu.errors import InputError
from symqu.operators.scalars import as_scalar, t

_serial = itertools.count()


class UserFunction(sp.Function):
    """Base of the classes that `function` makes, one for each callable."""

    opaque = True
    is_complex = True
    call: Callable[[float], complex]
    label: str
    breakpoints: tuple[float, ...]

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not self.args[0].is_number:
            return None
        return as_scalar(self.call(float(self.args[0])), f"The value of {self.label}")

    def _sympystr(self, printer: Any) -> str:
        return f"{self.label}({printer.doprint(self.args[0])})"


def function(
    call: Callable[[float], complex],
    name: str = "f",
    *,
    real: bool = True,
    breakpoints: Sequence[float] = (),
) -> sp.Expr:
    """A Python function of time as a SymPy scalar, for use in a Generator.

    symqu cannot look inside it. It samples some 3000 times across the interval and refines where
    they show structure, so list in `breakpoints` the start and end of any narrower pulse.
    """
    if not callable(call):
        raise InputError(f"function() needs a Python function of time, not {call!r}.")
    fields = {"call": staticmethod(call), "label": str(name)}
    fields |= {"breakpoints": tuple(map(float, breakpoints))} | ({"is_real": True} if real else {})
    # SymPy tells functions apart by the names of their classes.
    return type(f"UserFunction{next(_serial)}", (UserFunction,), fields)(t)
