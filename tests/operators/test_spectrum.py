import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu.operators.spectrum import spectrum
from tests.support import numbers

a, b = sp.symbols("a b")
x = sp.Symbol("x", positive=True)
SPIN_X = sp.Matrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / sp.sqrt(2)
PAIR = sq.tensor(sq.sigma_x, sp.eye(2)) + sq.tensor(sp.eye(2), sq.sigma_x)


@pytest.mark.parametrize(
    "H",
    [
        sp.diag(a, b, a),
        a * sq.sigma_z + b * sq.sigma_y,
        a * sq.sigma_x,
        a * SPIN_X + b * sp.diag(1, 0, -1),
        x * sp.ones(3),
        a * PAIR + b * sq.tensor(sq.sigma_z, sq.sigma_z),
        sp.Matrix([[0, a, 0, 0], [a, 0, b, 0], [0, b, 0, a], [0, 0, a, 0]]),
    ],
)
@pytest.mark.parametrize("point", [{a: 0.3, b: -0.8, x: 2}, {a: -1.1, b: 0.2, x: 0.1}])
def test_projectors_resolve_the_matrix(H, point):
    levels = [
        (complex(value.subs(point)), numbers(sp.Matrix(P).subs(point)))
        for value, P in spectrum(np.array(H.tolist(), dtype=object))
    ]
    assert_allclose(sum(P for _, P in levels), np.eye(H.rows), atol=1e-12)
    for value, P in levels:
        assert_allclose(numbers(H.subs(point)) @ P, value * P, atol=1e-12)
        assert_allclose(P @ P.conj().T, P, atol=1e-12)


def test_a_general_cubic_is_refused():
    with pytest.raises(sq.NoClosedFormError, match="square roots"):
        spectrum(np.array(sp.Matrix([[0, a, 0], [a, b, x], [0, x, 1]]).tolist(), dtype=object))
