"""Numbers as typed on the command line. They are parsed, and never run as code."""

import ast
import cmath
import math
import operator
import re
import warnings
from collections.abc import Callable

from symqu.errors import InputError

_CONSTANTS = {"pi": math.pi, "π": math.pi, "i": 1j, "j": 1j, "I": 1j}
_FUNCTIONS = {name: getattr(cmath, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
_OPERATORS: dict[type, Callable[..., complex]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "·": "*", "^": "**", "\xa0": " "})
_MAX_LENGTH = 200  # keeps the nesting far from Python's recursion limit
_DEFAULT_TIMES, _MAX_TIMES = 101, 10**7


def number(text: str) -> complex:
    """1e-3, 1/3, 2*pi or 0.1+0.2j. A real value comes back as a float."""
    if "," in text:
        raise InputError(
            f"{text!r} has a comma. Write a decimal point, as in 0.5, no thousands separator, and "
            "one value at a time."
        )
    if len(text) > _MAX_LENGTH:
        raise InputError(f"A number can have {_MAX_LENGTH} characters at most, not {len(text)}.")
    source = re.sub(r"(?<=[\d.])i\b", "j", text.translate(_TYPOGRAPHY).strip())
    source = re.sub(r"(?<![\w.])0+(?=\d)", "", source)  # 007, from a shell loop, is 7
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            return _value(ast.parse(source, mode="eval").body)
    except ZeroDivisionError:
        raise InputError(f"{text!r} divides by zero.") from None
    except ArithmeticError:
        raise InputError(f"{text!r} is infinite in double precision.") from None
    except (SyntaxError, ValueError):
        raise InputError(
            f"{text!r} is not a number. Write one such as 1e-3, 1/3, 2*pi or 0.1+0.2j, with "
            f"+ - * / **, brackets and {', '.join(_FUNCTIONS)}."
        ) from None


def _value(node: ast.expr) -> complex:
    """In floating point throughout, so that 9**9**9 overflows at once."""
    match node:
        case ast.Constant(int() | float() | complex() as value) if not isinstance(value, bool):
            result = complex(value)
        case ast.Name(name) if name in _CONSTANTS:
            result = _CONSTANTS[name]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](_value(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](_value(left), _value(right))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            result = _FUNCTIONS[name](_value(argument))
        case _:
            raise SyntaxError
    if not cmath.isfinite(result):
        raise OverflowError
    return result if result.imag else result.real


def real(text: str) -> float:
    if (value := number(text)).imag:
        raise InputError(f"{text!r} is complex, and must be real.")
    return value.real


def positive(text: str) -> float:
    if (value := real(text)) <= 0:
        raise InputError(f"{text!r} must be positive.")
    return value


def whole(text: str, least: int = 0) -> int:
    """Also as 1e5. Digits are taken as they are, since a seed can have more than a float holds."""
    if text.isdecimal() and len(text) <= _MAX_LENGTH:
        value = int(text)
    elif (rounded := real(text)).is_integer() and abs(rounded) <= 2**53:
        value = int(rounded)
    else:
        raise InputError(f"{text!r} must be a whole number, and in plain digits if it is huge.")
    if value < least:
        raise InputError(f"{text!r} must be {least} or more.")
    return value


def count(text: str) -> int:
    # 10.000 is ten in English and ten thousand in German.
    if re.fullmatch(r"\d{1,3}(\.\d{3})+", text.strip()):
        raise InputError(f"{text!r} is ambiguous. Write a count without a separator, or as 1e4.")
    return whole(text, 1)


def assignment(text: str) -> tuple[str, complex]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{text!r} must be NAME=VALUE, as in g=0.2, with no space around the =.")
    if re.search(r",.*=", value):
        raise InputError(f"{text!r} has a comma. Give each parameter a --set of its own.")
    return name.strip(), number(value)


def times(text: str) -> tuple[float, float, int]:
    """END or START:END:COUNT, as the arguments of `linspace`."""
    parts = text.split(":")
    if len(parts) not in (1, 3):
        raise InputError(f"{text!r} must be END or START:END:COUNT, as in 0:10:101.")
    first, last, points = parts if len(parts) == 3 else ("0", text, str(_DEFAULT_TIMES))
    start, end, size = real(first), real(last), count(points)
    if not 0 <= start < end or not 2 <= size <= _MAX_TIMES:
        raise InputError(
            f"{text!r} must have 0 <= START < END, and a COUNT of times from 2 to {_MAX_TIMES:.0e}."
        )
    return start, end, size
