import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from symqu.propagation import propagators


def random_matrices(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("d", [1, 2, 5])
def test_exponential_over_many_magnitudes(d):
    a = random_matrices(80, d, d)
    a = (a - a.conj().swapaxes(1, 2) - 0.01 * np.eye(d)) * np.logspace(-12, 2, 80)[:, None, None]
    assert np.abs(propagators.exponential(a) - expm(a)).max() < 1e-12


def test_exponential_keeps_exact_zeros():
    a = np.triu(random_matrices(3, 4, 4)) * 5
    assert not np.tril(propagators.exponential(a), -1).any()


def test_products_of_qubit_matrices_broadcast():
    a, b = random_matrices(70, 1, 2, 2), random_matrices(1, 3, 2, 2)
    assert np.abs(propagators.multiply(a, b) - a @ b).max() < 1e-14


def test_evolve_has_order_four():
    A, B = random_matrices(2, 3, 3) / 2

    def generator(t):
        return A + np.multiply.outer(np.sin(2 * t), B)

    def error(steps):
        edges, U = np.linspace(0, 1, steps + 1), np.eye(3)
        samples = generator(propagators.gauss_times(edges[:-1], edges[1:]))
        for step in propagators.evolve(samples, np.diff(edges)):
            U = step @ U
        return np.abs(U[:, 0] - exact).max()

    start, accuracy = np.eye(3, dtype=complex)[0], {"rtol": 1e-13, "atol": 1e-13}
    exact = solve_ivp(lambda t, x: generator(t) @ x, (0, 1), start, "DOP853", **accuracy).y[:, -1]
    assert error(8) / error(16) == pytest.approx(16, rel=0.05)


def test_traceless_leaves_its_argument_alone():
    H = np.array([[[3.0, 1j], [-1j, 1.0]]])
    assert np.array_equal(propagators.traceless(H), [[[1, 1j], [-1j, -1]]])
    assert H[0, 0, 0] == 3


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_distinct_durations_ignore_only_rounding(unit):
    durations = unit * np.append(np.diff(np.linspace(0, 3, 31)), 0.1 + 1e-10)
    values, which = propagators.distinct(durations, pace=1 / unit, tol=1e-8)
    assert len(values) == 2
    assert values[which] == pytest.approx(durations, rel=1e-13, abs=0)
