"""Orders three and four, the model error and the range of an expansion, under drives."""

import warnings

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from tests.driven import JAYNES_CUMMINGS, driven_jaynes_cummings, random_driven
from tests.support import EXCITED, bloch, distance

t, X, Z = sq.t, sq.sigma_x, sq.sigma_z


def damped(bath, H_S, g, state):
    coupling = [(g * sq.sigma_plus, bath.b), (sp.conjugate(g) * sq.sigma_minus, bath.b.dag())]
    return sq.Model(H_S, bath, coupling, state)


def test_driven_jaynes_cummings():
    model = driven_jaynes_cummings()
    found = sq.solve(sq.derive(model, order=4), [5])
    assert_allclose(bloch(found)[0], JAYNES_CUMMINGS[4], atol=6e-7)
    with pytest.raises(sq.SymquError, match="depends on time"):
        sq.derive(model, order=4, closed_form=True)


def test_the_model_error_of_a_random_drive_is_the_distance_from_brute_force():
    model, times, expected = random_driven(0)
    dynamics = sq.derive(model, order=3)
    errors = np.abs(sq.solve(dynamics, times).states - expected).max(axis=(1, 2))
    assert 1e-5 < errors.max() < 1e-4
    assert_allclose(sq.model_error(dynamics, times), errors, atol=0.03 * errors.max())


@pytest.mark.parametrize("gibbs", [False, True])
def test_with_a_bath_the_error_falls_faster_than_the_fifth_power(gibbs):
    bath, times, errors = sq.Bath.ohmic(0.05, 2), np.linspace(0, 2, 5), []
    H = Z / 2 + sp.cos(t) * X / 2 + sp.DiracDelta(t - 1) * sq.sigma_y
    state = sq.gibbs(1) if gibbs else sq.tensor(EXCITED, bath.thermal(T=1))
    for g in 1, 0.5:
        model = damped(bath, H, g * sp.exp(sp.I * t) * sp.tanh(2 * t), state)
        if gibbs:
            model = sq.Model(H, bath, [(g * (X + Z / 2), bath.b + bath.b.dag())], state)
        exact = sq.solve_exact(model, times, tol=1e-5 * g**2)
        errors.append(distance(sq.solve(sq.derive(model, order=4), times), exact))
    assert errors[1] < errors[0] / 32 < 1e-3 / 32


def test_the_warning_tells_a_long_memory_from_a_modulation():
    def solve(gamma, width, g, end):
        bath = sq.Bath.lorentzian(gamma, 1, width, extended=True)
        model = damped(bath, Z / 2, g, sq.tensor(EXCITED, bath.fock(0)))
        sq.solve(sq.derive(model, order=4), [end])

    with pytest.warns(match="outside its range from about t = 21"):
        solve(5, 0.2, sp.Heaviside(t - 20), 24.5)
    with warnings.catch_warnings(action="error"):
        solve(0.2, 5, sp.cos(t / 2), 30)
