"""Quantities that need modes as matrices, with the Fock cutoff raised until they settle."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from symqu.formulas.interpolation import Columns
from symqu.limits import MAX_TRUNCATED_DIMENSION
from symqu.model.environment import Terms
from symqu.model.hamiltonian import Hamiltonian
from symqu.model.mode import Oscillator
from symqu.model.truncation import (
    Trial,
    Truncation,
    first_cutoff,
    mean_population,
    raise_cutoff,
    truncations,
)
from symqu.operators import ComplexArray, RealArray, arrays, dagger
from symqu.tolerances import CUTOFF_RATES, MAX_LEAK

Builder = Callable[[Hamiltonian, list[Terms], float], Columns]  # the float is the longest time


class Converged:
    """What `build` returns once `modes` are finite, prepared anew if a later time is asked for.

    The states evolve under the whole Hamiltonian or, if `free`, under H_E alone.
    """

    def __init__(
        self,
        build: Builder,
        hamiltonian: Hamiltonian,
        states: list[Terms],
        modes: Sequence[Oscillator],
        *,
        free: bool = False,
    ) -> None:
        self._build, self._hamiltonian = build, hamiltonian
        self._states, self._modes, self._free = states, modes, free
        self._horizon = -1.0
        self._function: Columns | None = None

    def __call__(self, times: RealArray) -> ComplexArray:
        horizon = float(times.max(initial=0))
        if self._function is None or horizon > self._horizon:
            self._function, self._horizon = self._settle(horizon), horizon
        return self._function(times)

    def _settle(self, horizon: float) -> Columns:
        hamiltonian, modes = self._hamiltonian, self._modes
        if not modes:
            return self._build(hamiltonian, self._states, horizon)
        probes = horizon * np.sqrt(np.linspace(0, 1, 12))

        def attempt(truncation: Truncation) -> Trial[Columns]:
            finite, states = truncation.hamiltonian(), list(map(truncation.state, self._states))
            values = (function := self._build(finite, states, horizon))(probes)
            fits = partial(self._fits, truncation, finite, states, horizon)
            return Trial(function, fits, values, CUTOFF_RATES * np.abs(values).max())

        start = max(first_cutoff(state, modes) for state in self._states)
        return raise_cutoff(
            attempt,
            truncations(hamiltonian, modes, start, MAX_TRUNCATED_DIMENSION),
            f"The Fock cutoff does not converge up to t = {horizon:g} within a joint dimension of "
            f"{MAX_TRUNCATED_DIMENSION}. Use fewer modes, fewer quanta or a shorter time.",
        )[0]

    def _fits(self, cut: Truncation, finite: Hamiltonian, states: list[Terms], end: float) -> bool:
        """Whether no state has population beyond the cutoff, or next to it over time."""
        environment = finite.environment
        H = arrays.evaluate(environment.hamiltonian) if self._free else finite.matrix()
        energies, V = arrays.eigh(H)
        rows, leaks = V[cut.highest(np.arange(len(H)))], []
        for state in states:
            parts = [complex(environment.field_trace(x)) * arrays.evaluate(m) for m, x in state]
            rho = sum(parts, np.zeros((1, 1)))
            copies = len(H) // len(rho)  # a map acts on every state of the system
            rho = dagger(V) @ np.kron(np.eye(copies) / copies, rho) @ V
            leaks.append(abs(1 - np.trace(rho)) + mean_population(energies, rows, rho, end))
        return max(leaks) < MAX_LEAK
