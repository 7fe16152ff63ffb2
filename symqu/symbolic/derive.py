"""From a model to its master equations."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.model.bath import Bath
from symqu.model.environment import Terms
from symqu.model.field import is_rounded
from symqu.model.model import Model
from symqu.opd.decomposition import decompose
from symqu.operators import arrays
from symqu.symbolic.apo import Expansion, second_order
from symqu.symbolic.dephasing import DephasingGenerator, Overlaps
from symqu.symbolic.dynamics import Dynamics, Equation
from symqu.symbolic.fixed import FixedCorrelationsGenerator
from symqu.symbolic.generator import Generator, NumericalGenerator

METHODS = ("apo", "exact", "fixed-correlations")

# How many terms the formulas may have. Rounded numbers make long formulas pointless.
_BUDGET, _ROUNDED_BUDGET, _INSISTENT_BUDGET = 4000, 400, 100_000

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
        decomposition, starts = None, [("0", sp.S.One, model._reduced())]
        states = [model._conditional(arrays.identity(model.dim))]
    else:
        decomposition = decompose(model, frame)
        starts = [(term.label, term.weight, term._Q) for term in decomposition]
        states = [term._state._terms for term in decomposition]
    derived = _generators(model, method, states, closed_form)
    for generator, _ in derived:
        generator._source = model
    terms = [
        Equation(*start, generator, _expansion=expansion)
        for start, (generator, expansion) in zip(starts, derived, strict=True)
    ]
    dynamics = Dynamics(terms, H_S=model._hamiltonian.H_S)
    dynamics.method, dynamics.model, dynamics.decomposition = method, model, decomposition
    dynamics.assumptions = model.assumptions
    return dynamics


def _generators(
    model: Model, method: str, states: list[Terms], closed_form: bool | None
) -> Derived:
    reason = "closed_form=False was asked for"
    if closed_form is not False:
        budget = _INSISTENT_BUDGET if closed_form else _budget(model)
        try:
            return _CLOSED_FORMS[method](model, states, budget)
        except NoClosedFormError as error:
            reason = str(error)
    if method != "apo" and any(isinstance(f, Bath) for f in model._hamiltonian.fields):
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


def _budget(model: Model) -> int:
    rounded = not model.parameters and is_rounded(model._content)
    return _ROUNDED_BUDGET if rounded else _BUDGET


def _apo(model: Model, states: list[Terms], budget: float) -> Derived:
    return [*second_order(model._hamiltonian, states, budget)]


def _exact(model: Model, states: list[Terms], budget: float) -> Derived:
    overlaps = Overlaps(model._hamiltonian, len(states), budget)
    return [(DephasingGenerator(overlaps, state), None) for state in states]


def _fixed(model: Model, states: list[Terms], budget: float) -> Derived:
    return [(FixedCorrelationsGenerator(model, budget), None)]


_CLOSED_FORMS: dict[str, Callable[[Model, list[Terms], float], Derived]] = dict(
    zip(METHODS, (_apo, _exact, _fixed), strict=True)
)
