"""Σ f_k(t) A_k, and the other pieces that a solver takes from a formula."""

import numpy as np
import pytest
import sympy as sp
from scipy.sparse import eye_array

import symqu as sq
from symqu import t
from symqu.formulas import precise
from symqu.formulas.interpolation import Interpolant
from symqu.formulas.matrices import read_operator
from symqu.formulas.operator_in_time import Coefficients, Elements, OperatorInTime
from symqu.formulas.panels import nodes
from symqu.formulas.spectral import frequency_panels
from symqu.formulas.spectral_panels import POINTS, WEIGHTS
from symqu.model.field import Weight

TIMES = np.array([0.0, 0.7, 2.5])
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
WAVE = Coefficients(lambda times: np.column_stack([times**0, np.cos(times)]) + 0j)


@pytest.mark.parametrize(
    "given",
    [3 * sq.sigma_z + sp.cos(t) * sq.sigma_x / 2, lambda time: 3 * Z + np.cos(time) * X / 2],
)
def test_coefficients_and_matrices_come_apart(given):
    operator = read_operator(given, "H", 2, {})
    f, expected = operator.coefficients.at(TIMES), 3 * Z + np.cos(TIMES)[:, None, None] * X / 2
    total = sum(f[:, k, None, None] * A.toarray() for k, A in operator.matrices().items())
    np.testing.assert_allclose(total, expected, atol=1e-15)
    np.testing.assert_allclose(operator(TIMES), expected, atol=1e-15)


def test_terms_that_overlap_are_added():
    operator = OperatorInTime(WAVE, Elements.of([X + Z, eye_array(2)]), constant=False)
    np.testing.assert_allclose(operator(TIMES), X + Z + np.cos(TIMES)[:, None, None] * np.eye(2))


def test_a_large_operator_stays_sparse():
    parts = [eye_array(65_536), 2 * eye_array(65_536, k=1)]
    found = OperatorInTime(WAVE, Elements.of(parts), constant=False).matrices()
    assert [(found[k] != A).nnz for k, A in enumerate(parts)] == [0, 0]


def test_an_operator_knows_its_steps():
    operator = read_operator(sp.Heaviside(t**2 - 2) * sq.sigma_x, "H", 2, {})
    assert operator.coefficients.breakpoints(5.0) == pytest.approx([np.sqrt(2)], rel=1e-13)


def test_frequency_panels_cover_both_signs():
    w = sp.Symbol("w", real=True)
    sides = dict(frequency_panels(Weight(sp.Lambda(w, sp.exp(w)), -sp.oo, sp.S.One), {}, 10.0))
    for side, area in ((1, np.e - 1), (-1, 1)):
        left, right, values = sides[side].left, sides[side].right, sides[side].values
        assert values @ WEIGHTS @ (right - left) / 2 == pytest.approx(area, rel=1e-11)
        np.testing.assert_allclose(values, np.exp(side * nodes(left, right, POINTS)), atol=1e-11)


def test_an_interpolant_offers_its_series_and_is_right_outside_them():
    table = Interpolant(lambda times: np.exp(5j * times)[:, None])
    table.prepare(10.0)
    np.testing.assert_allclose(table.series.sum(axis=1)[:, 0], np.exp(5j * table.edges[1:]))
    assert table(np.array([-1.0]))[0, 0] == pytest.approx(np.exp(-5j))


@pytest.mark.parametrize("rate", [0.6 * (1 - sp.cos(t)) / t, (1 - sp.exp(-t)) / t])
def test_the_usual_memory_integrals_need_no_high_precision(rate, monkeypatch):
    calls, limit = [], precise.limit
    monkeypatch.setattr(precise, "limit", lambda *given: calls.append(given) or limit(*given))
    assert sq.diagnose(sq.Generator(jumps=[(rate, X)]), [1, 10]).cp_divisible == [(0, 10)]
    assert not calls
    assert sq.evaluate(rate, [1e-9])[0] == pytest.approx(float(rate.evalf(30, {t: 1e-9})), 1e-14, 0)
