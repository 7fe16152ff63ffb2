"""What all four methods on these kernels have to do."""

import pickle
import warnings

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from tests.unravelings.bias import Study, default_tolerance, driven_qubit, qutrit
from tests.unravelings.checks import (
    STREAM,
    TILTED,
    assert_agrees,
    equation,
    oscillator,
    sampler,
    unravel,
)

t = sq.t
ANY_RATES = ("signed", "doubled")
TIMES = np.linspace(0, 3, 4)


@pytest.fixture(params=["mcwf", "signed", "qsd", "doubled"])
def method(request):
    return request.param


def solution(dynamics, times, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The solution leaves the state space")
        return sq.solve(dynamics, times, **options).states


def check(dynamics, times, method, error=0.005, ntraj=40_000, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*leaves the state space")
        run = unravel(dynamics, times, method, ntraj, **options)
    assert_agrees(run, solution(dynamics, times, **options), error)


def driven(method):
    return sq.Dynamics([(1, TILTED, driven_qubit(method in ANY_RATES))])


def test_driven_qubit(method):
    check(driven(method), np.arange(6.0), method, ntraj=100_000)


def test_a_rate_wrong_by_a_tenth_would_fail(method):
    run = unravel(equation([1, 0], jumps=[(1, sq.sigma_minus)]), TIMES, method)
    states = {
        rate: np.array([np.diag([p, 1 - p]) for p in np.exp(-rate * TIMES)]) for rate in (1, 1.1)
    }
    assert_agrees(run, states[1])
    with pytest.raises(AssertionError):
        assert_agrees(run, states[1.1])


def test_qutrit_with_moving_operators_and_a_full_kossakowski_matrix(method):
    dynamics = sq.Dynamics([(1, [0.6, 0.48j, 0.64], qutrit(method in ANY_RATES))])
    check(dynamics, TIMES, method, ntraj=100_000)


def test_correlated_model(method):
    example = examples.load("two-qubits" if method in ANY_RATES else "dephasing")
    dynamics = sq.derive(example.model, getattr(example, "derivation", "apo"))
    times = [0.2, 0.5] if method in ANY_RATES else [0.7, 1.4]
    check(dynamics, times, method, error=0.01, ntraj=200_000, params=example.params)


@pytest.mark.parametrize("d", [5, 18])
def test_sparse_operators_in_dimensions_that_need_padding(method, d):
    check(oscillator(d, method in ANY_RATES), [0.3, 1], method, error=0.01, ntraj=10_000)


def test_dense_operators(method):
    H, L, M = np.random.default_rng(0).normal(size=(3, 7, 7, 2)) @ [1, 1j]
    jumps = [(0.1, L), (-0.01 if method in ANY_RATES else 0.01, M)]
    check(equation(np.eye(7)[0], H + H.conj().T, jumps), [0.2, 1], method, ntraj=20_000)


def test_si_units_give_the_same_trajectories(method):
    def states(w):
        rate = w * (sp.cos(w * t) + (0.8 if method in ANY_RATES else 1))
        dynamics = equation(TILTED, w * sq.sigma_x, [(rate, sq.sigma_minus)])
        return sampler(method, dynamics, TIMES / w).run(TILTED, 100, STREAM).sums

    assert np.abs(states(2.0**35) - states(1.0)).max() < 1e-7


def test_dark_states_and_idle_channels_stay_exact(method):
    jumps = [(1 + sp.sin(t), sq.sigma_minus), (0, sq.sigma_x), (1, 0 * sq.sigma_x)]
    dark = sampler(method, equation([0, 1], 5 * sq.sigma_z, jumps), [0, 0, 1, 1, 30])
    batch = dark.run(np.array([0, 1 + 0j]), 1001, STREAM)
    assert np.abs(batch.sums / 1001 - np.diag([0, 1])).max() < 1e-13
    assert batch.jumped is None or not batch.jumped.any()


def test_time_zero_alone(method):
    batch = sampler(method, driven(method), [0]).run(TILTED, 3, STREAM)
    assert batch.sums[0] == pytest.approx(3 * np.outer(TILTED, TILTED.conj()))


def test_paths_and_observables_add_up_to_the_states(method):
    prepared = sampler(method, driven(method), np.arange(6.0))
    plain = prepared.run(TILTED, 21, STREAM)
    kept = pickle.loads(pickle.dumps(prepared)).run(TILTED, 21, STREAM, keep=30)
    assert np.array_equal(kept.sums, plain.sums)
    kets = np.array([path.kets for path in kept.paths])
    bras = np.array([path.kets if path.bras is None else path.bras for path in kept.paths])
    weights = np.array([path.weights for path in kept.paths])
    states = np.einsum("kt,kti,ktj->tij", weights, kets, bras.conj())
    assert (states + states.conj().swapaxes(1, 2)) / 2 == pytest.approx(plain.sums)
    assert np.linalg.norm([kets, bras], axis=-1) == pytest.approx(1)
    if method in ANY_RATES:
        assert plain.weights == pytest.approx(np.sum([np.abs(weights), weights**2], axis=1))
    operators = np.array([[[0, 1j], [0, 0]], [[0, 0], [0, 2]]]) * np.arange(6)[:, None, None, None]
    for observables in (operators, operators[1:2]):
        expected = np.einsum("teij,tji->te", observables, plain.sums)
        assert prepared.run(TILTED, 21, STREAM, observables).sums == pytest.approx(expected)


def test_bias_has_its_order_and_lies_well_under_the_sampling_error(method):
    negative, jumps = method in ANY_RATES, method in ("mcwf", "signed")
    for generator, order in ((driven_qubit(negative), 4 if jumps else 2), (qutrit(negative), 2)):
        study = Study(sq.Dynamics([(1, np.eye(generator.dim)[0], generator)]), TIMES, count=3)
        assert study.order(method, 1e-4, 1e-6 if order == 4 else 1e-5) == pytest.approx(
            order, abs=0.3
        )
        for ntraj in (10**4, 10**8):
            # The standard error of an element is 0.3/√ntraj or more on these equations.
            assert study.bias(method, default_tolerance(ntraj))[0] < 0.07 / np.sqrt(ntraj)


@pytest.mark.parametrize("method", ["mcwf", "qsd"])
def test_a_negative_rate_is_refused(method):
    dynamics = equation([1, 0], jumps=[(sp.cos(t), sq.sigma_minus)])
    with pytest.raises(sq.MethodError, match=r"(?s)term.*t = 1\.5708.*negative.*signed") as caught:
        unravel(dynamics, [0, 2], method)
    assert caught.value.time == pytest.approx(np.pi / 2, abs=1e-5)
    # Nor do the tables clip one that the first check has missed.
    with pytest.raises(sq.MethodError, match="a rate is negative"):
        sampler(method, dynamics, [0, 2])


@pytest.mark.parametrize("method", ANY_RATES)
def test_weights_that_overflow_are_refused(method):
    with pytest.raises(sq.MethodError, match="overflowed"):
        unravel(equation(TILTED, jumps=[(-1, sq.sigma_z)]), [1, 500], method, ntraj=16)


@pytest.mark.parametrize(("general", "plain"), [("signed", "mcwf"), ("doubled", "qsd")])
def test_without_negative_rates_there_are_no_weights(general, plain):
    dynamics = equation(TILTED, sq.sigma_x, [(1, sq.sigma_minus)])
    a, b = (sampler(name, dynamics, TIMES).run(TILTED, 50, STREAM) for name in (general, plain))
    assert a.weights is None
    assert np.array_equal(a.sums, b.sums)
