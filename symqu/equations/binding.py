"""From a Dynamics, times and parameter values to a Problem."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from symqu.derivation.derive import numerical_twin
from symqu.derivation.exact.dephasing import DephasingGenerator
from symqu.derivation.exact.dephasing_numbers import LambdifiedDephasing
from symqu.derivation.exact.fixed import FixedCorrelationsGenerator
from symqu.derivation.exact.maps import exact_generator, exact_maps
from symqu.derivation.second_order.numerical import second_order
from symqu.equations.dynamics import Dynamics
from symqu.equations.generator import Generator, NumericalGenerator
from symqu.equations.lambdified import LambdifiedGenerator
from symqu.equations.problem import NumericTerm, Problem
from symqu.errors import InputError, warn
from symqu.facade import inner
from symqu.formulas.denominators import Denominators
from symqu.formulas.matrices import MatrixFormulas
from symqu.formulas.operator_in_time import together
from symqu.model.bath import Continuum
from symqu.model.field import scalars_in, symbols_of
from symqu.model.hamiltonian import with_values
from symqu.opd.frames import read_frame
from symqu.operators import ComplexArray, arrays, inputs
from symqu.operators.conditions import is_normalised
from symqu.operators.parameters import (
    Values,
    check_assumptions,
    describe,
    read_params,
    require_real,
)
from symqu.propagation.free import FreeEvolution
from symqu.propagation.generator import NumericGenerator
from symqu.propagation.times import read_picture, read_times

_generators: WeakKeyDictionary[Generator, Any] = WeakKeyDictionary()
_denominators: WeakKeyDictionary[Generator, Denominators] = WeakKeyDictionary()
_statics: WeakKeyDictionary[Dynamics, tuple[MatrixFormulas, Denominators]] = WeakKeyDictionary()

_LARGEST_TERMS = 1e6  # that may cancel to a state without a warning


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
    if dynamics.model is None:
        _require_hermitian(dynamics, weights, [H_S, *operators], values)
        kept = np.flatnonzero(weights).tolist() or [0]
    else:
        kept = _contributing(dynamics, weights, np.array(operators), values)
    generators = dict.fromkeys(dynamics.terms[k].generator for k in kept)
    bound = {generator: bind_generator(generator, values) for generator in generators}
    terms = []
    for k in kept:
        term = dynamics.terms[k]
        if term._is_ket:
            _require_normalised(operators[k], term.label, values)
        terms.append(NumericTerm(term.label, weights[k].real, operators[k], bound[term.generator]))
    rotations = FreeEvolution(H_S)(times) if picture == "schrodinger" and H_S.any() else None
    return Problem(
        tuple(terms), times, rotations, picture, values, lambda: _frame(dynamics), dynamics, H_S
    )


def bind_generator(generator: Generator, values: Values) -> NumericGenerator:
    generator = regular_form(generator, values)
    if isinstance(generator, NumericalGenerator):
        return _computed(generator, values)
    if generator not in _generators:
        dephasing = isinstance(generator, DephasingGenerator | FixedCorrelationsGenerator)
        _generators[generator] = (LambdifiedDephasing if dephasing else LambdifiedGenerator)(
            generator
        )
    return _generators[generator].bind(values)


def regular_form(generator: Generator, values: Values) -> Generator:
    """The generator, or its twin in numbers where its formula is 0/0, as when two levels cross."""
    if not generator.closed_form:
        return generator
    if generator not in _denominators:
        _denominators[generator] = _denominators_of(generator)
    if not generator._origin:
        _denominators[generator].require_limits(values)
    elif _denominators[generator].vanish(values):
        twin = numerical_twin(generator)
        if twin is not None and all(symbol.name in values for symbol in twin._symbols):
            return twin
        with_values(
            inner(generator._origin[1]).state, values
        )  # raises if the state has no one limit
    return generator


def _denominators_of(generator: Generator) -> Denominators:
    """Without those of baths: a peak of no width is a limit that only its formula can take."""
    fields = () if generator._source is None else inner(generator._source).hamiltonian.fields
    baths = tuple(field for field in fields if isinstance(field, Continuum))
    return Denominators(scalars_in(generator._key), generator._symbols - symbols_of(baths))


def _computed(generator: NumericalGenerator, values: Values) -> NumericGenerator:
    if generator._method != "apo":
        return exact_generator(exact_maps(generator, values))
    hamiltonian, state = with_values(
        (inner(generator._model).hamiltonian, generator._state), values
    )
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
        inner(model).check(values)
    check_assumptions(assumptions, values)
    if isinstance(equation, Dynamics):
        inputs.check_probabilities((equation._probability,), values)
    return values


def _static_arrays(dynamics: Dynamics, values: Values) -> list[ComplexArray]:
    """The weights, H_S, and the initial operators."""
    if dynamics not in _statics:
        weights = np.array([term.weight for term in dynamics.terms], dtype=object)
        H_S = np.zeros((1, 1), complex) if dynamics._H_S is None else dynamics._H_S
        parts = [weights, H_S, *(term._operator for term in dynamics.terms)]
        denominators = Denominators(arrays.entries(*parts), dynamics._symbols)
        _statics[dynamics] = MatrixFormulas(parts), denominators
    formulas, denominators = _statics[dynamics]
    denominators.require_limits(values)
    return [array[0] for array in together(formulas.bind(values), np.zeros(1))]


def _contributing(
    dynamics: Dynamics, weights: ComplexArray, operators: ComplexArray, values: Values
) -> list[int]:
    """The terms of a derived state that count, once they are seen to make up a trace of 1."""
    sizes = np.abs(weights) * np.abs(operators).max(axis=(1, 2))
    # A weight that vanishes at these parameters has no environmental state to evolve with.
    kept = np.flatnonzero(~(sizes <= 1e-15 * sizes.max()))
    trace = np.sum(weights[kept] * np.einsum("kii->k", operators[kept]))
    terms = {term.label: term for term in dynamics.decomposition or ()}
    traces = [
        inner(terms[dynamics.terms[k].label]).state_trace(values) if terms else 1 for k in kept
    ]
    defect = abs(trace - 1) + np.nansum(sizes[kept] * np.abs(np.subtract(traces, 1)))
    where = f" at {describe(values)}" if values else ""
    if not defect <= min(1e-9 + 1e-14 * sizes.sum(), 1e-4):
        raise InputError(
            f"The derived state does not have trace 1{where}: it has {trace.real:.10g}, and with "
            f"the environment's states is off by {defect:.2g}. Put the numbers in first, with "
            "model.subs(...), and make a rare repreparation with model.reprepare(...)."
        )
    if sizes.sum() > _LARGEST_TERMS:
        warn(
            f"The state{where} is a difference of terms of size {sizes.sum():.1g}, which "
            "multiplies every error. Make a rare repreparation with model.reprepare(...)."
        )
    return kept.tolist()


def _require_hermitian(
    dynamics: Dynamics, weights: ComplexArray, matrices: list[ComplexArray], values: Values
) -> None:
    """With symbols, what is written by hand was only not seen to be wrong."""
    if values:
        names = ["H_S", *(f"The initial operator of term {e.label}" for e in dynamics.terms)]
        for name, matrix in zip(names, matrices, strict=True):
            inputs.require_hermitian(matrix, f"{name} at {describe(values)}")
        for term, weight in zip(dynamics.terms, weights, strict=True):
            if weight.imag:
                require_real(term.weight, f"The weight of term {term.label}", values)


def _require_normalised(projector: ComplexArray, label: str, values: Values) -> None:
    if not is_normalised(norm := np.trace(projector).real):
        raise InputError(
            f"The ket of term {label} is not normalised at {describe(values)}: its squared norm is "
            f"{norm:.10g}."
        )


def _frame(dynamics: Dynamics) -> ComplexArray:
    dynamics._require_repreparable()
    decomposition = dynamics.decomposition
    frame = read_frame(None, dynamics.dim) if decomposition is None else decomposition.frame
    return inner(frame).numeric[0]
