"""Scalars, standard matrices, and the one door through which users' matrices enter."""

from symqu.operators.arrays import (
    Array,
    ComplexArray,
    RealArray,
    dagger,
    partial_trace,
    to_sympy,
    traceless_basis,
)
from symqu.operators.door import kraus_arrays, to_array

__all__ = [
    "Array",
    "ComplexArray",
    "RealArray",
    "dagger",
    "kraus_arrays",
    "partial_trace",
    "to_array",
    "to_sympy",
    "traceless_basis",
]
