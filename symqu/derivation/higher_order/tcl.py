"""The derivation "apo" at a higher order: the Taylor polynomial of Φ̇Φ⁻¹ in the coupling."""

from collections.abc import Sequence
from typing import Any

from symqu.derivation.higher_order.closed_form import closed_forms
from symqu.equations.derivation import Derivation
from symqu.equations.forms import Form
from symqu.errors import LimitError
from symqu.model.environment import Terms
from symqu.model.model import Model
from symqu.operators.parameters import Values
from symqu.printing.theory import PICTURE, SUM, Theory
from symqu.propagation.generator import NumericGenerator

_ORDINALS = {3: "third", 4: "fourth"}
_RECURRENCE = (
    (
        r"\mathcal{L}^{(n)}",
        r"\dot{@{Phi}}^{(n)}",
        r"-\sum_{m=1}^{n-1} \mathcal{L}^{(m)} \circ @{Phi}^{(n-m)}",
    ),
    (
        r"\sum_n @{Phi}^{(n)}[\rho]",
        r"\operatorname{tr}_E[@{U}(t) (\rho \otimes \rho_@{a}) @{U}^\dagger(t)]",
    ),
)


class HigherOrder(Derivation):
    def __init__(self, model: Model, frame: Any, order: int) -> None:
        self.order, words = order, f"{_ORDINALS[order]} order in the coupling"
        whole = r"\mathcal{L}_@{a}", rf"\sum_{{n=1}}^{order} \mathcal{{L}}^{{(n)}}"
        self.theory = Theory(
            "apo", f"of {words} (apo)", f"{PICTURE} and to {words}, {SUM}", (whole, *_RECURRENCE)
        )
        super().__init__(model, frame)

    @property
    def definition(self) -> tuple[Any, ...]:
        return *super().definition, f"order {self.order}"

    def closed_forms(self, states: list[Terms], budget: float) -> Sequence[Form]:
        return closed_forms(self.system.hamiltonian, states, self.order, budget)

    def numerical(self, states: list[Terms], values: Values, end: float) -> list[NumericGenerator]:
        raise LimitError(f"This model's equations of order {self.order} need a closed form.")
