"""Ready-made repreparations of the system, each a list of Kraus operators."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from symqu.errors import InputError, NoClosedFormError
from symqu.operators import arrays, inputs
from symqu.operators.scalars import as_positive
from symqu.operators.spectrum import spectrum
from symqu.operators.standard import ket, ketbra


def bell(dim: int, n: int, m: int) -> list[sp.ImmutableMatrix]:
    """|k⟩ ↦ e^{2πikn/d}|k + m⟩, which turns Σ|kk⟩ into the generalised Bell state (n, m)."""
    if not all(isinstance(x, Integral) for x in (dim, n, m)) or dim < 2:
        raise InputError(f"bell(dim, n, m) needs integers and dim ≥ 2, not ({dim}, {n}, {m}).")
    phases = [sp.exp(2 * sp.pi * sp.I * k * n / dim).expand(complex=True) for k in range(dim)]
    return [sp.ImmutableMatrix(dim, dim, lambda row, k: phases[k] if row == (k + m) % dim else 0)]


def zero_discord(probabilities: Sequence[Any]) -> list[sp.ImmutableMatrix]:
    """ρ ↦ Σ p_k ⟨k|ρ|k⟩ |k⟩⟨k|. From a maximally entangled state, level k gets population p_k."""
    weights = [as_positive(p, "A probability", or_zero=True) for p in probabilities]
    return [sp.sqrt(p) * ketbra(len(weights), k, k) for k, p in enumerate(weights)]


def factorise(state: Any) -> list[sp.ImmutableMatrix]:
    """Discard the system and prepare `state`: ρ_SE ↦ state ⊗ ρ_E."""
    given, rho = inputs.as_array(state, "The new state"), inputs.as_density(state, "The new state")
    if given.shape[1] == 1:
        root = arrays.scaled(
            1 / sp.sqrt(arrays.trace(arrays.product(arrays.dagger(given), given))), given
        )
    else:
        root = _square_root(rho)
    columns = [arrays.to_sympy(column[:, None]) for column in root.T if not arrays.vanishes(column)]
    return [column * ket(len(rho), k).T for column in columns for k in range(len(rho))]


def _square_root(rho: arrays.Array) -> arrays.Array:
    if arrays.symbols_in(rho) or not arrays.has_floats(rho):
        try:
            return arrays.total(*(arrays.scaled(sp.sqrt(p), P) for p, P in spectrum(rho)))
        except NoClosedFormError:
            if arrays.symbols_in(rho):
                raise
    values, vectors = np.linalg.eigh(arrays.evaluate(rho))
    return vectors * np.sqrt(np.abs(values))  # reading it has refused all but rounding below zero
