"""Python callables as coefficients in symbolic equations."""

import dis
import inspect
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symqu.errors import InputError
from symqu.operators.scalars import as_scalar, t

_serial = itertools.count()


class UserFunction(sp.Function):
    """Base of the classes that `function` makes, one for each callable."""

    opaque = True
    is_complex = True
    call: ClassVar[Callable[[float], complex]]
    label: str
    breakpoints: tuple[float, ...]  # values of the argument
    reads_argument: bool
    may_change = True  # its values, between two calls of a solver

    def __new__(cls, argument: Any, **options: Any) -> Any:
        # SymPy would remember the value, though the callable may give another one later.
        if options.get("evaluate", True) and isinstance(argument, float | sp.Float):
            return as_scalar(cls.call(float(argument)), f"The value of {cls.label}")
        return super().__new__(cls, argument, **options)

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not self.args[0].is_number:
            return None
        return as_scalar(type(self).call(float(self.args[0])), f"The value of {self.label}")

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
    they show structure, so list in `breakpoints` the start and end of any narrower pulse. They
    are values of its own argument, and move with it under `.subs`.
    """
    if not callable(call):
        raise InputError(f"function() needs a Python function of time, not {call!r}.")
    fields = {"call": staticmethod(call), "label": str(name), "reads_argument": _reads(call)}
    fields |= {"breakpoints": tuple(map(float, breakpoints))} | ({"is_real": True} if real else {})
    # SymPy tells functions apart by the names of their classes.
    return type(f"UserFunction{next(_serial)}", (UserFunction,), fields)(t)


def linear_between(x: np.ndarray, y: np.ndarray, name: str) -> type[UserFunction]:
    """A table as a function. It holds copies, so its integrals can be kept."""
    curve = function(partial(np.interp, xp=x.copy(), fp=y.copy()), name, breakpoints=x.tolist())
    return type(f"UserFunction{next(_serial)}", (curve.func,), {"may_change": False})


def _reads(call: Callable[[float], complex]) -> bool:
    """False for the likes of `lambda t: 0.3`, which can hide no pulse."""
    if not inspect.isfunction(call) or not call.__code__.co_argcount:
        return True
    name = call.__code__.co_varnames[0]
    used = (step.argval for step in dis.get_instructions(call))
    return any(name in (x if isinstance(x, tuple) else (x,)) for x in used)
