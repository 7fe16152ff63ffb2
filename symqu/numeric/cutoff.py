"""Quantities that need modes as matrices, with the Fock cutoff raised until they settle."""

from collections.abc import Callable, Sequence

import numpy as np

from symqu.errors import LimitError
from symqu.model.environment import Terms
from symqu.model.hamiltonian import Hamiltonian, Truncation, cutoffs, first_cutoff
from symqu.model.mode import Mode
from symqu.numeric.tabulated import Columns
from symqu.operators import ComplexArray, RealArray

MAX_DIMENSION = 2048
_TOLERANCE = 1e-10

Builder = Callable[[Hamiltonian, list[Terms], float], Columns]  # the float is the longest time


class Converged:
    """What `build` returns once `modes` are finite, prepared anew if a later time is asked for."""

    def __init__(
        self, build: Builder, hamiltonian: Hamiltonian, states: list[Terms], modes: Sequence[Mode]
    ) -> None:
        self._build, self._hamiltonian, self._states, self._modes = (
            build,
            hamiltonian,
            states,
            modes,
        )
        self._horizon = -1.0
        self._function: Columns | None = None

    def __call__(self, times: RealArray) -> ComplexArray:
        if self._function is None or times.max(initial=0) > self._horizon:
            self._horizon = float(times.max(initial=0))
            self._function = self._settle()
        return self._function(times)

    def _settle(self) -> Columns:
        hamiltonian, modes = self._hamiltonian, self._modes
        if not modes:
            return self._build(hamiltonian, self._states, self._horizon)
        probes = self._horizon * np.sqrt(np.linspace(0, 1, 12))
        before, change = None, np.inf
        start = max(first_cutoff(state, len(modes)) for state in self._states)
        for cutoff in cutoffs(hamiltonian, start, len(modes), MAX_DIMENSION):
            truncation = Truncation(hamiltonian, modes, cutoff)
            states = [truncation.state(state) for state in self._states]
            function = self._build(truncation.hamiltonian(), states, self._horizon)
            now = function(probes)
            if before is not None:
                change = np.abs(now - before).max() / (np.abs(now).max() or 1)
            if change < _TOLERANCE:
                return function
            before = now
        raise LimitError(
            f"The Fock cutoff does not converge up to t = {self._horizon:g} within a joint "
            f"dimension of {MAX_DIMENSION}: the last relative change was {change:.1g}. Use fewer "
            "modes, fewer quanta or a shorter time."
        )
