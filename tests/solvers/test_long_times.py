"""Steady states, and intervals of very many oscillations."""

import numpy as np
import pytest
from scipy.linalg import expm

import symqu as sq
from symqu.equations.binding import bind
from symqu.solvers.master_equation import evolve

X, Z, DOWN = (np.array(x, complex) for x in (sq.sigma_x, sq.sigma_z, sq.sigma_minus))
UP, ONE = np.diag([1.0, 0]), np.eye(2)


def by_hand(H, jumps, **options):
    start = np.diag(np.eye(len(H))[0])
    return sq.Dynamics([(1, start, sq.Generator(H, jumps))], **options)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("rate", [1, 1e-8])
def test_a_driven_atom_settles_as_the_bloch_equations_say(unit, rate):
    state = sq.steady_state(by_hand(unit * (0.3 * Z + 0.4 * X), [(unit * rate, DOWN)]))
    assert state[0, 0] == pytest.approx(0.16 / (0.36 + rate**2 / 4 + 0.32), rel=1e-12)


def test_a_conserved_quantity_is_told_from_a_slow_rate_in_any_basis():
    V = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    first, second = (V @ np.kron(*x) @ V.T for x in ((DOWN, ONE), (ONE, DOWN)))
    H = first.T @ first + second.T @ second
    with pytest.raises(sq.InputError, match="several stationary states"):
        sq.steady_state(by_hand(H, [(1e-8, first + second)]))
    state = sq.steady_state(by_hand(H, [(1e-8, first + second), (1e-12, first)]))
    assert np.abs(state - np.outer(V[:, 3], V[:, 3])).max() < 1e-10


def test_terms_settle_each_by_its_own_generator():
    cold, hot = sq.Generator(Z, [(1, DOWN)]), sq.Generator(Z, [(1, DOWN), (1, DOWN.T)])
    dynamics = sq.Dynamics([(0.25, UP, cold), (0.75, UP, hot), (0.2, X, hot)], H_S=Z)
    assert np.abs(sq.steady_state(dynamics) - np.diag([0.375, 0.625])).max() < 1e-14


@pytest.mark.parametrize(
    ("dynamics", "answer"),
    [
        (lambda: by_hand(Z, []), "several"),
        (lambda: by_hand(Z, [(1, Z)]), "several"),
        (lambda: by_hand(X, [(1, DOWN)], H_S=Z), "no stationary state.*turns for ever"),
        (lambda: by_hand(Z, [(-1, DOWN)]), "no stationary state.*grow"),
        (lambda: by_hand(Z, [(1, DOWN), (-1, DOWN.T)]), "no stationary state.*drift"),
        (lambda: by_hand(Z, [(1, DOWN), (-0.25, Z)]), "no stationary state.*oscillates"),
        (lambda: by_hand(Z, [(sq.t, DOWN)]), 'depends on time.*"redfield"'),
    ],
)
def test_no_single_stationary_state_is_said_to_be_none(dynamics, answer):
    with pytest.raises(sq.InputError, match=answer):
        sq.steady_state(dynamics())


def test_an_oscillator_of_64_levels_with_a_tiny_rate():
    a, rate = np.diag(np.sqrt(np.arange(1, 64)), 1), 1e-8
    dynamics = by_hand(np.diag(np.arange(64.0)), [(2 * rate, a), (rate, a.T)])
    assert np.abs(sq.steady_state(dynamics) - np.diag(0.5 ** np.arange(1, 65))).max() < 1e-12
    run = sq.solve(dynamics, [0, 0.3 / rate, 1 / rate])
    assert run.expect(a.T @ a) == pytest.approx(1 - np.exp(-rate * run.times), abs=1e-10)


def test_a_dense_constant_generator_is_followed_for_very_long():
    H, L = np.random.default_rng(1).normal(size=(2, 10, 10, 2)) @ [1, 1j]
    dynamics, times = by_hand(H + H.conj().T, [(1e-6, L)]), [0.3, 7e3, 1e5]
    generator = bind(dynamics, times).terms[0].generator.table(np.zeros(1)).superoperator()[0]
    run = sq.solve(dynamics, times)
    expected = [expm(generator * time)[:, 0].reshape(10, 10).T for time in times]
    assert np.abs(run.states - expected).max() < run.accuracy < 1e-8


def test_second_order_goes_on_with_its_limit_once_the_memory_is_gone():
    bath = sq.Bath.lorentzian(1e-3, 1, 2, extended=True)
    coupling, state = [(Z, bath.b + bath.b.dag())], sq.tensor(UP, bath.fock(0).proj())
    dynamics = sq.derive(sq.Model(0.3 * Z + 0.4 * X, bath, coupling, state))
    times = np.array([0, 3, 100, 510])
    run = sq.solve(dynamics, times, picture="interaction")
    stepped = evolve(bind(dynamics, times).terms[0].generator, UP + 0j, times)[0]
    assert np.abs(run.states - stepped).max() < run.accuracy < 1e-7
    # So far that no integration would be allowed, it has reached the limit's steady state.
    late = sq.solve(dynamics, [3e6]).states[0]
    assert np.abs(late - sq.steady_state(sq.derive(dynamics.model, "redfield"))).max() < 1e-8
