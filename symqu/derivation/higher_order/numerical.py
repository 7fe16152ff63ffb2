"""The series of the terms of a decomposition, for any environment, and their generators."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symqu.derivation.exact.maps import from_superoperator
from symqu.derivation.higher_order.equilibrium import gibbs_series
from symqu.derivation.higher_order.series import Expander, Series
from symqu.derivation.second_order.driven_system import DrivenSystem
from symqu.equations.derivation import Derivation
from symqu.facade import inner
from symqu.limits import MAX_MOMENT_LEVELS, MAX_TRUNCATED_DIMENSION
from symqu.model import truncation
from symqu.model.environment import Terms
from symqu.model.field import IDENTITY, Field
from symqu.model.hamiltonian import Hamiltonian, with_values
from symqu.model.mode import Oscillator
from symqu.model.sectors import aligned
from symqu.model.truncation import Trial, Truncation
from symqu.operators import RealArray, arrays
from symqu.operators.parameters import Values
from symqu.propagation.generator import NumericGenerator, Table
from symqu.tolerances import HIGHER_GIBBS, HIGHER_ORDERS


def expand(
    derivation: Derivation,
    labels: Sequence[str],
    values: Values,
    order: int,
    end: float,
    tol: float = HIGHER_ORDERS,
) -> list[Series]:
    """For some terms of any derivation, up to the time `end`."""
    system, states = derivation.system, list[Terms]()
    hamiltonian = with_values(system.hamiltonian, values)
    if end == 0:  # a fit needs an interval, so it gets one in which nothing happens
        sizes = [np.abs(arrays.evaluate(M)).max() for M, _ in hamiltonian.at_start().joint()]
        end = 1e-20 / max(sizes, default=1)
    driven = DrivenSystem(system.hamiltonian, values, end) if hamiltonian.driven else None
    if system.equilibrium and derivation.decomposition:
        frame, state = (
            inner(derivation.decomposition.frame),
            with_values(system.equilibrium, values),
        )
        duals = [arrays.evaluate(frame.P[frame.labels.index(label)]) for label in labels]
        modes, start, tol = hamiltonian.modes, 4, max(tol, HIGHER_GIBBS)
    else:
        states = [with_values(derivation.terms[label].state, values) for label in labels]
        modes = _needing_levels(hamiltonian)
        start = max(truncation.first_cutoff(x, modes) for x in states) if modes else 0

    def build(finite: Hamiltonian, own: list[Terms]) -> list[Series]:
        # The gaps between sectors drop out of the interaction picture, and would only cost panels.
        expander = Expander(finite if driven else aligned(finite)[0], order, end, tol, driven)
        return expander.of_states(own) if own else gibbs_series(expander, finite, state, duals)

    if not modes:
        return build(hamiltonian, states)

    def attempt(cut: Truncation) -> Trial[list[Series]]:
        found = build(cut.hamiltonian(), list(map(cut.state, states)))
        probes = end * np.linspace(0, 1, 12) ** 2
        seen = np.concatenate([np.append(end * x.generators(probes), x.trace) for x in found])
        held = not states or all(abs(x.trace - 1) < tol for x in found)
        noise = max(x.error for x in found)  # each cutoff has its own fit
        return Trial(found, lambda: held, seen, (tol + 100 * noise) * np.abs(seen).max())

    found = truncation.raise_cutoff(
        attempt,
        truncation.truncations(hamiltonian, modes, start, MAX_TRUNCATED_DIMENSION),
        f"The Fock cutoff of the higher orders does not converge up to t = {end:g} within a joint "
        f"dimension of {MAX_TRUNCATED_DIMENSION}. Use fewer modes, fewer quanta or a shorter time.",
    )[0]
    return [replace(x, error=x.error + tol) for x in found]


def _needing_levels(hamiltonian: Hamiltonian) -> list[Oscillator]:
    """The modes whose moments do not close, and all of them where kets are cheaper."""
    environment = hamiltonian.environment
    coupled: list[Field] = [*hamiltonian.coupled_modes]
    if not hamiltonian.has_bath and environment.dim * 6 ** len(coupled) > MAX_MOMENT_LEVELS:
        return hamiltonian.modes
    for _, words in hamiltonian.interaction():
        if environment.bath_count(words):
            coupled += [f for f, w in zip(hamiltonian.fields, words, strict=True) if w != IDENTITY]
    return [mode for mode in hamiltonian.modes if mode in coupled]


class Extending:
    """Series that are found anew if a later time is asked for."""

    def __init__(self, build: Callable[[float], list[Series]], end: float) -> None:
        self._build, self._end, self._found = build, end, build(end)

    def up_to(self, end: float) -> list[Series]:
        if end > self._end * (1 + 1e-12):
            horizon = max(end, 2 * self._end)
            self._found, self._end = self._build(horizon), horizon
        return self._found

    def generators(self) -> list[NumericGenerator]:
        return [
            NumericGenerator(
                len(series.energies),
                partial(self._table, k),
                breakpoints=partial(self._edges, k),
                error=series.error,
            )
            for k, series in enumerate(self._found)
        ]

    def _table(self, k: int, times: RealArray) -> Table:
        return from_superoperator(self.up_to(times.max(initial=0))[k].generators(times).sum(axis=0))

    def _edges(self, k: int, end: float) -> list[float]:
        return list(self.up_to(end)[k].edges)
