"""What the tests of "mcwf", "signed", "qsd" and "doubled" share."""

import numpy as np
import sympy as sp

import symqu as sq
from symqu.unravelings import methods
from symqu.unravelings.method import Settings
from tests.unravelings.bias import numeric

STREAM = np.random.SeedSequence(1).generate_state(4, np.uint64)
TILTED = np.array([0.8, 0.36 + 0.48j])


def equation(ket, *arguments, **options):
    return sq.Dynamics([(1, ket, sq.Generator(*arguments, **options))])


def sampler(method, dynamics, times, tol=1e-4):
    return methods.find(method).prepare(numeric(dynamics), np.array(times, float), Settings(tol))


def unravel(dynamics, times, method, ntraj=40_000, **options):
    return sq.unravel(
        dynamics, times, method=method, ntraj=ntraj, seed=1, progress=False, **options
    )


def assert_agrees(run, states, error=0.005):
    """Within 5 standard errors in every element, none of which may be larger than `error`.

    An error from 64 batches is passed so far once in 200,000 comparisons. There are thousands.
    """
    d = states.shape[-1]
    for i, j in zip(*np.triu_indices(d), strict=True):
        stderr = run.stderr(sq.ketbra(d, j, i))
        assert stderr.max() < error
        assert (np.abs(run.states[:, i, j] - states[:, i, j]) <= 5 * stderr + 1e-4).all()


def oscillator(d, negative=False):
    """A driven Kerr oscillator that starts in a superposition which reaches the highest level."""
    a = np.diag(np.sqrt(np.arange(1, d)), 1)
    H = sp.Matrix(0.05 * a.T @ a.T @ a @ a) + sp.cos(sq.t) * sp.Matrix(a + a.T)
    ket = (np.eye(d)[1] + 1j * np.eye(d)[-1]) / np.sqrt(2)
    return equation(ket, H, [(0.4, a), (-0.02 if negative else 0.02, a.T)])
