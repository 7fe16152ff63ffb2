"""From a Dynamics, times and parameter values to a Problem."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from symqu.errors import InputError
from symqu.model.hamiltonian import with_values
from symqu.numeric.dephasing import LambdifiedDephasing
from symqu.numeric.exact import exact_generator, exact_maps
from symqu.numeric.generator import NumericGenerator
from symqu.numeric.lambdified import LambdifiedGenerator, MatrixFormulas
from symqu.numeric.problem import NumericTerm, Problem
from symqu.numeric.second_order import second_order
from symqu.numeric.times import free_rotations, read_picture, read_times
from symqu.opd.frames import read_frame
from symqu.operators import ComplexArray, RealArray, arrays, door
from symqu.operators.parameters import Values, check_assumptions, describe, read_params
from symqu.operators.scalars import t
from symqu.symbolic.dephasing import DephasingGenerator
from symqu.symbolic.dynamics import Dynamics
from symqu.symbolic.fixed import FixedCorrelationsGenerator
from symqu.symbolic.generator import Generator, NumericalGenerator

_generators: WeakKeyDictionary[Generator, Any] = WeakKeyDictionary()
_statics: WeakKeyDictionary[Dynamics, MatrixFormulas] = WeakKeyDictionary()


def bind(
    dynamics: Dynamics,
    tlist: Any,
    params: Mapping[Any, Any] | None = None,
    picture: str = "schrodinger",
) -> Problem:
    if not isinstance(dynamics, Dynamics):
        raise InputError(
            f"Expected a Dynamics, not {type(dynamics).__name__}. Make one with sq.derive(model), "
            "or as sq.Dynamics([(1, state, generator)])."
        )
    times, picture = read_times(tlist), read_picture(picture)
    values = parameter_values(dynamics, params)
    weights, H_S, *operators = _static_arrays(dynamics, values)
    # A weight that vanishes at these parameters has no environmental state to evolve with.
    negligible = 1e-15 * np.abs(weights).max() if dynamics.model is not None else 0
    kept = [k for k, weight in enumerate(weights) if abs(weight) > negligible] or [0]
    generators = dict.fromkeys(dynamics.terms[k].generator for k in kept)
    bound = {generator: bind_generator(generator, values) for generator in generators}
    terms = []
    for k in kept:
        term = dynamics.terms[k]
        if term._is_ket:
            _require_normalised(operators[k], term.label, values)
        terms.append(NumericTerm(term.label, weights[k].real, operators[k], bound[term.generator]))
    rotations = free_rotations(H_S, times) if picture == "schrodinger" and H_S.any() else None
    return Problem(
        tuple(terms), times, rotations, picture, values, lambda: _frame(dynamics), dynamics, H_S
    )


def bind_generator(generator: Generator, values: Values) -> NumericGenerator:
    if isinstance(generator, NumericalGenerator):
        return _computed(generator, values)
    if generator not in _generators:
        dephasing = isinstance(generator, DephasingGenerator | FixedCorrelationsGenerator)
        _generators[generator] = (LambdifiedDephasing if dephasing else LambdifiedGenerator)(
            generator
        )
    return _generators[generator].bind(values)


def _computed(generator: NumericalGenerator, values: Values) -> NumericGenerator:
    if generator._method != "apo":
        return exact_generator(exact_maps(generator, values))
    hamiltonian, state = with_values((generator._model._hamiltonian, generator._state), values)
    return second_order(hamiltonian, state)


def parameter_values(
    equation: Dynamics | Generator, params: Mapping[Any, Any] | None
) -> dict[str, complex]:
    """The numbers in `params`, held to all that the derivation assumed."""
    generators = equation.generators if isinstance(equation, Dynamics) else [equation]
    models = list(dict.fromkeys(G._source for G in generators if G._source is not None))
    assumptions = [relation for model in models for relation in model.assumptions]
    # A Gibbs state's own values need no checking unless they are given again.
    needed = equation._symbols.union(*(x.free_symbols for x in assumptions if not x.is_Equality))
    values = read_params(params, needed, [s for model in models for s in model.parameters])
    for model in models:
        model._check(values)
    check_assumptions(assumptions, values)
    if isinstance(equation, Dynamics):
        door.check_probabilities((equation._probability,), values)
    return values


def time_function(
    obj: Any, name: str, dim: int, params: Values
) -> Callable[[RealArray], ComplexArray]:
    """A matrix in sq.t, or a Python function from a time to a matrix, vectorised over time."""
    if callable(obj) and not hasattr(obj, "full"):
        return lambda times: np.array([door.to_array(obj(x), name, params, dim) for x in times])
    matrix = door.as_operator(obj, name, dim)
    if missing := {s.name for s in arrays.symbols_in(matrix) - {t}} - set(params):
        raise InputError(f"{name} depends on {', '.join(sorted(missing))}, which has no value.")
    at = MatrixFormulas([matrix]).bind(params)
    return lambda times: np.broadcast_to(at(times)[0], (len(times), dim, dim))


def _static_arrays(dynamics: Dynamics, values: Values) -> list[ComplexArray]:
    """The weights, H_S, and the initial operators."""
    if dynamics not in _statics:
        weights = np.array([term.weight for term in dynamics.terms], dtype=object)
        H_S = np.zeros((1, 1), complex) if dynamics._H_S is None else dynamics._H_S
        _statics[dynamics] = MatrixFormulas([weights, H_S, *(e._operator for e in dynamics.terms)])
    return [array[0] for array in _statics[dynamics].bind(values)(np.zeros(1))]


def _require_normalised(projector: ComplexArray, label: str, values: Values) -> None:
    if abs((norm := np.trace(projector).real) - 1) > 1e-10:
        raise InputError(
            f"The ket of term {label} is not normalised at {describe(values)}: its squared norm is "
            f"{norm:.10g}."
        )


def _frame(dynamics: Dynamics) -> ComplexArray:
    dynamics._require_repreparable()
    decomposition = dynamics.decomposition
    frame = read_frame(None, dynamics.dim) if decomposition is None else decomposition.frame
    return frame._numeric[0]
