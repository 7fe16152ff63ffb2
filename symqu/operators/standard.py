"""Standard matrices, exact. Index 0 is the excited state, as in QuTiP."""

from numbers import Integral

import sympy as sp

from symqu.errors import InputError

sigma_x = sp.ImmutableMatrix([[0, 1], [1, 0]])
sigma_y = sp.ImmutableMatrix([[0, -sp.I], [sp.I, 0]])
sigma_z = sp.ImmutableMatrix([[1, 0], [0, -1]])
sigma_plus = sp.ImmutableMatrix([[0, 1], [0, 0]])
sigma_minus = sp.ImmutableMatrix([[0, 0], [1, 0]])


def ket(dim: int, index: int) -> sp.ImmutableMatrix:
    """The basis ket |index⟩ of a space of dimension `dim`."""
    if not (isinstance(dim, Integral) and isinstance(index, Integral) and 0 <= index < dim):
        raise InputError(f"ket(dim, index) needs integers 0 ≤ index < dim, not ({dim}, {index}).")
    return sp.ImmutableMatrix(dim, 1, lambda row, _: int(row == index))


def ketbra(dim: int, row: int, column: int) -> sp.ImmutableMatrix:
    """The matrix |row⟩⟨column|."""
    return ket(dim, row) * ket(dim, column).T
