"""Spectra against closed forms, detailed balance and QuTiP."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import simpson

import symqu as sq
from symqu.examples import emission

UP, DOWN = sq.ketbra(2, 0, 0), sq.ketbra(2, 1, 1)
EMITTED, ABSORBED = (sq.sigma_plus, sq.sigma_minus), (sq.sigma_minus, sq.sigma_plus)


def damped(gap, rate, *, inside):
    jumps = [(rate * 1.5, sq.sigma_minus), (rate / 2, sq.sigma_plus)]
    H, state = gap * sq.sigma_z / 2, (UP + 3 * DOWN) / 4
    if inside:
        return sq.Dynamics([(1, state, sq.Generator(H, jumps))])
    return sq.Dynamics([(1, state, sq.Generator(jumps=jumps))], H_S=H)


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize(("gap", "rate"), [(1, 0.1), (3e15, 1e9), (1e-6, 1e-10)])
def test_a_lorentzian_at_any_frequency_and_in_any_unit(gap, rate, inside):
    omega = np.append(gap + rate * np.array([3, -0.5, 0, 40]), [-gap, 0])
    found = sq.spectrum(damped(gap, rate, inside=inside), *EMITTED, omega)
    assert found.dtype == float
    assert found * rate == pytest.approx(0.5 / (1 + ((omega - gap) / rate) ** 2), abs=1e-6)


def test_the_mollow_triplet_has_the_sign_and_the_size_of_qutip():
    qutip = pytest.importorskip("qutip")
    H, L = qutip.sigmax() + 0.3 * qutip.sigmaz(), qutip.sigmam()
    state, omega = qutip.steadystate(H, [0.5 * L]), np.linspace(-4, 4, 40)
    dynamics = sq.Dynamics([(1, state, sq.Generator(H, [(0.25, L)]))])
    with pytest.warns(sq.SymquWarning, match="product of the means"):
        found = sq.spectrum(dynamics, L.dag(), L, omega)
    assert found == pytest.approx(qutip.spectrum(H, omega, [0.5 * L], L.dag(), L), abs=1e-5)


def test_two_different_operators_give_both_halves_of_the_time_axis():
    omega = np.linspace(-2, 2, 9)
    found = sq.spectrum(damped(1, 0.1, inside=True), sq.sigma_x, sq.sigma_y, omega)
    up, down = (0.2 / (0.01 + (omega - centre) ** 2) for centre in (1, -1))
    assert found == pytest.approx(1j * (up / 4 - 3 * down / 4), abs=1e-4)


def test_the_lines_of_the_independent_boson_model():
    """With J = λγ(2/π)ω/(ω² + γ²), the lineshape function is a sum over Matsubara frequencies."""
    gap, energy, gamma, times = 1e4, 0.5, 1, np.linspace(0, 40, 2001)
    nu = 2 * np.pi * np.arange(1, 400)
    rates = np.append(gamma, nu)
    sizes = np.append(1 / np.tan(gamma / 2) - 1j, 4 * nu / (nu**2 - gamma**2)) * energy * gamma
    g = (np.expm1(-np.outer(times, rates)) + np.outer(times, rates)) @ (sizes / rates**2)
    g += times * energy * gamma / np.pi**2 / 399.5  # the rest of the sum
    detuning = np.linspace(-4, 4, 9)
    line = 2 * simpson(np.exp(1j * np.outer(detuning, times) - g), x=times).real
    model = emission.molecule(UP).subs({"E": gap, "lambda": energy, "gamma": gamma, "beta": 1})
    # The emission line is the mirror image of the absorption line, about E − λ.
    found = sq.spectrum(model, *EMITTED, gap - 2 * energy - detuning)
    assert found == pytest.approx(line, abs=5e-4)


def test_detailed_balance_holds_in_the_exact_equilibrium():
    bath = sq.Bath.drude_lorentz(0.1, 2)
    model = sq.Model(sq.sigma_x / 2, bath, [(sq.sigma_z, bath.b + bath.b.dag())], sq.gibbs(0.5))
    omega = np.array([0.5, 1, 1.5])
    up, down = sq.spectrum(model, sq.sigma_z, sq.sigma_z, [omega, -omega], tol=1e-3)
    assert down / up == pytest.approx(np.exp(0.5 * omega), rel=5e-3)


def test_a_mode_gives_lines_of_the_stated_width_with_poisson_weights():
    """The function collapses to 1e-7 between its revivals."""
    mode, omega = sq.Mode(1), np.linspace(-4, 4, 161)
    coupling = [(sp.sqrt(8) * UP, mode.b + mode.b.dag())]
    dynamics = sq.derive(sq.Model(0 * UP, mode, coupling, sq.tensor(DOWN, mode.fock(0))), "exact")
    with pytest.warns(sq.SymquWarning, match="has not decayed"):
        sq.spectrum(dynamics, *ABSORBED, omega)
    with pytest.warns(sq.SymquWarning, match="by t = 200.*Δω = 0.025"):
        top, side = sq.spectrum(dynamics, *ABSORBED, [0, 0.0125], window=200)
    assert top == pytest.approx(2 * 150 * np.exp(-8) * 8**8 / 40320, rel=1e-3)
    assert side / top == pytest.approx(0.5, abs=0.03)


def test_a_function_that_vanishes():
    assert not sq.spectrum(damped(1, 0.1, inside=True), 0 * UP, 0 * UP, [0, 1]).any()


@pytest.mark.parametrize("options", [{"window": 0}, {"window": "1"}, {"tol": 1e-3}])
def test_bad_options(options):
    with pytest.raises(sq.InputError, match=next(iter(options))):
        sq.spectrum(damped(1, 0.1, inside=True), *EMITTED, [1], **options)


@pytest.mark.parametrize("frequencies", [[], [np.nan], [1j], "all"])
def test_bad_frequencies(frequencies):
    with pytest.raises(sq.InputError, match="frequencies"):
        sq.spectrum(damped(1, 0.1, inside=True), *EMITTED, frequencies)
