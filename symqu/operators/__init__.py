"""Scalars, standard matrices, and the reading of users' matrices."""

from symqu.operators.arrays import (
    Array as Array,
    ComplexArray as ComplexArray,
    RealArray as RealArray,
    dagger as dagger,
    partial_trace as partial_trace,
    to_sympy as to_sympy,
    traceless_basis as traceless_basis,
)
from symqu.operators.inputs import to_array as to_array
