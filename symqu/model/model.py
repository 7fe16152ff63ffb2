"""A system, its environment, their coupling, and the correlated state they start in."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symqu.errors import InputError, NoClosedFormError, warn
from symqu.model.coupling import mended, read_coupling, system_factors
from symqu.model.environment import (
    Terms,
    collected,
    read_environment,
)
from symqu.model.field import scalars_in, symbols_of
from symqu.model.gibbs import Gibbs, gibbs_state
from symqu.model.hamiltonian import Hamiltonian, with_values
from symqu.operators import arrays, inputs
from symqu.operators.arrays import Array, to_sympy
from symqu.operators.parameters import (
    Values,
    check_assumptions,
    check_values,
    describe,
    known_value,
    read_params,
    real_roots,
)
from symqu.operators.scalars import conj, real_imag, t


class Model:
    """H = H_S + H_E + Σ A ⊗ B, and a joint state at t = 0. The system is the first factor.

    `environment` is a matrix (H_E of a finite one), a Mode, a Bath, a list of these, or an
    Environment. `coupling` lists the pairs (A, B); only their sum must be Hermitian. `state` is a
    ket, a density matrix, or `gibbs(beta)`.
    """

    def __init__(
        self, H_S: Any, environment: Any, coupling: Sequence[tuple[Any, Any]], state: Any
    ) -> None:
        name = "The system Hamiltonian H_S"
        system = inputs.require_hermitian(inputs.as_operator(H_S, name, static=True), name)
        if len(system) < 2:
            raise InputError("The system must have dimension 2 or more, but H_S is 1 × 1.")
        environment = read_environment(environment)
        pairs = read_coupling(coupling, len(system), environment)
        self.factors = system_factors(H_S, environment, coupling, state, len(system))
        self._hamiltonian = mended(Hamiltonian(system, environment, pairs), coupling)
        self._hamiltonian.require_hermitian()
        self._tied: tuple[sp.Basic, ...] = ()  # the values that a Gibbs state was computed at
        self._positive: tuple[Array, ...] = ()  # matrices that must be positive
        self._probabilities: tuple[sp.Expr, ...] = ()  # of repreparations; must not vanish
        self._norm: sp.Expr = sp.S.One  # the trace of the state as it was given
        # How a Gibbs state was asked for and changed since. It identifies what was computed.
        self._recipe: tuple[Any, ...] = ()
        if isinstance(state, Gibbs):
            self._recipe = ("gibbs", state.beta)
            self._state, self._tied = gibbs_state(state, self._hamiltonian)
            if conj(state.beta) != state.beta:  # real by an identity, which the numbers must keep
                self._positive = (np.array([[state.beta]]),)
        else:
            self._read_state(state)
        if t in symbols_of(self._state):
            raise InputError("The joint state must not depend on the time t: it is given at t = 0.")
        if isinstance(state, Gibbs) and state.prepare is not None:
            self._apply(state.prepare)

    @property
    def dim(self) -> int:
        """The system's dimension."""
        return self._hamiltonian.dim

    @property
    def H_S(self) -> sp.ImmutableMatrix:
        return to_sympy(self._hamiltonian.H_S)

    @property
    def reduced_state(self) -> sp.ImmutableMatrix:
        """ρ_S at t = 0."""
        return to_sympy(self._reduced())

    @property
    def environment_state(self) -> sp.ImmutableMatrix:
        """ρ_E at t = 0, of a finite environment."""
        return to_sympy(arrays.cleaned(arrays.partial_trace(self._matrix(), self.dim, keep=1)))

    @property
    def correlations(self) -> sp.ImmutableMatrix:
        """χ = ρ_SE − ρ_S ⊗ ρ_E at t = 0, with a finite environment."""
        joint = self._matrix()
        apart = arrays.kron(self._reduced(), arrays.partial_trace(joint, self.dim, keep=1))
        return to_sympy(arrays.cleaned(arrays.total(joint, -apart)))

    @cached_property
    def parameters(self) -> list[sp.Symbol]:
        """All of the model's symbols, by name."""
        return sorted(symbols_of(self._content), key=lambda symbol: symbol.name)

    @cached_property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """What derivations take for granted about the parameters. Solving checks it."""
        found = list(self._tied)
        for k, field in enumerate(self._hamiltonian.fields):
            words = [words[k] for _, B in self._hamiltonian.coupling for _, words in B]
            reach = 2 * max((abs(p - q) for p, q in words), default=0)
            found += [x for _, pieces in self._state for x in field._assumptions(pieces[k], reach)]
        return tuple(dict.fromkeys(found))

    def reprepare(self, kraus: Sequence[Any]) -> "Model":
        """The model after ρ ↦ Σ K ρ K† on the system, normalised by the outcome's probability."""
        model = self._copy()
        model._apply(kraus)
        return model

    def subs(self, params: Mapping[Any, Any]) -> "Model":
        """The model with numbers in place of some of its symbols."""
        values = read_params(params, (), self.parameters)
        self._check(values)
        exact = {getattr(key, "name", key): value for key, value in params.items()}
        model = self._copy()
        content = with_values(self._content[:-1], exact, exact=True)
        model._hamiltonian, state, model._positive, model._probabilities, model._norm = content
        model._state = collected(state)
        model._recipe = self._recipe and (*self._recipe, sorted(values.items()))
        model._tied = tuple(x for x in self._tied if x.lhs.name not in values)
        if self.assumptions != self._tied:
            model._require_unit_trace(self, values)
        return model

    def __repr__(self) -> str:
        names = ", ".join(symbol.name for symbol in self.parameters) or "none"
        environment = repr(self._hamiltonian.environment)[1:-1]
        return f"<Model: system of dimension {self.dim}; {environment}; parameters: {names}>"

    @property
    def _content(self) -> tuple[Any, ...]:
        state = self._state, self._positive, self._probabilities, self._norm
        return self._hamiltonian, *state, self._tied

    def _matrix(self) -> Array:
        if self._hamiltonian.fields:
            raise NoClosedFormError(
                "With a mode or a bath the state has no matrix. sq.decompose(model)[0].env_state "
                "is ρ_E, and gives expectation values."
            )
        return self._state[0][0]

    def _copy(self) -> "Model":
        model = copy.copy(self)
        for cached in ("parameters", "assumptions", "_roots"):
            model.__dict__.pop(cached, None)
        return model

    def _read_state(self, state: Any) -> None:
        environment = self._hamiltonian.environment
        self._state, self._positive = environment._state(state, self.dim)
        norm = real_imag(environment._trace(self._state))[0]
        self._state = _scaled(inputs.normaliser(norm, "The joint state"), self._state)
        self._norm = norm if norm.free_symbols else sp.S.One
        for matrix in self._positive:
            inputs.require_hermitian(matrix, "A factor of the joint state")
        self._check({})
        self._positive = tuple(matrix for matrix in self._positive if arrays.symbols_in(matrix))

    def _require_unit_trace(self, source: "Model", values: Values) -> None:
        """Kets that were taken to be orthogonal may overlap, now that they have numbers."""
        norm = known_value(self._hamiltonian.environment._trace(self._state), {})
        if norm is not None and abs(norm - 1) > 1e-10:
            raise InputError(
                f"The joint state has trace {norm.real:.6g} at {describe(values)}, where "
                f"{source.assumptions[-1]} fails. Write the state with these numbers."
            )

    def _apply(self, kraus: Sequence[Any]) -> None:
        environment, operators = (
            self._hamiltonian.environment,
            inputs.as_kraus(kraus, self.dim, self.factors),
        )
        lifted = [arrays.kron(K, arrays.identity(environment._dim)) for K in operators]
        state = collected((inputs.apply_kraus(lifted, m), pieces) for m, pieces in self._state)
        probability = inputs.outcome_probability(environment._trace(state), operators)
        mixed = not all(arrays.is_diagonal(matrix) for matrix, _ in self._state)
        if probability.is_Float and mixed and not arrays.symbols_in(*operators):
            _warn_if_rare(
                probability, max(np.abs(arrays.evaluate(K)).max() for K in operators) ** 2
            )
        self._state = _scaled(1 / probability, state)
        self._recipe = self._recipe and (*self._recipe, operators)
        self._probabilities += (probability,) if probability.free_symbols else ()

    def _conditional(self, P: Array) -> Terms:
        """tr_S[(P ⊗ 1) ρ], not normalised."""
        terms = []
        for matrix, pieces in self._state:
            dual, joint = arrays.unify(P, matrix)
            blocks = joint.reshape(self.dim, len(joint) // self.dim, self.dim, -1)
            parts = [dual[i, j] * blocks[j, :, i] for i, j in np.argwhere(dual != 0)]
            terms += [(part, pieces) for part in parts]
        return collected(terms)

    def _reduced(self) -> Array:
        trace = self._hamiltonian.environment._field_trace
        parts = [
            arrays.scaled(trace(pieces), arrays.partial_trace(matrix, self.dim, keep=0))
            for matrix, pieces in self._state
        ]
        return arrays.cleaned(arrays.total(*parts))

    @cached_property
    def _roots(self) -> set[sp.Expr]:
        return real_roots(s for s in scalars_in(self._content) if not isinstance(s, sp.Lambda))

    def _check(self, values: Values) -> None:
        """Whatever could not be checked while it had symbols."""
        check_values(self._roots, values)
        check_assumptions(self._tied, values)
        if values:
            self._hamiltonian.check(values)
        for k, field in enumerate(self._hamiltonian.fields):
            for piece in {pieces[k] for _, pieces in self._state}:
                field._check(piece, values)
        where = f" at {describe(values)}" if values else ""
        if (norm := known_value(self._norm, values)) is not None and abs(norm - 1) > 1e-10:
            raise InputError(
                f"The joint state is not normalised{where}: its trace is {norm.real:.10g}."
            )
        for matrix in self._positive:
            if all(symbol.name in values for symbol in arrays.symbols_in(matrix)):
                name = (
                    "A factor of the joint state" if self._hamiltonian.fields else "The joint state"
                )
                numbers = inputs.require_hermitian(arrays.evaluate(matrix, values), name + where)
                inputs.require_positive(numbers, name + where)
        inputs.check_probabilities(self._probabilities, values)
        for probability in (p for p in self._probabilities if p.is_Add and p.has(sp.Float)):
            if (value := known_value(probability, values)) is not None:
                terms = [abs(known_value(term, values) or 0) for term in probability.args]
                _warn_if_rare(value.real, max(terms))


def _warn_if_rare(probability: float, scale: float) -> None:
    """Dividing by a small probability magnifies the rounding of the numbers that it comes from."""
    if probability < 1e-8 * scale:
        warn(
            f"A repreparation has the probability {float(probability):.2g} in a state with rounded "
            f"numbers, so what follows may be off by {float(1e-14 * scale / probability):.1g}."
        )


def _scaled(factor: sp.Expr, state: Terms) -> Terms:
    return tuple((arrays.scaled(factor, matrix), pieces) for matrix, pieces in state)
