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


def test_the_model_error_is_the_distance_from_the_exact_solution():
    model, times = driven_jaynes_cummings(), np.linspace(0, 2, 5)
    dynamics = sq.derive(model)
    errors = np.abs(sq.solve(dynamics, times).states - sq.solve_exact(model, times).states)
    assert_allclose(sq.model_error(dynamics, times), errors.max(axis=(1, 2)), rtol=0.1, atol=1e-9)


def test_a_random_drive_against_brute_force():
    """The third order is off by 8e-5."""
    model, times, expected = random_driven(0, unit=1)
    assert distance(sq.solve(sq.derive(model, order=4), times).states, expected) < 8e-6


def test_with_a_bath_the_error_falls_faster_than_the_fifth_power():
    bath, times, errors = sq.Bath.ohmic(0.05, 2), np.linspace(0, 2, 5), []
    H = Z / 2 + sp.cos(t) * X / 2 + sp.DiracDelta(t - 1) * sq.sigma_y
    for g in 1, 0.5:
        coupling = [(g * (X + sp.cos(2 * t) * Z / 2), bath.b + bath.b.dag())]
        model = sq.Model(H, bath, coupling, sq.gibbs(1))
        exact = sq.solve_exact(model, times, tol=2e-5 * g**2)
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
