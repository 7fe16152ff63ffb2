import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu.formulas.spectral import spectral_integral
from symqu.model.field import Weight
from symqu.symbolic.spectral import SpectralIntegral, transform
from tests.support import EXCITED, distance, exchange

w = sp.Symbol("w", real=True)
TIMES = np.array([0, 1e-9, 0.3, 7, 200, 1e5])


def weight(W, low=0, high=sp.oo):
    return Weight(sp.Lambda(w, W), sp.sympify(low), sp.sympify(high))


def correlation(bath, state, times, params=None):
    """⟨B(t) B†(0)⟩, through the public API."""
    steps = sq.derive(exchange(bath, sq.tensor(EXCITED, state), 1))["0"].expansion
    return sq.evaluate(steps.covariances[0, 1].subs(sq.tau, 0), times, params=params)


@pytest.mark.parametrize(
    "bath", [sq.Bath.ohmic(1, 1), sq.Bath(lambda x: x * np.exp(-x))], ids=["formula", "callable"]
)
def test_the_ohmic_correlation_function_holds_at_long_times(bath):
    assert_allclose(correlation(bath, bath.fock(0), TIMES), (1 + 1j * TIMES) ** -2, atol=1e-13)


@pytest.mark.parametrize(
    ("source", "order", "shift"),
    [
        *((weight(w**s * sp.exp(-w / 2)), p, 0) for s in (1, 3, sp.S.Half) for p in (0, 1, 2)),
        (weight(sp.exp(-w / 2)), 1, 0),
        (weight(sp.exp(-w) / sp.sqrt(w)), 1, 0),
        *((weight(2 + w, 1, 3), 1, shift) for shift in (-1, 1, 2, 5)),
        *((weight(1 / ((w - 3) ** 2 + sp.Rational(1, 10**4)), -sp.oo), p, 2) for p in (0, 1)),
    ],
)
def test_closed_forms_and_quadrature_agree(source, order, shift):
    real, imag = transform(source, order, sp.sympify(shift))
    assert not (real + imag).has(SpectralIntegral)
    numerical = spectral_integral(source, order, shift, {})(TIMES)
    size = abs(spectral_integral(source, 0, shift, {})([0])[0])
    assert_allclose(numerical, sq.evaluate(real + sp.I * imag, TIMES), rtol=1e-9, atol=1e-12 * size)


@pytest.mark.parametrize(
    ("source", "order"),
    [(weight(w * sp.exp(-w / 2)), 0), (weight(w**3 * sp.exp(-w)), 1), (weight(w * sp.exp(-w)), 2)],
)
def test_closed_forms_at_thirty_digits(source, order):
    for part, formula in enumerate(transform(source, order, sp.S.Zero)):
        integral = SpectralIntegral(order, part, *source, 0, sp.S.Half).doit()
        with mpmath.workdps(40):
            integrand = sp.lambdify(integral.variables, integral.function, "mpmath")
            expected = mpmath.quad(
                integrand, np.arange(0, 201, 10).tolist(), method="gauss-legendre"
            )
            assert abs(formula.subs(sq.t, sp.S.Half).evalf(40) - expected) < 1e-30


def test_drude_lorentz_matches_its_matsubara_series():
    bath, times = sq.Bath.drude_lorentz(0.1, 2), np.array([0.05, 1, 6])
    steps = sq.derive(exchange(bath, sq.tensor(EXCITED, bath.thermal(T=0.5)), 1))["0"].expansion
    both = (steps.covariances[0, 1] + steps.covariances[1, 0]).subs(sq.tau, 0)
    nu = np.pi * np.arange(1, 2000)
    expected = 0.2 * (1 / np.tan(2) - 1j) * np.exp(-2 * times)
    expected += (0.4 * nu / (nu**2 - 4) * np.exp(-np.outer(times, nu))).sum(axis=1)
    # Each covariance alone diverges at t = 0 only, and oscillates its way to a value elsewhere.
    assert_allclose(sq.evaluate(both, times), expected, atol=1e-10)
    with pytest.raises(sq.InputError, match="diverges at high frequency"):
        sq.evaluate(both, [0])


@pytest.mark.parametrize("unit", [1, 1e10, 1e-10])
@pytest.mark.parametrize("width", [0.3, 1e-6])
def test_a_narrow_peak_is_found_in_any_unit(unit, width):
    J = sp.exp(-(((w / unit - 5) / width) ** 2) / 2) / (width * unit * sp.sqrt(2 * sp.pi))
    bath, times = sq.Bath(J, w), np.array([0, 1e-7, 2, 1 / width])
    expected = np.exp(-5j * times - (width * times) ** 2 / 2)
    assert_allclose(correlation(bath, bath.fock(0), times / unit), expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The expansion in the coupling is outside its range")
def test_a_step_in_an_expression_or_a_table_is_a_sharp_cutoff():
    points = np.linspace(0, 1.3, 400)
    baths = [
        sq.Bath.ohmic(0.05, 1.3, shape="sharp"),
        sq.Bath(0.05 * w * sp.Heaviside(1.3 - w), w),
        sq.Bath(lambda x: 0.05 * x * (x < 1.3)),
        sq.Bath.tabulated(points, 0.05 * points),
    ]
    first, *others = (
        sq.solve(sq.derive(exchange(bath, sq.tensor(EXCITED, bath.thermal(T=0.4)), 0.5)), [1, 9])
        for bath in baths
    )
    assert max(distance(first, other) for other in others) < 1e-10


@pytest.mark.parametrize(
    ("J", "message"),
    [
        (w, "diverges at high frequency"),
        (sp.exp(-w) / w, "diverges at ω = 0"),
        (sp.exp(-w) * (9 - w), "changes sign"),
        (-w * sp.exp(-w), "negative"),
    ],
)
def test_an_impossible_density_is_refused(J, message):
    def solved():
        bath = sq.Bath(J, w)
        sq.solve(sq.derive(exchange(bath, sq.tensor(EXCITED, bath.fock(0)), 1)), [1])

    with pytest.raises(sq.InputError, match=message):
        solved()


def test_a_band_edge_singularity_states_its_accuracy():
    with pytest.warns(sq.SymquWarning, match="relative error near"):
        value = spectral_integral(weight(1 / sp.sqrt(w - 1), 1, 2), 0, 0, {})([0])
    assert value == pytest.approx(2, abs=1e-7)
