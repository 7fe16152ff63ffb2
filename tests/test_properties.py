"""What must hold for any model, on models that Hypothesis makes up."""

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.linalg import expm

import symqu as sq
from symqu.equations.binding import bind_generator
from tests import brute
from tests.support import distance, numbers

quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)
FRAMES = st.sampled_from(["gell-mann", "sic"])


def matrices(rows, columns=None):
    """Few distinct entries, so that zeros, degeneracies and product states turn up."""
    entries = st.sampled_from([0, 0, 1, -1, 1j, 0.3, 0.7 - 0.2j])
    return arrays(complex, (rows, columns or rows), elements=entries, fill=st.nothing())


def hermitian(dim):
    return matrices(dim).map(lambda M: (M + M.conj().T) / 2)


@st.composite
def models(draw):
    dim, size = draw(st.integers(2, 3)), draw(st.integers(1, 3))
    root, A, B = draw(matrices(dim * size, 2)), draw(matrices(dim)) / 8, draw(matrices(size))
    assume(root.any())
    state = root @ root.conj().T / np.linalg.norm(root) ** 2
    coupling = [(A, B), (A.conj().T, B.conj().T)]
    return brute.Plain(draw(hermitian(dim)), draw(hermitian(size)), coupling, state)


@quick
@given(models(), FRAMES)
def test_the_decomposition_rebuilds_the_state_from_states(plain, frame):
    rebuilt = 0
    for term in sq.decompose(sq.Model(*plain.arguments), frame):
        rho = numbers(term.env_state)
        assert term.weight > 0
        assert_allclose(rho, rho.conj().T, atol=1e-12)
        assert_allclose(np.trace(rho), 1, atol=1e-12)
        assert np.linalg.eigvalsh(rho)[0] > -1e-12
        rebuilt += float(term.weight) * np.kron(numbers(term.Q), rho)
    assert_allclose(rebuilt, plain.state, atol=1e-12)


@quick
@given(models(), st.sampled_from(["apo", "exact", "fixed-correlations"]))
def test_generators_preserve_trace_and_hermiticity(plain, method):
    d, dynamics = len(plain.H_S), sq.derive(sq.Model(*plain.arguments), method)
    X = brute.random_hermitian(np.random.default_rng(0), d)
    for generator in dynamics.generators[:3]:
        (L,) = bind_generator(generator, {}).table([0.4]).superoperator()
        image = (L @ X.T.ravel()).reshape(d, d)
        assert_allclose([np.trace(image), *(image - image.conj().T).flat], 0, atol=1e-12)


@pytest.mark.usefixtures("integrating")
@quick
@given(models(), FRAMES, st.data())
def test_exact_results_depend_on_neither_frame_nor_basis(plain, frame, data):
    U, V = (expm(1j * data.draw(hermitian(len(H)))) for H in (plain.H_S, plain.H_E))

    def turned(W, M):
        return W @ M @ W.conj().T

    coupling = [(turned(U, A), turned(V, B)) for A, B in plain.coupling]
    state = turned(np.kron(U, V), plain.state)
    model = sq.Model(turned(U, plain.H_S), turned(V, plain.H_E), coupling, state)
    result = sq.solve(sq.derive(model, "exact", frame=frame), [0.5])
    assert distance(result, turned(U, plain.evolve([0.5]))) < 1e-9
