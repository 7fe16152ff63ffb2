"""The derivation "exact": the generator of each term's own map."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import sympy as sp

from symqu.derivation.exact.baths import BathMap, BathMaps, Denoised, beside_each_dyad
from symqu.derivation.exact.dephasing import Dephasing, Overlaps
from symqu.derivation.exact.driven import Course
from symqu.derivation.exact.equilibrium import conditioning, gibbs_terms
from symqu.derivation.exact.maps import (
    NOT_INVERTIBLE,
    DrivenMaps,
    ExactMaps,
    Maps,
    apply,
    exact_table,
)
from symqu.equations.derivation import Derivation
from symqu.equations.forms import Form
from symqu.errors import NoClosedFormError
from symqu.hierarchy.solution import GibbsStart, Start, Starts, joint_start
from symqu.model.environment import Terms
from symqu.model.field import symbols_of
from symqu.model.hamiltonian import with_values
from symqu.model.model import Model
from symqu.opd.decomposition import Decomposition, ProductTerm
from symqu.opd.frames import Frame, read_frame
from symqu.operators.parameters import Values
from symqu.printing.theory import PICTURE, SUM, UNITARY, Theory
from symqu.propagation.generator import NumericGenerator
from symqu.tolerances import BATH_MAPS

_GENERAL = (
    (r"\mathcal{L}_@{a}", r"\dot{@{Phi}}_@{a} \circ @{Phi}_@{a}^{-1}"),
    (
        r"@{Phi}_@{a}[\rho]",
        r"\operatorname{tr}_E[@{U}(t) (\rho \otimes \rho_@{a}) @{U}^\dagger(t)]",
    ),
)


class Exact(Derivation):
    theory = Theory(
        "exact", "exact", f"{PICTURE}, exactly, {SUM}", _GENERAL, exact=True, legend=UNITARY
    )
    bars_drive = ""
    with_joint = False  # whether the joint state is evolved beside the maps

    def __init__(self, model: Model, frame: Any, tol: float = BATH_MAPS) -> None:
        self._tol, self._frame = tol, frame
        super().__init__(model, frame)

    @property
    def patience(self) -> int:
        return 5 if self.baths else 1  # a hierarchy is slower than a formula, and less accurate

    @property
    def definition(self) -> tuple[Any, ...]:
        if self.system.equilibrium is None:
            return super().definition
        return self.theory.name, self.model, self._gibbs_frame()

    def split(self, frame: Any) -> tuple[Decomposition | None, list[ProductTerm]]:
        if self.system.equilibrium is None:
            return super().split(frame)
        return None, [*gibbs_terms(self.system, self._gibbs_frame(), self._tol)]

    def symbols(self, state: Terms) -> set[sp.Symbol]:
        return super().symbols(state) | symbols_of(self.system.equilibrium)

    def closed_forms(self, states: list[Terms], budget: float) -> Sequence[Form]:
        if self.system.equilibrium is not None:
            raise NoClosedFormError("the coupling to a bath does not commute with the rest")
        if self.system.hamiltonian.driven:
            raise NoClosedFormError("the Hamiltonian depends on time")
        return self.dephasing(states, budget)

    def dephasing(self, states: list[Terms], budget: float) -> Sequence[Form]:
        overlaps = Overlaps(self.system.hamiltonian, len(states), budget)
        return [Dephasing(overlaps, state) for state in states]

    def numerical(self, states: list[Terms], values: Values, end: float) -> list[NumericGenerator]:
        return [self._generator(maps, end) for maps in self.maps(states, values, end)]

    def maps(self, states: list[Terms], values: Values, end: float) -> Sequence[Maps]:
        system = self.system
        joint = (system.terms,) * self.with_joint
        if not self.baths:
            H = with_values(system.hamiltonian, values)
            one = partial(DrivenMaps, Course(H)) if H.driven else partial(ExactMaps, H)
            return [one(*with_values((x, *joint), values)) for x in states]
        starts: Starts
        if system.equilibrium is None:
            hamiltonian, *own = with_values((system.hamiltonian, *states, *joint), values)
            starts = [Start(x, partial(beside_each_dyad, system.dim)) for x in own[: len(states)]]
            starts += map(Start, own[len(states) :])
        else:
            hamiltonian, gibbs = joint_start(system, values)
            operation = conditioning(states, system.dim, self.with_joint)
            starts = cast(GibbsStart, gibbs)._replace(operation=operation)
        together = BathMaps(hamiltonian, starts, self._tol, end)
        return [BathMap(together, k, self.with_joint) for k in range(len(states))]

    def _generator(self, maps: Maps, end: float) -> NumericGenerator:
        # Of its d² elements a ket takes d at most, and denoising adds three.
        error = (maps.dim + 3) * maps.error(end) if self.baths else 0.0
        return NumericGenerator(
            maps.dim,
            Denoised(maps) if self.baths else partial(exact_table, maps),
            breakpoints=maps.prepare,
            singularity=NOT_INVERTIBLE,
            known_map=partial(apply, maps),
            error=error,
        )

    def _gibbs_frame(self) -> Frame:
        """Exact results do not depend on the frame, and this state has no Gaussian parts."""
        adapted = isinstance(self._frame, str) and self._frame.lower() == "adapted"
        return read_frame(None if adapted else self._frame, self.system.dim)
