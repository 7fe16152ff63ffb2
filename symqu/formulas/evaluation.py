"""A user's matrix or Python function as an operator in time."""

from typing import Any

import numpy as np

from symqu.errors import InputError
from symqu.formulas.denominators import Denominators
from symqu.formulas.matrices import MatrixFormulas
from symqu.formulas.operator_in_time import Coefficients, Elements, OperatorInTime
from symqu.operators import Array, arrays, inputs
from symqu.operators.parameters import Values
from symqu.operators.scalars import t


def read_operator(obj: Any, name: str, dim: int, values: Values) -> OperatorInTime:
    """From a matrix in sq.t, or from a Python function that takes a time to a matrix."""
    if callable(obj) and not hasattr(obj, "full"):
        entries = Coefficients(
            lambda times: np.reshape(
                [inputs.to_array(obj(x), name, values, dim) for x in times], (-1, dim**2)
            )
        )
        each = np.arange(dim**2)
        units = Elements((dim, dim), each, each, np.ones(dim**2, complex))
        return OperatorInTime(entries, units, constant=False)
    matrix = inputs.as_operator(obj, name, dim)
    if missing := {s.name for s in arrays.symbols_in(matrix) - {t}} - set(values):
        raise InputError(f"{name} depends on {', '.join(sorted(missing))}, which has no value.")
    return bound_operator(matrix, values)


def bound_operator(matrix: Array, values: Values) -> OperatorInTime:
    Denominators(arrays.entries(matrix), arrays.symbols_in(matrix) - {t}).require_limits(values)
    return MatrixFormulas([matrix]).bind(values)[0]
