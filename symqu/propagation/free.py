"""The system's own evolution, which takes one picture to the other."""

import numpy as np

from symqu.operators import ComplexArray, RealArray, dagger
from symqu.propagation.times import require_room


class FreeEvolution:
    """U_S(t) = exp(−i H_S t), from the spectrum of H_S."""

    def __init__(self, H_S: ComplexArray) -> None:
        self._energies, self._vectors = np.linalg.eigh(H_S)

    def __call__(self, times: RealArray) -> ComplexArray:
        """Shape (times, d, d)."""
        require_room(times, len(self._vectors))
        phases = np.exp(-1j * np.outer(times, self._energies))
        return (self._vectors * phases[:, None, :]) @ dagger(self._vectors)
