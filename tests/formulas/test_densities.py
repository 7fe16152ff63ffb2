"""Spectral densities that are narrow, singular, noisy or changed, against their known weight."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.special import beta, gamma

import symqu as sq
from symqu.formulas.spectral import spectral_integral
from symqu.model.field import Weight

w = sp.Symbol("w", real=True)


def dephasing(bath, state):
    plus = np.full((2, 2), 0.5)
    coupling = [(sq.sigma_z, bath.b + bath.b.dag())]
    return sq.derive(sq.Model(0 * sq.sigma_z, bath, coupling, sq.tensor(plus, state)))


def coherence(dynamics, time):
    return sq.solve(dynamics, [time]).expect(sq.sigma_x)[0]


def total(W, low=0, high=sp.oo):
    weight = Weight(sp.Lambda(w, W), sp.sympify(low), sp.sympify(high))
    return spectral_integral(weight, 0, 0, {})([0])[0].real


def called(f, **options):
    return sq.function(f, **options).subs(sq.t, w)


def test_a_narrow_peak_beside_an_occupation_that_is_a_python_function():
    bath = sq.Bath(w * sp.exp(-(w**2)) / 100 + 1000 * sp.exp(-(((w - 3.137) / 1e-4) ** 2)), w)
    found, expected = (
        coherence(dephasing(bath, bath.thermal(nbar=n)), 1) for n in (lambda _: 1.0, 1)
    )
    assert found == pytest.approx(expected, abs=1e-9)
    assert found / 2 == pytest.approx(0.316, abs=5e-4)


@pytest.mark.parametrize("factor", [1, called(lambda _: 1.0)])
@pytest.mark.parametrize(("centre", "width"), [(3.137, 1e-4), (7e5, 3), (2e-7, 1e-11), (1e9, 1e8)])
def test_a_flat_topped_peak_on_a_background_or_far_beyond_it(centre, width, factor):
    W = sp.exp(-w) + 1 / (1 + ((w - centre) / width) ** 20) / width
    assert total(W * factor) == pytest.approx(1 + np.pi / 10 / np.sin(np.pi / 20), rel=1e-9)


def test_a_second_band_of_a_python_function():
    W = called(lambda x: np.exp(-x * x) + np.exp(-(((x - 3000) / 20) ** 2)))
    assert total(W) == pytest.approx(20.5 * np.sqrt(np.pi))


def test_breakpoints_in_frequency_move_with_the_argument():
    box = sq.function(lambda x: 1e6 * (0 < x < 1e-6), breakpoints=[0, 1e-6])
    assert total(box.subs(sq.t, 2 * (w - 5.3)) + sp.exp(-w)) == pytest.approx(1.5, abs=1e-8)


def test_a_python_function_that_is_zero_on_every_sample_is_reported():
    with pytest.warns(sq.SymquWarning, match="zero wherever it was sampled"):
        total(called(lambda x: 1e9 * (5.3 < x < 5.3 + 1e-9)), 0, 10)


def test_a_density_that_changes_between_calls_is_read_anew():
    strength = np.array([0.01])
    bath = sq.Bath(lambda x: strength[0] * x * np.exp(-x / 3))
    reused = dephasing(bath, bath.fock(0))
    for strength[0] in (0.01, 0.05):
        expected = (1 + 81) ** (-2 * strength[0])
        assert coherence(reused, 3) == pytest.approx(expected, abs=1e-9)
        assert coherence(dephasing(bath, bath.fock(0)), 3) == pytest.approx(expected, abs=1e-9)
        C = reused["0"].expansion.covariances[0, 0].subs(sq.tau, 0)
        assert sq.evaluate(C, [0]) == pytest.approx(9 * strength[0])
        assert float(bath.J(3.1)) == pytest.approx(3.1 * strength[0] * np.exp(-3.1 / 3))


def test_a_deeply_sub_ohmic_bath_at_a_temperature():
    bath = sq.Bath.ohmic(0.001, 2, s=0.03)
    assert coherence(dephasing(bath, bath.thermal(T=0.7)), 1) == pytest.approx(0.8321, abs=5e-5)


@pytest.mark.parametrize("unit", [1, 1e9, 1e-9])
@pytest.mark.parametrize("s", [0.5, 0.03, 1e-4])
def test_any_integrable_power_at_zero_frequency(s, unit):
    W = (w / unit) ** (s - 1) * sp.exp(-w / unit) / unit
    assert total(W) == pytest.approx(gamma(s), rel=1e-9)


def test_two_close_powers_and_a_python_function_at_zero_frequency():
    assert total(w**-0.97 + w**-0.9, 0, 1) == pytest.approx(1 / 0.03 + 10, rel=1e-9)
    assert total(called(lambda x: x**-0.99), 0, 1) == pytest.approx(100, rel=1e-9)


def test_strong_singularities_at_both_edges_of_a_band():
    with pytest.warns(sq.SymquWarning, match="relative error near"):
        found = total((w - 1) ** -0.9 * (2 - w) ** -0.8, 1, 2)
    assert found == pytest.approx(beta(0.1, 0.2), rel=1e-5)


@pytest.mark.parametrize(
    ("W", "low"), [(1 / w, 0), (w**-1.01, 0), (-1 / w / sp.log(w / 3), 0), (1 / (w - 1), 1)]
)
def test_a_true_divergence_is_refused(W, low):
    with pytest.raises(sq.InputError, match="diverges"):
        total(W, low, 2)


def test_noise_and_undershoot_pass_but_a_change_of_sign_does_not():
    assert total(called(lambda x: x if x < 1 else -1e-18), 0, 9) == pytest.approx(0.5)
    spline = CubicSpline(np.arange(9), [0, 1, 3, 2, 0.2, 0, 0, 0, 0])
    with pytest.warns(sq.SymquWarning, match="dips below zero"):
        assert_allclose(total(called(spline, breakpoints=range(9)), 0, 8), spline.integrate(0, 8))
    for W in (called(np.cos), w**-0.97 * (1 - w)):
        with pytest.raises(sq.InputError, match="changes sign"):
            total(W, 0, 3)
