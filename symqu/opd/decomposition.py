"""ρ_SE = Σ w_α Q_α ⊗ ρ_α, with every ρ_α a state of the environment."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.facade import Facade, exposed, inner
from symqu.limits import MAX_FRAME_DIMENSION
from symqu.model.environment import Reservoir, Terms, collected, scaled, without_responses
from symqu.model.model import Model, read_model
from symqu.model.system import JointSystem
from symqu.opd.adapted import as_product, gaussian_parts
from symqu.opd.equality import state_key
from symqu.opd.frames import ADAPTED, Frame, read_frame
from symqu.opd.split import signed_part
from symqu.operators import Array, arrays, inputs, to_sympy
from symqu.operators.conditions import trace_norm
from symqu.operators.effort import limited
from symqu.operators.parameters import Values, precise_value
from symqu.operators.scalars import evaluator, is_zero, real_imag, tidy

_SHORT = 2000  # nodes, up to which tidying a trace once is cheaper than evaluating it often


@dataclass(frozen=True, eq=False)
class ProductTerm:
    """weight · Q ⊗ state: what a `Term` wraps."""

    label: str
    weight: sp.Expr
    Q: Array
    state: Terms
    environment: Reservoir
    Q_is_state: bool = False  # which alone may hold symbols
    is_subtracted: bool = False  # the weight is negative

    @cached_property
    def parts(self) -> list[tuple[sp.Expr, sp.ImmutableMatrix | None]]:
        """(μ, Σ) of Q's positive part, and of its negative part."""
        if self.Q_is_state:
            return [(sp.S.One, to_sympy(self.Q)), (sp.S.Zero, None)]
        parts = (signed_part(self.Q, sign) for sign in (1, -1))
        return [(mu, None if Sigma is None else to_sympy(Sigma)) for mu, Sigma in parts]

    @property
    def cost(self) -> sp.Expr:
        size = -self.weight if self.is_subtracted else self.weight
        return size if self.Q_is_state else size * trace_norm(arrays.evaluate(self.Q))

    def state_trace(self, values: Values) -> complex:
        """1, if all went well. NaN where a value is missing or the state is a limit."""
        if self._trace.is_Number:
            return float(self._trace)
        with mpmath.workdps(100):
            return complex(evaluator(partial(precise_value, values=values))(self._trace))

    @cached_property
    def _trace(self) -> sp.Expr:
        terms = without_responses(self.state)
        total = sp.Add(*(np.trace(m) * self.environment.field_trace(x) for m, x in terms))
        try:
            with limited(_SHORT):
                return tidy(total)
        except NoClosedFormError:
            return total


class EnvironmentState(Facade[ProductTerm]):
    """A state of an environment with modes or baths."""

    def expect(self, operator: Any) -> sp.Expr:
        """tr[operator · state], for an operator of the finite parts and the modes."""
        environment, total = self._inner.environment, sp.S.Zero
        for f, words in environment.read_operator(operator, "The operator"):
            if environment.bath_count(words):
                raise InputError(
                    "expect() takes operators of modes and finite parts, not of baths."
                )
            for matrix, pieces in self._inner.state:
                fields = environment.field_trace(pieces, words)
                total += arrays.trace(arrays.product(f, matrix)) * fields
        return tidy(total)

    def __repr__(self) -> str:
        return f"<state of {self._inner.environment}: {len(self._inner.state)} terms>"


