"""`solve` applies the map of an exact equation, and so passes the poles of its generator."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from tests import brute
from tests.support import EXCITED, distance, exchange

PLUS = sp.Matrix([1, 1]) / sp.sqrt(2)
METHODS = pytest.mark.parametrize("method", ["exact", "fixed-correlations"])


@METHODS
def test_a_coherence_crosses_zero_in_a_bath(method):
    bath = sq.Bath.ohmic(0.05, 1, s=sp.S.Half)
    coupling, state = [(sq.sigma_z, bath.b + bath.b.dag())], sq.gibbs(50, prepare=[PLUS * PLUS.T])
    dynamics = sq.derive(sq.Model(sp.zeros(2), bath, coupling, state), method)
    assert_allclose(
        sq.solve(dynamics, [15, 20]).expect(sq.sigma_x), [-0.061953, -0.071035], 0, 1e-6
    )


@METHODS
@pytest.mark.parametrize("closed_form", [True, False])
def test_a_spin_takes_a_coherence_through_zero_in_any_units(method, closed_form):
    g, state = sp.Symbol("g"), sq.tensor(PLUS, sp.eye(2) / 2)
    model = sq.Model(sp.zeros(2), g * sq.sigma_z, [(sq.sigma_z, g * sq.sigma_z / 2)], state)
    dynamics = sq.derive(model, method, closed_form=closed_form)
    phases = np.array([0, np.pi / 2, np.pi / 2, 2, 40, 1e7])
    for rate in (1e-9, 1, 1e12):
        result = sq.solve(dynamics, phases / rate, params={g: rate})
        assert np.abs(result.expect(sq.sigma_x) - np.cos(phases)).max() < 2 * result.accuracy < 1e-6
    for refusing in (sq.unravel, sq.diagnose):
        with pytest.raises(sq.SingularGeneratorError) as caught:
            refusing(dynamics, [2], params={g: 1})
        assert caught.value.time == pytest.approx(np.pi / 2, abs=1e-4)


@METHODS
def test_vacuum_rabi_oscillations_go_on(method):
    mode, times = sq.Mode(1), np.linspace(0, 4 * np.pi, 9)
    model = exchange(mode, sq.tensor(EXCITED, mode.fock(0)), 1, sp.S.Half)
    result = sq.solve(sq.derive(model, method), times)
    assert_allclose(result.expect(sq.sigma_z), np.cos(times), atol=1e-9)


@METHODS
def test_a_strongly_coupled_correlated_qutrit_at_late_times(method):
    plain, times = brute.random_model(5, 3, 4, 2.0), [3, 30, 300]
    result = sq.solve(sq.derive(sq.Model(*plain.arguments), method), times)
    assert distance(result, plain.evolve(times)) < result.accuracy < 1e-7


@pytest.mark.parametrize("closed_form", [True, False])
def test_a_phase_beyond_double_precision_is_reported(closed_form):
    model = sq.Model(sp.zeros(2), sq.sigma_x, [(sq.sigma_z, sq.sigma_z)], sq.tensor(PLUS, EXCITED))
    with pytest.warns(sq.SymquWarning, match="may be off by"):
        sq.solve(sq.derive(model, "exact", closed_form=closed_form), [1e14])
