"""From a model to its master equations."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import sympy as sp

from symqu.derivation.exact.dephasing import DephasingGenerator, Overlaps
from symqu.derivation.exact.fixed import FixedCorrelationsGenerator
from symqu.derivation.second_order.closed_form import Expansion, second_order
from symqu.equations.dynamics import Dynamics, Equation
from symqu.equations.generator import Generator, NumericalGenerator
from symqu.errors import InputError, NoClosedFormError
from symqu.facade import inner
from symqu.model.bath import Continuum
from symqu.model.environment import Terms
from symqu.model.field import is_rounded
from symqu.model.model import Model
from symqu.opd.decomposition import decompose
from symqu.operators import Array, arrays
from symqu.operators.effort import limited

METHODS = ("apo", "exact", "fixed-correlations")

# How many terms the formulas may have. Rounded numbers make long formulas pointless.
_EXACT_BUDGET, _ROUNDED_BUDGET, _NUMBERS_BUDGET, _INSISTENT_BUDGET = 4000, 1200, 400, 100_000
_NODES_PER_TERM = 100  # on average, so that a few huge terms cannot pass for a short formula

Derived = list[tuple[Generator, Expansion | None]]


def derive(
    model: Model, method: str = "apo", *, frame: Any = None, closed_form: bool | None = None
) -> Dynamics:
    """The master equations of a model, in the interaction picture of H_S + H_E.

    "apo" gives a second-order equation for each term of the decomposition in `frame`, "exact" an
    exact one for each term, and "fixed-correlations" a single exact one. Equations come in closed
    form where that is short enough, and are otherwise computed as numbers once the parameters have
    values. `closed_form=True` tries much harder and raises on failure; False asks for numbers.
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, not {type(model).__name__}.")
    if method == "fixed-correlations":
        if frame is not None:
            raise InputError("The fixed-correlations equation uses no frame. Leave frame= out.")
        decomposition, starts = None, [("0", sp.S.One, inner(model).reduced())]
        states = [inner(model).conditional(arrays.identity(model.dim))]
    else:
        decomposition = decompose(model, frame)
        starts = [(term.label, term.weight, inner(term).Q) for term in decomposition]
        states = [inner(term).state for term in decomposition]
    keys = list(map(state_key, states))
    distinct = dict(zip(keys, states, strict=True))
    found = _generators(model, method, list(distinct.values()), closed_form)
    derived = dict(zip(distinct, found, strict=True))
    for generator, _ in found:
        generator._source = model
    terms = [
        Equation(*start, derived[key][0], _expansion=derived[key][1])
        for start, key in zip(starts, keys, strict=True)
    ]
    dynamics = Dynamics(terms, H_S=inner(model).hamiltonian.H_S)
    dynamics.method, dynamics.model, dynamics.decomposition = method, model, decomposition
    dynamics.assumptions = model.assumptions
    dynamics._origin = (method, model, None if decomposition is None else decomposition.frame)
    for term in reversed(dynamics.terms):
        term.generator._origin = (*dynamics._origin, term.label)
    return dynamics


def numerical_twin(generator: Generator) -> NumericalGenerator | None:
    """A derived generator as numbers, for values at which its formula fails. A bath may bar it."""
    method, model, frame, label = generator._origin
    if _needs_formulas(model, method):
        return None
    if frame is None:
        state = inner(model).conditional(arrays.identity(model.dim))
    else:
        state = inner(decompose(model, frame)[label]).state
    return NumericalGenerator(model, method, state, "its formula is singular at these values")


def _needs_formulas(model: Model, method: str) -> bool:
    return method != "apo" and any(
        isinstance(f, Continuum) for f in inner(model).hamiltonian.fields
    )


def state_key(state: Terms) -> Hashable:
    """Equal for states that differ by rounding alone, as those of a product state do."""
    rounded = is_rounded(tuple(matrix for matrix, _ in state))

    def key(matrix: Array) -> Hashable:
        if arrays.symbols_in(matrix) or not rounded:
            return arrays.fingerprint(matrix)
        # Each matrix in its own unit, since a tiny one may stand beside a state of many quanta.
        numbers = arrays.evaluate(matrix)
        unit = 2.0 ** np.frexp(1.3 * np.abs(numbers).max())[1]
        return unit, (np.round(numbers / unit, 13) + 0.0).tobytes()

    return tuple((key(matrix), pieces) for matrix, pieces in state)


def _generators(
    model: Model, method: str, states: list[Terms], closed_form: bool | None
) -> Derived:
    reason = "closed_form=False was asked for"
    formulas_only = _needs_formulas(model, method)
    if closed_form is not False:
        budget = _INSISTENT_BUDGET if closed_form or formulas_only else _budget(model, states)
        try:
            with limited(_NODES_PER_TERM * max(budget, _EXACT_BUDGET)):
                return _CLOSED_FORMS[method](model, states, budget)
        except NoClosedFormError as error:
            reason = str(error)
    if formulas_only:
        raise NoClosedFormError(
            f"With a Bath, an exact equation exists only for pure dephasing in closed form, and "
            f'here {reason}. Use method="apo".'
        )
    if closed_form:
        raise NoClosedFormError(
            f"This model's equations have no closed form: {reason}. Leave closed_form= out to have "
            "them computed as numbers."
        )
    return [(NumericalGenerator(model, method, state, reason), None) for state in states]


def _budget(model: Model, states: list[Terms]) -> int:
    if not is_rounded((inner(model).hamiltonian, *states)):
        return _EXACT_BUDGET
    return _ROUNDED_BUDGET if model.parameters else _NUMBERS_BUDGET


def _apo(model: Model, states: list[Terms], budget: float) -> Derived:
    return [*second_order(inner(model).hamiltonian, states, budget)]


def _exact(model: Model, states: list[Terms], budget: float) -> Derived:
    overlaps = Overlaps(inner(model).hamiltonian, len(states), budget)
    return [(DephasingGenerator(overlaps, state), None) for state in states]


def _fixed(model: Model, states: list[Terms], budget: float) -> Derived:
    return [(FixedCorrelationsGenerator(model, budget), None)]


_CLOSED_FORMS: dict[str, Callable[[Model, list[Terms], float], Derived]] = dict(
    zip(METHODS, (_apo, _exact, _fixed), strict=True)
)
