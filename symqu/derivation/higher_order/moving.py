"""Couplings under a drive, in whose interaction picture the system has no energy of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symqu.formulas import panels
from symqu.formulas.series import Series
from symqu.operators import ComplexArray, RealArray


class Moving(NamedTuple):
    """Σ A_j(t) ⊗ B_j, on the system and the finite space."""

    terms: Sequence[tuple[Series, ComplexArray]]
    dim: int

    @property
    def size(self) -> int:
        """The products that it takes for one vector."""
        return sum(self.dim * len(B) * (self.dim + len(B)) for _, B in self.terms)


def acting(M: Any, y: ComplexArray, times: RealArray, transposed: bool = False) -> ComplexArray:
    """M @ y, for a matrix or a Moving. The times lie in one panel, and run fastest in y."""
    if not isinstance(M, Moving):
        return np.asarray((M.T if transposed else M) @ y)
    total = np.zeros(y.shape, complex)
    for series, B in M.terms:
        # By its middle, since A may jump at both ends of a panel.
        k, edges = int(series.panel(times.mean(keepdims=True))[0]), series.edges
        weights = panels.polynomials(2 * (times - edges[k]) / (edges[k + 1] - edges[k]) - 1)
        A = (weights @ series.coefficients[k]).reshape(-1, M.dim, M.dim)
        x = (B.T if transposed else B) @ y.reshape(-1, len(B), y.shape[-1])
        x = x.reshape(y.size // np.prod(y.shape[-2:]), M.dim, -1, len(times))
        total += np.einsum(f"t{'ba' if transposed else 'ab'},nbrt->nart", A, x).reshape(y.shape)
    return total
