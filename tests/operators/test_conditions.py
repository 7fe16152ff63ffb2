"""The shared tests of numbers judge by relative size, in any units."""

import numpy as np
import pytest

from symqu.operators.conditions import is_hermitian, is_negative, negative_eigenvalue


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_rounding_passes_and_a_small_defect_does_not(unit):
    assert negative_eigenvalue(unit * np.diag([1, -1e-12])) == 0
    assert negative_eigenvalue(unit * np.diag([1, -1e-8])) / unit == pytest.approx(-1e-8)
    assert is_hermitian(unit * np.array([[1, 1e-14j], [0, 1]]))
    assert not is_hermitian(unit * np.array([[1, 1e-10j], [0, 1]]))


def test_each_rate_is_judged_beside_those_of_its_own_time():
    rates = np.array([[1, -1e-12], [1e-12, -1e-12]])
    assert is_negative(rates, 1e-10).tolist() == [[False, False], [False, True]]
