"""Small equations that the tests of results and of the driver share."""

import numpy as np
import sympy as sp

import symqu as sq

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LOWER = np.array([[0, 0], [1, 0]])
EXCITED = np.diag([1, 0])
TIMES = np.linspace(0, 2, 11)


def decay(rate=1, start=(1, 0)):
    return sq.Dynamics([(1, np.array(start), sq.Generator(jumps=[(rate, LOWER)]))])


def driven():
    return sq.Dynamics([(1, [1, 0], sq.Generator(H=X, jumps=[(1, LOWER)]))], H_S=1.5 * Z)


def reviving(strength=0.3):
    """A rate that turns negative at t = π/2, with the excited share exp(−strength·sin t)."""
    return decay(strength * sp.cos(sq.t))


def correlated():
    """A state in the qubit frame. The terms 0, 1 and 2 share a generator."""
    shared = sq.Generator(H=X / 2, jumps=[(0.6, LOWER)])
    own = sq.Generator(H=X / 2, jumps=[(0.5 + sp.sin(sq.t) / 10, LOWER)])
    terms = [
        (1.0, (np.eye(2) - X - Y - Z) / 2, shared),
        (1.3, X / 2, shared),
        (0.9, Y / 2, shared),
        (1.2, Z / 2, own),
    ]
    return sq.Dynamics(terms, H_S=Z)


def assert_agrees(run, operator, truth, sigmas=4.5):
    error = np.abs(run.expect(operator) - truth)
    np.testing.assert_array_less(error, sigmas * run.stderr(operator) + 2 * run.accuracy + 1e-12)


def assert_same_bits(a, b):
    assert a.ntraj == b.ntraj
    np.testing.assert_array_equal(a.states, b.states)
    np.testing.assert_array_equal(a.stderr(X + Z), b.stderr(X + Z))
