"""The derivations "redfield" and "lindblad"."""

from collections.abc import Hashable, Sequence
from typing import Any

import sympy as sp

from symqu.derivation.markov.closed_form import Eigenbasis, MarkovForm
from symqu.derivation.markov.noise import Noise, long_time_noise
from symqu.derivation.markov.numerical import Levels, Limit, MarkovGenerator
from symqu.derivation.second_order.apo import SecondOrder
from symqu.equations.derivation import Liouvillian, NumericTerm
from symqu.equations.forms import Form
from symqu.model.environment import Terms, without_responses
from symqu.model.field import symbols_of
from symqu.model.model import Model
from symqu.opd.equality import state_key
from symqu.operators.parameters import Values
from symqu.printing.theory import PICTURE, SUM, Theory
from symqu.propagation.generator import NumericGenerator

_MEAN = r"\langle @{B}_j\rangle_@{a}"
_GAMMA = r"@{Gamma}_{j,k}^{(@{a})}(@{omega})"
_TRANSFORM = (
    _GAMMA,
    r"\int_{0}^{\infty} @{C}_{j,k}^{(@{a})}(@tau, 0) \mathrm{e}^{\mathrm{i} @{omega} @tau} "
    r"\, \mathrm{d}@tau",
)
_LEGEND = f"{SecondOrder.theory.legend} Means and covariances are those that remain at long times."


def _general(hamiltonian: str, coupling: str) -> tuple[tuple[str, ...], ...]:
    action = rf"{_GAMMA} \, [@{{A}}_{{k,@{{omega}}}} \rho, {coupling}]"
    memory = rf"\sum_{{j,k,@{{omega}}}} \bigl({action} + \mathrm{{h.c.}}\bigr)"
    drift = rf"-\mathrm{{i}} \Bigl[{hamiltonian}, \rho\Bigr]"
    return (r"\mathcal{L}_@{a}[\rho]", drift, memory), _TRANSFORM


class Redfield(SecondOrder):
    """Second order with its memory integrals taken to infinity."""

    picture, order = "schrodinger", None
    bars_drive = (
        'The Markov limit "{}" needs a Hamiltonian that is constant in time. Derive a driven model '
        'with method="apo", whose memory integrals follow the drive, or with "exact".'
    )
    theory = Theory(
        "redfield",
        "of second order in the coupling, in the Markov limit (redfield)",
        "In the Schrödinger picture, to second order in the coupling and at times beyond the "
        f"memory of the baths, {SUM}",
        _general(rf"@{{H}}_S + \sum_j {_MEAN} @{{A}}_j", "@{A}_j"),
        legend=_LEGEND,
    )

    def __init__(self, model: Model, frame: Any) -> None:
        super().__init__(model, frame)
        self._noises: dict[Hashable, Noise] = {}
        states = [term.state for term in self.terms.values()]
        # Whatever can be refused without values is refused at once.
        self._limits([state for state in states if not self.symbols(state)], {})

    def _noise(self, state: Terms) -> Noise:
        if (key := state_key(state := without_responses(state))) not in self._noises:
            self._noises[key] = long_time_noise(self.system.hamiltonian, state)
        return self._noises[key]

    def symbols(self, state: Terms) -> set[sp.Symbol]:
        hamiltonian = self.system.hamiltonian
        return symbols_of((self._noise(state), self.H_S, *(A for A, _ in hamiltonian.coupling)))

    def closed_forms(self, states: list[Terms], budget: float) -> Sequence[Form]:
        basis = Eigenbasis(self.system.hamiltonian, budget)
        forms = {
            noise: MarkovForm(basis, noise, self.secular, self.symbols(state))
            for noise, state in {self._noise(state): state for state in states}.items()
        }
        return [forms[self._noise(state)] for state in states]

    def holds(self, generator: Liouvillian, values: Values) -> bool:
        """Only the values tell which Bohr frequencies are equal, or lie on an edge of J."""
        return False

    def _limits(self, states: list[Terms], values: Values) -> list[Limit]:
        noises = list(map(self._noise, states))
        if not noises:
            return []
        levels = Levels(self.system.hamiltonian, values)
        limits = {x: Limit(levels, x, values, self.secular) for x in dict.fromkeys(noises)}
        return [limits[noise] for noise in noises]

    def numerical(self, states: list[Terms], values: Values, end: float) -> list[NumericGenerator]:
        limits = self._limits(states, values)
        generators = {limit: limit.generator() for limit in dict.fromkeys(limits)}
        return [generators[limit] for limit in limits]

    def caveats(self, terms: Sequence[NumericTerm], values: Values, end: float) -> tuple[str, ...]:
        doubts = (x.generator.doubts for x in terms if isinstance(x.generator, MarkovGenerator))
        return max(doubts, key=len, default=()) + super().caveats(terms, values, end)


class Lindblad(Redfield):
    """The terms of that limit that do not oscillate in the interaction picture."""

    picture, secular = "interaction", True
    theory = Theory(
        "lindblad",
        "of second order in the coupling, in the Markov and secular limits (lindblad)",
        f"{PICTURE}, to second order in the coupling and in the Markov and secular limits, {SUM}",
        _general(rf"\sum_j {_MEAN} @{{A}}_{{j,0}}", "@{A}_{j,-@{omega}}"),
        legend=_LEGEND,
    )
