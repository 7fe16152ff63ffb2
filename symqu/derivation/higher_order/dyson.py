"""The orders of a map for a finite environment, from the Dyson series of the joint kets."""

from typing import Any

import numpy as np
from scipy import sparse

from symqu.derivation.higher_order.collocation import BLOCK
from symqu.derivation.higher_order.moving import Moving, acting
from symqu.operators import ComplexArray, RealArray, arrays, dagger


def ket_blocks(energies: RealArray, V: Any, rho: ComplexArray, order: int) -> list["Kets"]:
    """All is in the eigenbasis of H_S and H_E, and `energies` has their two indices."""
    weights, kets = arrays.eigh((rho + dagger(rho)) / 2)
    kept = np.flatnonzero(np.abs(weights) > 1e-15 * weights.max())
    thin = not isinstance(V, Moving) and np.count_nonzero(V) < V.size / 10
    coupling = sparse.csr_array(V) if thin else V
    count = min(len(kept) * len(energies) * energies.size // BLOCK + 1, len(kept))
    return [
        Kets(energies, coupling, weights[some], kets[:, some], order)
        for some in np.array_split(kept, count)
    ]


class Kets:
    """U_n(t)|a⟩|r⟩, for each level a of the system and some eigenstates r of the environment."""

    def __init__(
        self, energies: RealArray, coupling: Any, weights: RealArray, kets: ComplexArray, order: int
    ) -> None:
        self._coupling, self._weights, self._shape = coupling, weights, energies.shape
        # A phase that all a share drops out of the map, so each r has its own zero of energy.
        zeros = np.tile(energies.mean(axis=0) @ np.abs(kets) ** 2, len(energies))
        first = np.kron(np.eye(len(energies)), kets)
        self.diagonals = [-1j * (energies.reshape(-1, 1) - zeros)] * (order + 1)
        self.start = [first + 0j, *[np.zeros(first.shape, complex)] * order]
        self.work = float(order * first.shape[1] * (coupling.size + 200 * len(first)))

    def coupled(self, n: int, y: ComplexArray, times: RealArray) -> ComplexArray:
        return -1j * acting(self._coupling, y.reshape(len(y), -1), times).reshape(y.shape)

    def read(self, y: list[ComplexArray], sources: list[ComplexArray]) -> ComplexArray:
        (d, size), orders, count = self._shape, len(y), y[0].shape[-1]

        def kraus(parts: list[ComplexArray]) -> ComplexArray:
            stack = np.reshape(parts, (orders, d, size, d, -1, count)).transpose(5, 0, 1, 3, 2, 4)
            return stack.reshape(count, orders * d * d, -1)

        kets = kraus(y)
        bras = dagger(kets * np.tile(self._weights, size))
        half = kraus(sources) @ bras
        pairs = np.stack([kets @ bras, half + dagger(half)], axis=1)
        pairs = pairs.reshape(count, 2, orders, d, d, orders, d, d)
        total = [sum(pairs[:, :, m, :, :, n - m] for m in range(n + 1)) for n in range(orders)]
        return (
            np.array(total).transpose(1, 2, 0, 5, 3, 6, 4).reshape(count, 2, orders, d * d, d * d)
        )
