"""The generator of second order, for arrays of numbers and of formulas alike.

With Λ_j(t) = Σ_k ∫₀ᵗ Cov_jk(t, τ) A_k(τ) dτ, the adapted projection operator technique gives

    L[X] = −i Σ ⟨B_j(t)⟩ [A_j(t), X] − Σ ([A_j(t), Λ_j(t) X] + h.c.)
"""

import numpy as np
import sympy as sp

from symqu.operators import Array, arrays


def half_generator(A: Array, means: Array, memories: Array) -> tuple[Array, Array, Array]:
    """h, F and G of L[X] = −i[h + h†, X] + Σ_j (F_j X G_j† − ½{G_j†F_j, X} + h.c.).

    Matrices are indexed [..., j, row, column], and the means [..., j].
    """
    i, half = (sp.I, sp.S.Half) if arrays.is_exact(A) else (1j, 0.5)
    drive = np.einsum("...j,...jab->...ab", means, A)
    lamb_shift = (A @ memories).sum(axis=-3)
    return drive * half + lamb_shift * (-i * half), memories, A.conj().swapaxes(-1, -2)
