"""Exact solutions from displaced baths, and from a Gibbs state without its correlations."""

from functools import reduce

import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import symqu as sq
from tests import brute

w = sp.Symbol("omega", real=True)
TILTED, TIMES = sq.sigma_x / 2 + sq.sigma_z / 4, [0, 1, 2]


def cat(first, second):
    return (sq.tensor([1, 1], *first) + sq.tensor([1, 0], *second)).unit()


def distance(first, second):
    return np.abs(np.array(first) - second).max()


def test_a_superposition_of_displaced_baths_dephases_exactly():
    bath = sq.Bath.ohmic(0.03, 1)
    state = cat([bath.coherent(3 * sp.exp(sp.I * w), w)], [bath.coherent(2 * (w - 1), w)])
    model = sq.Model(sq.sigma_z / 2, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    expected = sq.solve(sq.derive(model, "exact"), TIMES).states
    assert distance(sq.solve_exact(model, TIMES, progress=False).states, expected) < 1e-4


def test_a_superposition_with_tunnelling_follows_discrete_modes():
    """Up to t = 2, Gauss's rule with three modes stands for so narrow a band."""
    bath, alphas = sq.Bath(0.1, support=(0.7, 1.3)), (lambda x: 2j * x, lambda x: 4 * (1 - x) - 1)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    omegas, g = 1 + 0.3 * nodes, np.sqrt(0.03 * weights)
    a, one = brute.lowering(9), np.eye(9)
    b = [reduce(sparse.kron, [a if k == j else one for k in range(3)]) for j in range(3)]
    H = sparse.kronsum(
        sum(x * c.T @ c for x, c in zip(omegas, b, strict=True)), np.array(TILTED, float)
    )
    H += sparse.kron(np.diag([1, -1]), sum(x * (c + c.T) for x, c in zip(g, b, strict=True)))
    kets = ([expm(z * a.T - np.conj(z) * a)[:, 0] for z in f(omegas) * g] for f in alphas)
    ket = sum(reduce(np.kron, [u, *x]) for u, x in zip(([1, 1], [1, 0]), kets, strict=True))
    later = expm_multiply(-1j * H, ket / np.linalg.norm(ket), 0, 2, 3).reshape(3, 2, -1)
    state = cat(*([bath.coherent(f(w), w)] for f in alphas))
    model = sq.Model(TILTED, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    found = sq.solve_exact(model, TIMES, progress=False).states
    assert distance(found, later @ later.conj().swapaxes(1, 2)) < 1e-4


@pytest.mark.parametrize(("beside", "method"), [(None, None), ("thermal", None), (None, "exact")])
def test_a_gibbs_state_without_its_correlations(beside, method):
    """A line this narrow is one mode."""
    bath, b = sq.Bath(40, support=(1.999, 2.001)), brute.lowering(14)
    H_S, sigma_z = np.array(TILTED, complex), np.diag([1, -1])
    plain = brute.Plain(H_S, 2 * b.T @ b, [(0.08**0.5 * sigma_z, b + b.T)], None)
    first, later = [np.array([[1, 0.4], [0, 0.5]])], [np.array([[1, 0.5j], [0.3, 1]])]
    joint = brute.Plain(*plain.arguments[:3], expm(-plain.H)).reprepared(first).state
    outside = expm(-plain.H_E) if beside else brute.trace_system(joint, 2)
    product = np.kron(brute.trace_environment(joint, 2), outside)
    expected = brute.Plain(*plain.arguments[:3], product).reprepared(later).evolve(TIMES)
    model = sq.Model(TILTED, bath, [(sq.sigma_z, bath.b + bath.b.dag())], sq.gibbs(1, first))
    model = model.uncorrelated(beside).reprepare(later)
    if method:
        found = sq.solve(sq.derive(model, method), TIMES)
    else:
        found = sq.solve_exact(model, TIMES, progress=False)
    assert distance(found.states, expected) < 1e-4
