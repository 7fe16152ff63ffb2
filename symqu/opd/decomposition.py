"""ρ_SE = Σ w_α Q_α ⊗ ρ_α, with every ρ_α a state of the environment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.model.environment import Environment, Terms, collected
from symqu.model.model import Model
from symqu.opd.frames import Frame, read_frame
from symqu.opd.split import signed_part
from symqu.operators import arrays, inputs
from symqu.operators.arrays import Array, to_sympy
from symqu.operators.effort import limited
from symqu.operators.parameters import Values, precise_value
from symqu.operators.scalars import evaluator, is_zero, real_imag, tidy

_SHORT = 2000  # nodes, up to which tidying a trace once is cheaper than evaluating it often


@dataclass(frozen=True, eq=False)
class EnvironmentState:
    """A state of an environment with modes or baths."""

    _environment: Environment
    _terms: Terms

    def expect(self, operator: Any) -> sp.Expr:
        """tr[operator · state], for an operator of the finite parts and the modes."""
        environment, total = self._environment, sp.S.Zero
        for f, words in environment._operator(operator, "The operator"):
            if environment._bath_count(words):
                raise InputError(
                    "expect() takes operators of modes and finite parts, not of baths."
                )
            for matrix, pieces in self._terms:
                fields = sp.Add(*environment._field_correlation(pieces, words).values())
                total += arrays.trace(arrays.product(f, matrix)) * fields
        return tidy(total)

    @cached_property
    def _trace(self) -> sp.Expr:
        traces = (np.trace(m) * self._environment._field_trace(x) for m, x in self._terms)
        total = sp.Add(*traces)
        try:
            with limited(_SHORT):
                return tidy(total)
        except NoClosedFormError:
            return total

    def __repr__(self) -> str:
        return f"<state of {repr(self._environment)[1:-1]}: {len(self._terms)} terms>"


@dataclass(frozen=True, eq=False)
class Term:
    """weight · Q ⊗ env_state, with Q = mu_plus · Sigma_plus − mu_minus · Sigma_minus."""

    label: str
    weight: sp.Expr
    _Q: Array = field(repr=False)
    _state: EnvironmentState = field(repr=False)

    @property
    def Q(self) -> sp.ImmutableMatrix:
        return to_sympy(self._Q)

    @cached_property
    def env_state(self) -> Any:
        """A density matrix for a finite environment; otherwise an object with `expect`."""
        return (
            self._state if self._state._environment._fields else to_sympy(self._state._terms[0][0])
        )

    @property
    def mu_plus(self) -> sp.Expr:
        return self._parts[0][0]

    @property
    def mu_minus(self) -> sp.Expr:
        return self._parts[1][0]

    @property
    def Sigma_plus(self) -> sp.ImmutableMatrix | None:
        """None if Q has no positive part."""
        return self._parts[0][1]

    @property
    def Sigma_minus(self) -> sp.ImmutableMatrix | None:
        """None if Q has no negative part."""
        return self._parts[1][1]

    @cached_property
    def _parts(self) -> list[tuple[sp.Expr, sp.ImmutableMatrix | None]]:
        parts = (signed_part(self._Q, sign) for sign in (1, -1))
        return [(mu, None if Sigma is None else to_sympy(Sigma)) for mu, Sigma in parts]


class Decomposition(Sequence[Term]):
    """The terms of non-zero weight, in the order of the frame."""

    def __init__(self, terms: list[Term], frame: Frame) -> None:
        self._terms, self.frame = terms, frame

    def __getitem__(self, index: Any) -> Any:
        """A term by position, or by label such as "x"."""
        if not isinstance(index, str):
            return self._terms[index]
        labels = [term.label for term in self]
        if index not in labels:
            raise InputError(
                f"No term has the label {index!r}. The labels are {', '.join(labels)}."
            )
        return self._terms[labels.index(index)]

    def __len__(self) -> int:
        return len(self._terms)

    @property
    def cost(self) -> sp.Expr:
        """C = Σ w‖Q‖₁. Sampling needs up to C² times as many trajectories as for one state."""
        norms = [np.abs(np.linalg.eigvalsh(arrays.evaluate(term._Q))).sum() for term in self]
        return sp.Add(
            *(term.weight * float(x) for term, x in zip(self, norms, strict=True))
        ).evalf()

    def repreparation_matrix(self, kraus: Sequence[Any]) -> sp.ImmutableMatrix:
        """R with Σ K Q_α K† = Σ_β R[α, β] Q_β, over the whole frame."""
        operators = inputs.as_kraus(kraus, len(self.frame._Q[0]))
        images = np.array(
            [
                X.ravel()
                for X in arrays.unify(*(inputs.apply_kraus(operators, Q) for Q in self.frame._Q))
            ]
        )
        R = arrays.product(images, np.array([P.T.ravel() for P in self.frame._P]).T)
        return to_sympy(
            arrays.each(lambda x: real_imag(x)[0], R) if arrays.is_exact(R) else R.real + 0j
        )

    def __repr__(self) -> str:
        weights = ", ".join(f"w_{term.label} = {_short(term.weight)}" for term in self)
        return f"<Decomposition in the {self.frame.name} frame, C = {_short(self.cost)}: {weights}>"


def _short(value: sp.Expr) -> str:
    return str(value.evalf(4) if value.has(sp.Float) else value)


def environment_trace(term: Term, values: Values) -> complex:
    """1, if all went well. NaN where a value is missing or the state is a limit."""
    if (trace := term._state._trace).is_Number:
        return float(trace)
    with mpmath.workdps(100):
        return complex(evaluator(partial(precise_value, values=values))(trace))


def decompose(model: Model, frame: Any = None) -> Decomposition:
    """The one-sided positive decomposition of the model's state.

    `frame` is "gell-mann" (the default), "sic", a Frame, or the list of a frame's elements.
    """
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, not {type(model).__name__}.")
    frame, environment = read_frame(frame, model.dim), model._hamiltonian.environment
    terms = []
    for label, Q, P, size in zip(
        frame.labels, frame._Q, frame._P, np.abs(frame._numeric[1]), strict=True
    ):
        state = model._conditional(P)
        weight = real_imag(environment._trace(state))[0]
        if is_zero(weight) or (weight.is_Float and weight < 1e-14 * size.max()):
            continue
        state = collected((arrays.scaled(1 / weight, matrix), pieces) for matrix, pieces in state)
        terms.append(Term(label, weight, Q, EnvironmentState(environment, state)))
    return Decomposition(terms, frame)
