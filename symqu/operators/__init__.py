"""Scalars, standard matrices, and the reading of users' matrices."""

from symqu.operators.arrays import (
    Array,
    ComplexArray,
    RealArray,
    dagger,
    partial_trace,
    to_sympy,
    traceless_basis,
)
from symqu.operators.inputs import to_array

__all__ = [
    "Array",
    "ComplexArray",
    "RealArray",
    "dagger",
    "partial_trace",
    "to_array",
    "to_sympy",
    "traceless_basis",
]
