from contextlib import nullcontext
from pickle import dumps, loads

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import symqu as sq
from symqu import examples
from tests import brute
from tests.support import EXCITED, distance

t = sq.t


@pytest.mark.parametrize("dim", [3, 10])
def test_a_driven_system_with_moving_jump_operators(dim):
    rng = np.random.default_rng(dim)
    H, V, rho = (
        brute.random_hermitian(rng, dim),
        np.diag(np.arange(dim)),
        brute.random_state(rng, dim),
    )
    a = brute.lowering(dim)

    def slope(time, vector):
        X, L, now = vector.reshape(dim, dim), a + np.sin(time) * a.T, H + np.cos(time) * V
        decay = L.T @ L
        return (
            -1j * (now @ X - X @ now) + 0.2 * (L @ X @ L.T - (decay @ X + X @ decay) / 2)
        ).ravel()

    expected = solve_ivp(slope, (0, 2), rho.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    generator = sq.Generator(H + sp.cos(t) * V, [(0.2, a + sp.sin(t) * a.T)])
    result = sq.solve(sq.Dynamics([(1, rho, generator)]), [2])
    assert distance(result, expected.reshape(dim, dim)) < 1e-10


def test_a_python_function_as_a_coefficient():
    pulse = sq.function(lambda x: np.pi / 2e-4 * (5 <= x < 5 + 1e-4), breakpoints=[5, 5 + 1e-4])
    result = sq.solve(sq.Dynamics([(1, EXCITED, sq.Generator(pulse * sq.sigma_x))]), [50])
    assert result.expect(sq.sigma_z) == pytest.approx(-1, abs=1e-9)


def test_the_interaction_picture_leaves_out_the_free_rotation():
    example = examples.load("two-qubits")
    U = np.diag(np.exp([-0.25j, 0.25j]))
    for run, source in ((sq.solve, sq.derive(example.model)), (sq.solve_exact, example.model)):
        plain, turning = (
            run(source, [0.5], params=example.params, picture=picture).states
            for picture in ("schrodinger", "interaction")
        )
        assert_allclose(plain, U @ turning @ U.conj().T, atol=1e-12)
        with pytest.raises(sq.InputError, match="picture must be"):
            run(source, [0.5], params=example.params, picture="heisenberg")


def test_derived_equations_start_at_zero_whatever_tlist_does():
    example = examples.load("jaynes-cummings")
    dynamics = sq.derive(example.model)
    whole, late = (sq.solve(dynamics, x, params=example.params) for x in ([0, 1, 2, 3], [2, 3]))
    assert distance(whole.states[2:], late) < 1e-11


@pytest.mark.parametrize("strength", [1, 8, 30])
def test_errors_that_negative_rates_magnify_are_owned_up_to(strength):
    """The population falls to e^(−2·strength) and comes back to 1."""
    dynamics = sq.Dynamics(
        [(1, EXCITED, sq.Generator(jumps=[(strength * sp.sin(t), sq.sigma_minus)]))]
    )
    with pytest.warns(sq.SymquWarning, match="may be off") if strength > 10 else nullcontext():
        result = sq.solve(dynamics, [2 * np.pi])
    assert abs(result.states[0, 0, 0] - 1) < result.accuracy


def test_a_sweep_lambdifies_once(monkeypatch):
    example = examples.load("jaynes-cummings")
    dynamics = sq.derive(example.model)
    first = sq.solve(dynamics, [1], params=example.params)
    monkeypatch.setattr(sp, "lambdify", None)
    assert distance(first, sq.solve(dynamics, [1], params=example.params | {"g": 0.2})) > 0.01


@pytest.mark.parametrize("name", ["jaynes-cummings-continuum", "spin-boson"])
def test_equations_can_be_sent_to_another_process(name):
    example = examples.load(name)
    dynamics = sq.derive(example.model, getattr(example, "derivation", "apo"))
    mixes = pytest.warns(sq.SymquWarning, match="adapted") if "continuum" in name else nullcontext()
    with mixes:
        first, second = (
            sq.solve(x, [1], params=example.params) for x in (dynamics, loads(dumps(dynamics)))
        )
    assert distance(first, second) == 0


def test_a_product_state_has_one_generator():
    plain, rng = brute.random_model(0, 3, 2), np.random.default_rng(0)
    state = np.kron(brute.random_state(rng, 3), brute.random_state(rng, 2))
    assert len(sq.derive(sq.Model(*plain.arguments[:3], state)).generators) == 1


def test_work_past_the_limits_is_refused_with_an_estimate():
    driven = sq.Dynamics([(1, EXCITED, sq.Generator(3e10 * sq.sigma_x, [(t, sq.sigma_z)]))])
    with pytest.raises(sq.LimitError, match=r"3e\+10.*units of tlist"):
        sq.solve(driven, [1])
    large = sq.Dynamics([(1, np.eye(200)[0], sq.Generator(np.eye(200)))])
    with pytest.raises(sq.LimitError, match=r"64\.0 GB"):
        sq.solve(large, np.linspace(0, 1, 100_000))


def test_evaluate_takes_matrices_and_spare_parameters():
    w = sp.Symbol("w")
    values = sq.evaluate(sp.Matrix([[1, sp.sin(w * t) / w]]), [0, 2], params={w: 0, "unused": 1})
    assert_allclose(values, [[[1, 0]], [[1, 2]]], atol=1e-14)
    with pytest.raises(sq.InputError, match="Missing a value for w"):
        sq.evaluate(w * t, [1])


@pytest.mark.parametrize(
    ("rate", "end"), [(-1, 14), (-1 - sq.t / 10**9, 20)], ids=["exponentiated", "integrated"]
)
def test_the_accuracy_covers_growth_that_rounding_alone_has_seeded(rate, end):
    """The state commutes with everything, so it stays, while any error beside it grows."""
    axis = np.array([[0.6, 0.8], [0.8, -0.6]])
    rho = (np.eye(2) + 0.3 * axis) / 2
    dynamics = sq.Dynamics([(1, rho, sq.Generator(200 * axis, [(rate, axis)]))])
    with pytest.warns(sq.SymquWarning, match="may be off"):
        result = sq.solve(dynamics, [end])
    assert 1e-5 < np.abs(result.states[0] - rho).max() < result.accuracy


def test_an_overflow_is_an_error():
    with pytest.raises(sq.LimitError, match="blows up"):
        sq.solve(sq.Dynamics([(1, [1, 0], sq.Generator(jumps=[(-1, sq.sigma_minus)]))]), [1000])
