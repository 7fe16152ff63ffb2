"""ρ_S ⊗ ρ_E beside the correlated state."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import symqu as sq
from symqu.equations.definition import define
from tests import brute

UP, PLUS = sq.ket(2, 0), (sp.eye(2) + sq.sigma_x) / 2


@pytest.mark.parametrize("choice", ["marginal", "thermal", "given"])
def test_with_a_finite_environment(choice):
    plain, beta = brute.random_model(3, 2, 3, g=0.6), sp.Symbol("beta", positive=True)
    joint, free = (x / np.trace(x) for x in (expm(-2 * plain.H), expm(-2 * plain.H_E)))
    given = brute.random_state(np.random.default_rng(1), 3)
    argument, beside = {
        "marginal": (None, brute.trace_system(joint, 2)),
        "thermal": ("thermal", free),
        "given": (given, given),
    }[choice]
    model = sq.Model(*plain.arguments[:3], sq.gibbs(beta, params={beta: 2}))
    apart = model.uncorrelated(argument)
    expected = replace(plain, state=np.kron(brute.trace_environment(joint, 2), beside)).evolve([1])
    assert np.allclose(sq.solve_exact(apart, [1]).states, expected, 0, 1e-10)
    assert np.allclose(sq.solve(sq.derive(apart, "exact"), [1]).states, expected, 0, 1e-8)
    assert define(apart).form != define(model).form


def test_with_a_mode_and_symbols():
    mode, angle = sq.Mode(1), sp.Symbol("theta")
    up, down = sq.tensor(UP, mode.fock(0)), sq.tensor([0, 1], mode.fock(2))
    parts = sq.sigma_z / 2, mode, [(sq.sigma_x / 4, mode.b + mode.b.dag())]
    apart = sq.Model(*parts, sp.cos(angle) * up + sp.sin(angle) * down).uncorrelated()
    p = np.cos(0.4) ** 2
    written = sq.tensor(
        np.diag([p, 1 - p]), p * mode.fock(0).proj() + (1 - p) * mode.fock(2).proj()
    )
    expected = sq.solve_exact(sq.Model(*parts, written), [2]).states
    assert np.allclose(sq.solve_exact(apart, [2], params={angle: 0.4}).states, expected, 0, 1e-8)


@pytest.mark.parametrize("H_S", [sq.sigma_z / 2, sq.sigma_x / 2 + sq.sigma_z / 4])
def test_a_gibbs_state_with_a_bath_beside_the_free_thermal_one(H_S):
    bath = sq.Bath.ohmic(0.02, 2, shape="sharp")
    parts = H_S, bath, [(sq.sigma_z, bath.b + bath.b.dag())]
    model, written = (
        sq.Model(*parts, x) for x in (sq.gibbs(1), sq.tensor(PLUS, bath.thermal(T=1)))
    )
    apart = model.uncorrelated("thermal").reprepare([PLUS])
    marginals = model.uncorrelated().reprepare([PLUS])
    found, expected, displaced = (
        sq.solve(sq.derive(x), [2]).states[0] for x in (apart, written, marginals)
    )
    assert np.abs(found - expected).max() < 1e-9
    assert np.abs(displaced - expected).max() > 1e-3


def test_what_is_no_state_of_the_environment_is_refused():
    model = sq.Model(*brute.random_model(3, 2, 2).arguments)
    for given, cause in [
        ("thermal", "Gibbs"),
        (np.eye(2), "trace"),
        (np.diag([2, -1]), "negative|positive"),
    ]:
        with pytest.raises(sq.InputError, match=cause):
            model.uncorrelated(given)
