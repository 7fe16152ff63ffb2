"""A system, its environment, their coupling, and the correlated state they start in."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.facade import Facade, exposed, inner
from symqu.model.system import JointSystem, read_system
from symqu.operators import Array, arrays, to_sympy
from symqu.operators.factors import Factors


class Model(Facade[JointSystem]):
    """H = H_S + H_E + Σ A ⊗ B, and a joint state at t = 0. The system is the first factor.

    `environment` is a matrix (H_E of a finite one), a Mode, a Bath, a list of these, or an
    Environment. `coupling` lists the pairs (A, B); only their sum must be Hermitian. `state` is a
    ket, a density matrix, or `gibbs(beta)`.
    """

    factors: Factors = exposed(
        lambda joint: joint.factors, "The system's tensor factors, if a Qobj gave them."
    )
    dim: int = exposed(lambda joint: joint.hamiltonian.dim, "The system's dimension.")
    H_S: sp.ImmutableMatrix = exposed(lambda joint: to_sympy(joint.hamiltonian.H_S))
    parameters: list[sp.Symbol] = exposed(
        lambda joint: joint.parameters, "All of the model's symbols, by name."
    )
    assumptions: tuple[sp.Basic, ...] = exposed(
        lambda joint: joint.assumptions,
        "What derivations take for granted about the parameters. Solving checks it.",
    )

    def __init__(
        self, H_S: Any, environment: Any, coupling: Sequence[tuple[Any, Any]], state: Any
    ) -> None:
        made = isinstance(state, JointSystem)  # by `reprepare` or `subs`, and complete
        super().__init__(state if made else read_system(H_S, environment, coupling, state))

    @property
    def reduced_state(self) -> sp.ImmutableMatrix:
        """ρ_S at t = 0. Of a Gibbs state with baths, it may be of second order, and then warns."""
        self._inner.warn_if_expanded("The reduced state")
        return to_sympy(self._inner.reduced())

    @property
    def environment_state(self) -> sp.ImmutableMatrix:
        """ρ_E at t = 0, of a finite environment."""
        return to_sympy(arrays.cleaned(arrays.partial_trace(self._matrix(), self.dim, keep=1)))

    @property
    def correlations(self) -> sp.ImmutableMatrix:
        """χ = ρ_SE − ρ_S ⊗ ρ_E at t = 0, with a finite environment."""
        joint = self._matrix()
        apart = arrays.kron(self._inner.reduced(), arrays.partial_trace(joint, self.dim, keep=1))
        return to_sympy(arrays.cleaned(arrays.total(joint, -apart)))

    def reprepare(self, kraus: Sequence[Any]) -> "Model":
        """The model after ρ ↦ Σ K ρ K† on the system, normalised by the outcome's probability."""
        return Model(None, None, (), self._inner.reprepared(kraus))

    def uncorrelated(self, environment: Any = None) -> "Model":
        """The same model starting from ρ_S ⊗ ρ_E, the product of its state's two marginals.

        `environment` takes the place of ρ_E: a state of the environment, or "thermal" for
        e^{−βH_E}/Z at the temperature of the Gibbs state that the model began in.
        """
        return Model(None, None, (), self._inner.uncorrelated(environment))

    def subs(self, params: Mapping[Any, Any]) -> "Model":
        """The model with numbers in place of some of its symbols."""
        return Model(None, None, (), self._inner.substituted(params))

    def __repr__(self) -> str:
        names = ", ".join(symbol.name for symbol in self.parameters) or "none"
        environment = self._inner.hamiltonian.environment
        return f"<Model: system of dimension {self.dim}; {environment}; parameters: {names}>"

    def _matrix(self) -> Array:
        if self._inner.hamiltonian.fields:
            raise NoClosedFormError(
                "With a mode or a bath the state has no matrix. sq.decompose(model)[0].env_state "
                "is ρ_E, and gives expectation values."
            )
        return self._inner.state[0][0]


def read_model(model: Any) -> JointSystem:
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, not {type(model).__name__}.")
    return inner(model)
