from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.linalg import expm

import symqu as sq
from symqu import examples
from tests import brute
from tests.support import EXCITED, GROUND, PAULI, act, distance, entangled, exchange, numbers


def plain_dephasing():
    example = examples.load("dephasing")
    ladder = np.diag([1.0, 2, 3, 4])
    hops = [np.diag(np.eye(3)[k], 1) / 2 for k in range(3)]
    coupling = [(np.diag(np.eye(4)[k]), hop + hop.T) for k, hop in enumerate(hops)]
    ket = np.eye(4).ravel() / 2
    return example, brute.Plain(ladder, ladder, coupling, np.outer(ket, ket))


@pytest.mark.parametrize("kind", ["random", "dephasing"])
def test_the_pieces_are_what_they_are_defined_to_be(kind):
    example, plain = plain_dephasing()
    model, params = example.model, example.params
    if kind == "random":
        plain, params = brute.random_model(1, 3, 2, 0.5), None
        model = sq.Model(*plain.arguments)
    d, times = model.dim, [0.8 - 1e-5, 0.8, 0.8 + 1e-5]
    pieces = sq.fixed_correlations(model, times, params=params)
    rho_S, rho_E = brute.trace_environment(plain.state, d), brute.trace_system(plain.state, d)
    X, U = brute.random_matrix(np.random.default_rng(0), d), expm(0.8j * plain.H_S)

    def evolved(joint):
        return U @ replace(plain, state=joint).evolve([0.8])[0] @ U.conj().T

    assert_allclose(
        (pieces.maps[1] @ X.T.ravel()).reshape(d, d).T, evolved(np.kron(X, rho_E)), atol=1e-11
    )
    assert_allclose(
        pieces.inhomogeneity[1], evolved(plain.state - np.kron(rho_S, rho_E)), atol=1e-11
    )
    L = (pieces.maps[2] - pieces.maps[0]) / 2e-5 @ np.linalg.inv(pieces.maps[1])
    slope = (pieces.inhomogeneity[2] - pieces.inhomogeneity[0]) / 2e-5
    correction = slope - (L @ pieces.inhomogeneity[1].T.ravel()).reshape(d, d).T
    assert_allclose(pieces.correction[1], correction, atol=1e-8)
    rates, jumps = (part[1] for part in pieces.lindblad_form())
    dissipator = sq.Generator(jumps=list(zip(rates, jumps, strict=True)))
    assert_allclose(act(dissipator, X, 0), correction * np.trace(X), atol=1e-7)
    assert_allclose([rates.sum(), *np.einsum("aii->a", jumps)], 0, atol=1e-12)
    if kind == "dephasing":
        (generator,) = sq.derive(model, "fixed-correlations").generators
        for name in ("inhomogeneity", "correction"):
            formula = sq.evaluate(getattr(generator, name), times, params=params)
            assert_allclose(formula, getattr(pieces, name), atol=1e-12)


def test_the_dephasing_example_has_a_negative_rate_from_the_start():
    example, _ = plain_dephasing()
    (generator,) = sq.derive(example.model, "fixed-correlations").generators
    found = sq.diagnose(generator, [0, 0.5], params=example.params)
    assert found.rates[0, 0] < -0.05
    assert found.cp_divisible == found.p_divisible == []


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("share", [0, 0.4, 0.9, 1])
def test_compatible_states_are_those_of_the_proposition(dim, share):
    """Mixing in a share λ of a maximally entangled state leaves the states λ/d + (1 − λ)σ."""
    ket, one, rng = np.eye(dim).ravel(), np.eye(dim), np.random.default_rng(dim)
    state = share * np.outer(ket, ket) / dim + (1 - share) * np.eye(dim**2) / dim**2
    model = sq.Model(one, one, [], state)
    for rank in (1, 1, dim):
        sigma = brute.random_state(rng, dim, rank)
        assert sq.is_compatible(model, share * one / dim + (1 - share) * sigma)
        if share and rank == 1:
            less = share - 1e-4
            assert not sq.is_compatible(model, less * one / dim + (1 - less) * sigma)


def test_one_equation_serves_every_compatible_state(integrating):
    plain, times = brute.random_model(2, 2, 3, 0.5), [0.5, 1]
    plain = replace(plain, state=(plain.state + np.eye(6) / 6) / 2)
    model, change = sq.Model(*plain.arguments), 0.05 * numbers(sq.sigma_y)
    rho = numbers(model.reduced_state) + change
    assert sq.is_compatible(model, rho)
    (generator,) = sq.derive(model, "fixed-correlations").generators
    result = sq.solve(sq.Dynamics([(1, rho, generator)], H_S=model.H_S), times)
    joint = plain.state + np.kron(change, brute.trace_system(plain.state, 2))
    assert distance(result, replace(plain, state=joint).evolve(times)) < 1e-10


def test_both_partial_traces_of_the_correlations_must_vanish():
    model = sq.Model(sq.sigma_z, sq.sigma_z, [], sp.Matrix([1, 0, 0, 1]) / sp.sqrt(2))
    rho_E, chi = model.environment_state, model.correlations
    assert 4 * chi == sum((sq.tensor(sigma, sigma.T) for sigma in PAULI), sp.zeros(4))
    assert sq.is_compatible((rho_E, chi), sp.eye(2) / 2)
    assert not sq.is_compatible((rho_E, chi), EXCITED)
    for traceless in (sq.tensor(sq.sigma_z, sp.eye(2)), sq.tensor(sp.eye(2), sq.sigma_z)):
        with pytest.raises(sq.InputError, match="Both partial traces must vanish"):
            sq.is_compatible((rho_E, traceless / 10), sp.eye(2) / 2)


def test_compatibility_with_a_mode():
    mode = sq.Mode(1)
    model = exchange(mode, entangled(mode.fock(1), mode.fock(0)), 1)
    assert sq.is_compatible(model, sp.eye(2) / 2)
    assert not sq.is_compatible(model, np.diag([0.51, 0.49]))
    assert sq.is_compatible(exchange(mode, sq.tensor(GROUND, mode.thermal(nbar=1)), 1), EXCITED)


def test_it_cannot_be_reprepared():
    model = sq.Model(*brute.random_model(1, 2, 2).arguments)
    with pytest.raises(sq.InputError, match="changes χ"):
        sq.derive(model, "fixed-correlations").reprepare([sq.sigma_x])
