"""Numbers in place of symbols, without loss of digits, and as a limit where a formula is 0/0."""

from collections.abc import Mapping

import sympy as sp
from sympy.codegen.cfunctions import expm1
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from symqu.errors import InputError
from symqu.operators.scalars import generic_value

Swaps = Mapping[sp.Symbol, sp.Expr]

EXPONENTIALS = sp.exp, expm1, HyperbolicFunction
_DIGITS = 400  # enough for a cancellation of fourth order at the nearer step
_STEPS = sp.Float("1e-60", _DIGITS), sp.Float("1e-80", _DIGITS)
_SINGULAR = sp.nan, sp.zoo, sp.AccumBounds


def substituted(expr: sp.Expr, swaps: Swaps, digits: int = 15) -> sp.Expr:
    """Rounded only at the end, since 1 − tanh x has no digits left in double precision."""
    long = {s: _with_digits(x, _DIGITS // 4) for s, x in _relevant(expr, swaps).items()}
    return _with_digits(expr.xreplace(long), digits) if long else expr


def _with_digits(expr: sp.Expr, digits: int) -> sp.Expr:
    return expr.xreplace({x: sp.Float(x, digits) for x in expr.atoms(sp.Float)})


def value_or_limit(expr: sp.Expr, swaps: Swaps) -> sp.Expr:
    """Raises at a pole, and where the limit depends on the direction of approach."""
    if not (result := substituted(expr, swaps)).has(*_SINGULAR):
        return result
    swaps = _relevant(expr, swaps)
    limit = _common_limit(expr, swaps)
    is_number = not isinstance(expr, sp.Lambda) and expr.free_symbols == set(swaps)
    return _with_digits(limit, 15) if is_number else _symbolic_limit(expr, swaps)


def require_limit(expr: sp.Expr, swaps: Swaps) -> None:
    """Raise as `value_or_limit` does, without working the limit out in the other symbols."""
    if substituted(expr, swaps).has(*_SINGULAR):
        _common_limit(expr, _relevant(expr, swaps))


def _relevant(expr: sp.Expr, swaps: Swaps) -> Swaps:
    return {s: swaps[s] for s in sorted(expr.free_symbols & set(swaps), key=str)}


def _where(swaps: Swaps) -> str:
    return ", ".join(f"{s.name} = {complex(x):g}".replace("+0j", "") for s, x in swaps.items())


def _common_limit(expr: sp.Expr, swaps: Swaps) -> sp.Expr:
    """From three directions, at generic values of the other symbols."""
    formula = expr.expr if isinstance(expr, sp.Lambda) else expr
    formula = formula.xreplace({s: generic_value(s, 0) for s in formula.free_symbols - set(swaps)})
    ways = (1, 1, 1), (-1, 1, -1), (1, -1, 2)
    first, *rest = (_limit(formula, swaps, _path(expr, swaps, *way)) for way in ways)
    if first is None:
        raise InputError(f"{expr} is infinite at {_where(swaps)}.")
    if any(x is None or abs(x - first) > 1e-9 * abs(first) for x in rest):
        raise InputError(
            f"{expr} has no value at {_where(swaps)}: its limit depends on the direction of "
            "approach. Move the values off this point, or write the model for it."
        )
    return first


def temperatures(*formulas: sp.Basic) -> set[sp.Expr]:
    """What divides an exponent, as T does in e^{−E/T}. Zero then means the limit from above."""
    functions = sp.Tuple(*formulas).atoms(*EXPONENTIALS)
    powers = {power for function in functions for power in function.atoms(sp.Pow)}
    return {power.base for power in powers if power.exp.is_negative and power.base.is_Symbol}


def _path(expr: sp.Expr, swaps: Swaps, sign: int, alternation: int, power: int) -> Swaps:
    """A direction of approach, along which no two values stay equal."""
    path, cold = {}, temperatures(expr)
    for k, (symbol, value) in enumerate(swaps.items()):
        side = sign * alternation**k
        if value == 0 and (symbol.is_nonnegative or symbol.is_nonpositive):
            side = 1 if symbol.is_nonnegative else -1
        elif value == 0 and symbol in cold:
            side = 1
        path[symbol] = side * (value or 1) * sp.Rational(2 * k + 7, 5) ** power
    return path


def _limit(expr: sp.Expr, swaps: Swaps, path: Swaps) -> sp.Expr | None:
    def at(step: sp.Expr) -> sp.Expr:
        point = {s: x.evalf(_DIGITS) + step * path[s].evalf(_DIGITS) for s, x in swaps.items()}
        return expr.xreplace(point).evalf(30)

    near, nearer = map(at, _STEPS)
    if not all(x.is_number and x.is_finite for x in (near, nearer)):
        return None
    if abs(nearer) <= 1e-5 * abs(near):
        return sp.S.Zero
    return nearer if abs(nearer - near) <= 1e-10 * abs(nearer) else None


def _symbolic_limit(expr: sp.Expr, swaps: Swaps) -> sp.Expr:
    """With symbols left. The sign of E in e^{−E/T} may be open, so T stays, as a tiny number."""
    cold = {s: _STEPS[1] for s in temperatures(expr) if swaps.get(s) == 0}
    if cold and not (result := substituted(expr, {**swaps, **cold})).has(*_SINGULAR):
        return result
    step, formula = sp.Dummy(positive=True), expr.expr if isinstance(expr, sp.Lambda) else expr
    path = _path(expr, swaps, 1, 1, 1)
    along = formula.xreplace({s: x + step * path[s] for s, x in swaps.items()})
    try:
        result = sp.limit(along, step, 0)
    except (NotImplementedError, ValueError, TypeError, sp.PoleError):
        result = sp.nan
    if result.has(*_SINGULAR, sp.Limit, sp.oo, -sp.oo):
        raise InputError(f"{expr} is 0/0 at {_where(swaps)}. Give its other symbols values too.")
    return sp.Lambda(expr.variables, result) if isinstance(expr, sp.Lambda) else result
