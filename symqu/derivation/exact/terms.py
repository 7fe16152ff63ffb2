"""The derivation "exact": the generator of each term's own map."""

from collections.abc import Sequence

from symqu.derivation.exact.dephasing import Dephasing, Overlaps
from symqu.derivation.exact.maps import ExactMaps, exact_generator
from symqu.equations.derivation import Derivation
from symqu.equations.forms import Form
from symqu.model.environment import Terms
from symqu.model.hamiltonian import with_values
from symqu.operators.parameters import Values
from symqu.printing.theory import PICTURE, SUM, Theory
from symqu.propagation.generator import NumericGenerator

_GENERAL = (
    (r"\mathcal{L}_@{a}", r"\dot{@{Phi}}_@{a} \circ @{Phi}_@{a}^{-1}"),
    (
        r"@{Phi}_@{a}[\rho]",
        r"\operatorname{tr}_E[@{U}(t) (\rho \otimes \rho_@{a}) @{U}^\dagger(t)]",
    ),
)


class Exact(Derivation):
    theory = Theory("exact", "exact", f"{PICTURE}, exactly, {SUM}", _GENERAL, exact=True)

    @property
    def bars_numbers(self) -> str:
        return bool(self.baths) * (
            "With a Bath, an exact equation exists only for pure dephasing in closed form, and "
            'here {}. Use method="apo".'
        )

    def closed_forms(self, states: list[Terms], budget: float) -> Sequence[Form]:
        overlaps = Overlaps(self.system.hamiltonian, len(states), budget)
        return [Dephasing(overlaps, state) for state in states]

    def numerical(self, states: list[Terms], values: Values, end: float) -> list[NumericGenerator]:
        return [exact_generator(self.maps(state, values)) for state in states]

    def maps(self, state: Terms, values: Values) -> ExactMaps:
        return ExactMaps(*with_values((self.system.hamiltonian, state), values))
