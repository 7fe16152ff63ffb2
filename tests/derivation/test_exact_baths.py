"""Exact equations with baths, from the maps of the hierarchy."""

import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu import examples
from tests.hierarchy.references import damped_population
from tests.support import EXCITED, GROUND, bloch, distance, exchange

PLUS = (EXCITED + GROUND) / sp.sqrt(2)
PROJECTED = [(0.17214, -0.55961, -0.14743), (-0.32305, 0.09634, 0.00934)]
EXACT = pytest.mark.parametrize("method", ["exact", "fixed-correlations"])


def tunnelling(state, reorganisation=0.1):
    bath = sq.Bath.drude_lorentz(reorganisation, 1)
    H = sq.sigma_x / 2 + sq.sigma_z / 4
    return sq.Model(H, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)


def damped(rate, width, ket=EXCITED):
    bath = sq.Bath.lorentzian(rate, 1, width, extended=True)
    return sq.derive(exchange(bath, sq.tensor(ket, bath.fock(0)), 1), "exact")


@EXACT
def test_the_continuum(method):
    example = examples.load("jaynes-cummings-continuum")
    found = sq.solve(sq.derive(example.model, method), [1, 2], params=example.params)
    assert_allclose(found.expect(sq.sigma_z), [-0.221967, -0.481949], atol=1e-4)
    assert found.accuracy < 2e-4


@EXACT
def test_a_projected_gibbs_state(method):
    dynamics = sq.derive(tunnelling(sq.gibbs(1, [EXCITED * EXCITED.T])), method)
    assert len(dynamics.generators) == 1
    assert_allclose(bloch(sq.solve(dynamics, [2, 5])), PROJECTED, atol=1e-4)


def test_a_gibbs_state_with_symbols_reprepared_afterwards():
    beta, strength = sp.symbols("beta lambda", positive=True)
    dynamics = sq.derive(tunnelling(sq.gibbs(beta), strength), "exact", tol=3e-4)
    dynamics = pickle.loads(pickle.dumps(dynamics.reprepare([EXCITED * EXCITED.T])))
    found = sq.solve(dynamics, [2], params={beta: 1, strength: 0.1})
    assert np.abs(bloch(found) - PROJECTED[:1]).max() < min(2 * found.accuracy, 1e-3)
    assert r"\rho_S" in (text := dynamics.latex())
    assert r"\delta\rho" not in text  # nothing is expanded in the coupling


def test_the_rate_of_the_damped_jaynes_cummings_model():
    times, D = np.linspace(0, 6, 13), np.sqrt(4 - 2 * 0.6 * 2)
    (found,) = set(sq.diagnose(damped(0.6, 2), times).values())
    expected = 2 * 0.6 * 2 / (D / np.tanh(D * times[1:] / 2) + 2)
    assert_allclose(found.rates[1:, -1], expected, atol=2e-4)
    assert found.cp_divisible == [(0, 6)]


@pytest.mark.parametrize("method", ["mcwf", "qsd", "nmqj", "ro", "psi-ro", "signed", "doubled"])
def test_every_method_unravels_an_exact_equation(method):
    times = np.linspace(0, 3, 7)
    run = sq.unravel(damped(0.6, 2, PLUS), times, method=method, ntraj=20_000, seed=1)
    population = damped_population(0.6, 2, times)
    for operator, expected in (
        (sq.sigma_z, population - 1),
        (sq.sigma_x, population**0.5 * np.cos(times)),
    ):
        assert np.all(
            np.abs(run.expect(operator) - expected) <= 4 * run.stderr(operator) + 2 * run.accuracy
        )
    assert run.stderr(sq.sigma_z).max() < 0.005  # a rate wrong by 10% shifts it by 0.04


def test_trajectories_from_a_gibbs_state():
    model, times = tunnelling(sq.gibbs(1, [sq.sigma_x])), np.linspace(0, 2, 5)
    run = sq.unravel(
        sq.derive(model, "exact", tol=3e-4), times, method="signed", ntraj=10**5, seed=1
    )
    assert sq.verify(run, sq.solve_exact(model, times, tol=1e-3), resolution=0.03).passed


def test_solve_passes_the_zero_at_which_trajectories_stop():
    dynamics, times = damped(5, 0.2), np.linspace(0, 6, 13)
    found = sq.solve(dynamics, times)
    assert np.abs(found.states[:, 0, 0] - damped_population(5, 0.2, times)).max() < found.accuracy
    with pytest.raises(sq.SingularGeneratorError) as caught:
        sq.unravel(dynamics, times, method="signed")
    assert caught.value.time == pytest.approx(2 * (np.pi - np.arctan(7)) / 1.4, abs=0.02)


@EXACT
def test_the_formulas_of_dephasing_agree(method):
    bath, times = sq.Bath.ohmic(0.05, 1), np.linspace(0, 3, 4)
    state = sq.gibbs(1, [sp.Matrix([[1, 1], [0, 1]]) / 2])
    model = sq.Model(sq.sigma_z / 2, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    formulas, numbers = (
        sq.solve(sq.derive(model, method, closed_form=form), times) for form in (True, False)
    )
    assert distance(formulas, numbers) < numbers.accuracy < 3e-4


def test_only_exact_equations_take_a_tolerance():
    with pytest.raises(sq.InputError, match="Only exact"):
        sq.derive(tunnelling(sq.gibbs(1)), tol=1e-3)
