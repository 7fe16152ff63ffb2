"""The single master equation at fixed correlations, ρ_SE = ρ_S ⊗ ρ_E + χ, for pure dephasing."""

from collections.abc import Hashable
from functools import cached_property
from itertools import product

import numpy as np
import sympy as sp

from symqu.derivation.exact.dephasing import (
    DephasingGenerator,
    Overlap,
    Overlaps,
    logarithmic_derivative,
)
from symqu.equations.generator import NOT_INVERTIBLE, Generator
from symqu.facade import inner
from symqu.model.model import Model
from symqu.operators import arrays
from symqu.operators.arrays import Array, to_sympy
from symqu.operators.scalars import t


class FixedCorrelationsGenerator(Generator):
    """L[X] + Δ^χ tr X, where L is the generator `uncorrelated` of the product state."""

    _is_derived = True
    _singularity = NOT_INVERTIBLE

    def __init__(self, model: Model, budget: float) -> None:
        self.dim, overlaps = model.dim, Overlaps(inner(model).hamiltonian, 2, budget)
        self.uncorrelated = DephasingGenerator(
            overlaps, inner(model).conditional(arrays.identity(self.dim))
        )
        self._start, self._joint = arrays.exact(inner(model).reduced()), {}
        for i, j in self.uncorrelated._overlaps:
            picker = arrays.zeros(self.dim, self.dim)
            picker[j, i] = sp.S.One
            self._joint[i, j] = overlaps(inner(model).conditional(picker), i, j)

    @property
    def inhomogeneity(self) -> sp.ImmutableMatrix:
        """I^χ(t) = tr_E[U χ U†], in the interaction picture."""
        free = self.uncorrelated._overlaps
        upper = {at: x.value - self._start[at] * free[at].value for at, x in self._joint.items()}
        return to_sympy(self.uncorrelated._hermitian(upper, 0))

    @property
    def correction(self) -> sp.ImmutableMatrix:
        """Δ^χ(t) = İ^χ − L[I^χ]."""
        return to_sympy(self._correction)

    @cached_property
    def _correction(self) -> Array:
        # The product state's share of I^χ solves the uncorrelated equation, and drops out.
        upper = {}
        for at, (factor, exponent) in self._joint.items():
            real, imag = logarithmic_derivative(self.uncorrelated._overlaps[at])
            drift = exponent.diff(t) - real - sp.I * imag
            upper[at] = Overlap(factor.diff(t) + factor * drift, exponent).value
        return self.uncorrelated._hermitian(upper, 0)

    @cached_property
    def _arrays(self) -> tuple[Array, Array, list[Array]]:
        """Δ tr X has the Kossakowski matrix Δ ⊗ 1 on the traceless parts of all |j⟩⟨k|."""
        (H, K, basis), d = self.uncorrelated._arrays, self.dim
        one, whole = arrays.exact(arrays.identity(d)), arrays.zeros(*[len(K) + d * d] * 2)
        whole[: len(K), : len(K)], whole[len(K) :, len(K) :] = K, np.kron(self._correction, one)
        units = [
            np.outer(one[j], one[k]) - one * one[j, k] / d for j, k in product(range(d), repeat=2)
        ]
        return H, whole, basis + units

    @cached_property
    def _symbols(self) -> set[sp.Symbol]:
        joint = {s for x in self._joint.values() for part in x for s in part.free_symbols}
        return (self.uncorrelated._symbols | joint) - {t}

    @cached_property
    def _key(self) -> Hashable:
        return self.uncorrelated._key, tuple(self._joint.values())
