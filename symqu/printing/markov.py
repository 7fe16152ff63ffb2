"""Markov equations over the system's eigenoperators, with their rates in terms of J."""

from typing import NamedTuple

import sympy as sp

from symqu.formulas.weights import Weight
from symqu.operators import Array


class Eigenoperator(NamedTuple):
    frequency: sp.Expr  # by which it lowers the energy
    matrix: Array
    square: sp.Expr  # tr E†E


class Resonance(NamedTuple):
    """W(pole), or the `principal` value of ∫ W(ω)/(ω − pole) dω."""

    weight: Weight
    pole: sp.Expr
    principal: bool


Sum = dict[Resonance, sp.Expr]  # with their coefficients
