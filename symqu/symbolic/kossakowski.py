"""From a Kossakowski matrix to rates and jump operators, where a closed form exists."""

import numpy as np
import sympy as sp

from symqu.errors import NoClosedFormError
from symqu.operators import arrays
from symqu.operators.arrays import Array
from symqu.operators.scalars import is_zero, real_imag


def diagonalise(K: Array, basis: list[Array]) -> list[tuple[sp.Expr, Array]]:
    """Each block of K by itself. Orthonormal `basis` operators give orthonormal jump operators."""
    jumps = []
    for block in arrays.blocks(K) if len(K) else []:
        for rate, vector in _eigenpairs(K[np.ix_(block, block)]):
            parts = [arrays.scaled(c, basis[k]) for c, k in zip(vector, block, strict=True)]
            jumps.append((rate, arrays.total(*parts)))
    return jumps


def _eigenpairs(K: Array) -> list[tuple[sp.Expr, list[sp.Expr]]]:
    if len(K) == 1:
        return [(K[0, 0], [sp.S.One])]
    if len(K) > 2:
        raise NoClosedFormError(
            f"The Kossakowski matrix mixes {len(K)} operators, and its eigenvalues have no useful "
            "closed form. Use .kossakowski with .basis, or sq.diagnose for the rates as numbers."
        )
    # Angles, unlike normalised eigenvectors, stay finite where the two rates cross.
    x, y = real_imag(K[1, 0])
    z = (K[0, 0] - K[1, 1]) / 2
    mean, phase = (K[0, 0] + K[1, 1]) / 2, sp.exp(sp.I * _angle(y, x))
    coupling = sp.sqrt(x**2 + y**2)
    if is_zero(z):
        radius, cos, sin = coupling, 1 / sp.sqrt(2), 1 / sp.sqrt(2)
    else:
        half = _angle(coupling, z) / 2
        radius, cos, sin = sp.sqrt(x**2 + y**2 + z**2), sp.cos(half), sp.sin(half)
    return [(mean + radius, [cos, phase * sin]), (mean - radius, [sin, -phase * cos])]


def _angle(y: sp.Expr, x: sp.Expr) -> sp.Expr:
    """atan2, without SymPy's slow attempts to decide the signs of long expressions."""
    return sp.atan2(y, x, evaluate=not (x.free_symbols | y.free_symbols))