class Term(Facade[ProductTerm]):
    """weight · Q ⊗ env_state, with Q = mu_plus · Sigma_plus − mu_minus · Sigma_minus."""

    label: str = exposed(lambda term: term.label)
    weight: sp.Expr = exposed(lambda term: term.weight)
    Q: sp.ImmutableMatrix = exposed(lambda term: to_sympy(term.Q))
    mu_plus: sp.Expr = exposed(lambda term: term.parts[0][0])
    mu_minus: sp.Expr = exposed(lambda term: term.parts[1][0])
    Sigma_plus: sp.ImmutableMatrix | None = exposed(
        lambda term: term.parts[0][1], "None if Q has no positive part."
    )
    Sigma_minus: sp.ImmutableMatrix | None = exposed(
        lambda term: term.parts[1][1], "None if Q has no negative part."
    )

    @cached_property
    def env_state(self) -> Any:
        """A density matrix for a finite environment; otherwise an object with `expect`."""
        term = self._inner
        return EnvironmentState(term) if term.environment.fields else to_sympy(term.state[0][0])

    def __repr__(self) -> str:
        return f"Term(label={self.label!r}, weight={self.weight})"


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
        return sp.Add(*(inner(term).cost for term in self)).evalf()

    def repreparation_matrix(self, kraus: Sequence[Any]) -> sp.ImmutableMatrix:
        """R with Σ K Q_α K† = Σ_β R[α, β] Q_β, over the whole frame."""
        if (frame := inner(self.frame)).name == ADAPTED:
            raise InputError(
                "The terms of the adapted frame need not span the operators, so there is no such "
                "matrix. dynamics.reprepare(kraus) works without it."
            )
        operators = inputs.as_kraus(kraus, frame.dim)
        images = arrays.unify(*(inputs.apply_kraus(operators, Q) for Q in frame.Q))
        duals = np.array([P.T.ravel() for P in frame.P])
        R = arrays.product(np.array([X.ravel() for X in images]), duals.T)
        return to_sympy(
            arrays.each(lambda x: real_imag(x)[0], R) if arrays.is_exact(R) else R.real + 0j
        )

    def __repr__(self) -> str:
        weights = ", ".join(f"w_{term.label} = {_short(term.weight)}" for term in self)
        return f"<Decomposition in the {self.frame.name} frame, C = {_short(self.cost)}: {weights}>"


def _short(value: sp.Expr) -> str:
    return str(value.evalf(4) if value.has(sp.Float) else value)


def decompose(model: Model, frame: Any = None) -> Decomposition:
    """The one-sided positive decomposition of the model's state.

    `frame` is "gell-mann" (the default), "sic", a Frame, or the list of a frame's elements. With
    "adapted" the terms follow the state: one for each Gaussian state of the baths and modes, and
    one for a product. That is also the default for a product too large for a frame.
    """
    joint = read_model(model)
    joint.warn_if_expanded("The decomposition")
    return decomposed(joint, frame)


def decomposed(joint: JointSystem, frame: Any) -> Decomposition:
    if frame is None and joint.dim > MAX_FRAME_DIMENSION and as_product(joint):
        frame = ADAPTED
    frame = read_frame(frame, joint.dim)
    terms = _adapted(joint) if frame.name == ADAPTED else _in_frame(joint, frame)
    return Decomposition(list(map(Term, terms)), frame)


def _in_frame(joint: JointSystem, frame: Frame) -> Iterator[ProductTerm]:
    duals, environment = inner(frame), joint.hamiltonian.environment
    for label, Q, P in zip(duals.labels, duals.Q, duals.P, strict=True):
        state = joint.conditional(P)
        weight = real_imag(environment.trace(state))[0]
        # Second order may leave a weight just below zero, and the sum needs that term too.
        size = abs(weight) if weight.is_Float and joint.equilibrium else weight
        if is_zero(weight) or (weight.is_Float and size < 1e-14 * abs(arrays.evaluate(P)).max()):
            continue
        yield ProductTerm(label, weight, Q, collected(scaled(1 / weight, state)), environment)


def _adapted(joint: JointSystem) -> Iterator[ProductTerm]:
    """A part that is no product is left to the paper's frame. Equal terms add up, or cancel."""
    found: dict[Hashable, ProductTerm] = {}
    environment = joint.hamiltonian.environment
    for factor, part in (parts := list(gaussian_parts(joint))):
        if is_zero(environment.trace(part.state)):
            continue
        if product := as_product(part):
            terms = [ProductTerm("0", *product, environment, Q_is_state=True)]
        else:
            terms = list(_in_frame(part, read_frame(None, joint.dim)))
        for term in terms:
            key = arrays.fingerprint(term.Q), state_key(term.state)
            weight = factor * term.weight + (found[key].weight if key in found else 0)
            subtracted = bool(weight < 0) if weight.is_number else bool(factor < 0)
            found[key] = replace(term, weight=weight, is_subtracted=subtracted)
    kept = (term for term in found.values() if not is_zero(term.weight))
    return kept if len(parts) == 1 else (replace(x, label=str(k)) for k, x in enumerate(kept))
