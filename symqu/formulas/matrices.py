"""Symbolic matrices, lambdified once and bound to parameter values many times."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from symqu.formulas.expressions import Formulas, Integrals
from symqu.formulas.vectorised import in_one_exponent
from symqu.operators import Array, ComplexArray, RealArray, arrays
from symqu.operators.parameters import Values, value_of
from symqu.operators.scalars import t


class MatrixFormulas:
    """Arrays of expressions, each written as Σ (function of time) × (constant array)."""

    def __init__(self, matrices: Sequence[Array], *, guard: bool = True) -> None:
        self._matrices = list(matrices)
        slots: dict[sp.Expr, int] = {sp.S.One: 0}
        self._layouts = [_layout(matrix, slots, guard) for matrix in matrices]
        self.expressions = list(slots)
        self._formulas = Formulas(self.expressions, guard=guard) if len(slots) > 1 else None
        self.varies = [t in arrays.symbols_in(matrix) for matrix in matrices]

    def bind(
        self, values: Values, integrals: Integrals | None = None
    ) -> Callable[[RealArray], list[ComplexArray]]:
        """Times ↦ arrays with a new first axis, of length 1 for those that are constant."""
        slots = None if self._formulas is None else self._formulas.bind(values, integrals)

        def at(times: RealArray) -> list[ComplexArray]:
            table = np.ones((1, 1), complex) if slots is None else slots(times)
            return [self._assemble(k, table) for k in range(len(self._matrices))]

        return at

    def _assemble(self, k: int, table: ComplexArray) -> ComplexArray:
        matrix = self._matrices[k]
        if not arrays.is_exact(matrix):
            return matrix[None]
        rows = table if self.varies[k] else table[:1]
        if not len(rows):
            return np.zeros((0, *matrix.shape), complex)
        slots, positions, factors = self._layouts[k]
        result = np.zeros((len(rows), matrix.size), complex)
        with np.errstate(invalid="ignore"):
            result[:, positions] = rows[:, slots] * factors
        return result.reshape(len(rows), *matrix.shape)


def _layout(matrix: Array, slots: dict[sp.Expr, int], guard: bool) -> tuple[np.ndarray, ...]:
    """For each non-zero entry: its expression's slot, its position, and its numerical factor."""
    positions = np.flatnonzero(matrix != 0) if arrays.is_exact(matrix) else np.zeros(0, int)
    chosen, factors = np.zeros(len(positions), int), np.ones(len(positions), complex)
    for i, entry in enumerate(matrix.flat[positions]):
        parts = sp.Mul.make_args(entry := in_one_exponent(entry))
        rest = sp.Mul(*(part for part in parts if part.free_symbols))
        factors[i] = value_of(sp.Mul(*(part for part in parts if not part.free_symbols)), {})
        # The guard needs to see a large factor in order to know that it amplifies rounding.
        if guard and abs(factors[i]) > 1e3 and rest.has(sp.Add):
            rest, factors[i] = entry, 1
        chosen[i] = slots.setdefault(rest, len(slots))
    return chosen, positions, factors
