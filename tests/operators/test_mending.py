"""Input from single precision or from an integrator is accepted, with its defect named."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import symqu as sq
from tests import brute
from tests.support import distance

TIMES = [0.3, 1]
PLAIN = brute.random_model(3, 2, 3, 0.3)
rng = np.random.default_rng(1)
TURNS = {dim: expm(1j * brute.random_hermitian(rng, dim)) for dim in (2, 3, 6)}


def single(matrix):
    """After a round trip through another basis in single precision."""
    U = TURNS[len(matrix)].astype(np.complex64)
    return U @ (U.conj().T @ np.asarray(matrix, np.complex64) @ U) @ U.conj().T


def with_spectrum(*values):
    U = TURNS[len(values)]
    return (U * values) @ U.conj().T


def agree(model, expected, tolerance=1e-5):
    dynamics = sq.derive(model, "exact")
    solution = sq.solve(dynamics, TIMES)
    assert distance(solution, expected) < tolerance
    assert distance(solution, sq.solve_exact(model, TIMES)) < 1e-8
    assert sq.verify(
        sq.unravel(dynamics, TIMES, method="signed", ntraj=10**5, seed=1), solution
    ).passed


def test_a_state_with_a_slightly_negative_eigenvalue():
    plain = replace(PLAIN, state=with_spectrum(0.7, 0.3 + 1e-6, 0, 0, 0, -1e-6))
    with pytest.warns(sq.SymquWarning, match="negative eigenvalue -1e-06.*set to zero"):
        model = sq.Model(*plain.arguments)
    agree(model, plain.evolve(TIMES))


def test_such_a_state_beside_a_mode():
    mode = sq.Mode(1)

    def model(rho):
        coupling = [(sq.sigma_z / 5, mode.b + mode.b.dag())]
        return sq.Model(sq.sigma_z, mode, coupling, sq.tensor(rho, mode.fock(0)))

    with pytest.warns(sq.SymquWarning, match="negative eigenvalue -1e-06"):
        mended = model(with_spectrum(1 + 1e-6, -1e-6))
    agree(mended, sq.solve_exact(model(with_spectrum(1, 0)), TIMES), 1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_a_whole_model_in_single_precision(unit, dtype):
    plain = replace(PLAIN, state=with_spectrum(1, 0, 0, 0, 0, 0))
    H_S, H_E, coupling, state = plain.arguments
    scale = unit if dtype is np.complex64 else min(unit, 1)
    H_S, H_E = (single(scale * H).astype(dtype) for H in (H_S, H_E))
    coupling = [(single(scale * A).astype(dtype), single(B).astype(dtype)) for A, B in coupling]
    with pytest.warns(sq.SymquWarning) as caught:
        model = sq.Model(H_S, H_E, coupling, single(state).astype(dtype))
    assert any("H_S differs from its adjoint by" in str(x.message) for x in caught)
    times = np.array(TIMES) / scale
    for result in (sq.solve(sq.derive(model, "exact"), times), sq.solve_exact(model, times)):
        assert distance(result, plain.evolve(TIMES)) < 1e-5


def test_a_ket_kraus_operators_and_a_frame_in_single_precision():
    ket, kraus = TURNS[6][:, 0], [TURNS[2] @ np.diag([1, 0.5])]
    expected = replace(PLAIN, state=np.outer(ket, ket.conj())).reprepared(kraus).evolve(TIMES)
    with pytest.warns(sq.SymquWarning, match="normalised"):
        model = sq.Model(*PLAIN.arguments[:3], ket.astype(np.complex64))
    rounded = [K.astype(np.complex64) for K in kraus]
    agree(model.reprepare(rounded), expected)
    sic = sq.decompose(model, "sic").frame
    for side, name in ((sic.Q, "elements"), (sic.P, "dual")):
        with pytest.warns(sq.SymquWarning):
            frame = sq.Frame(**{name: [single(np.array(X, complex)) for X in side]})
        dynamics = sq.derive(model, "exact", frame=frame).reprepare(rounded)
        assert distance(sq.solve(dynamics, TIMES), expected) < 1e-5


def test_an_equation_written_in_single_precision():
    H, K, rho = with_spectrum(1, -0.3), with_spectrum(0.5, 0), with_spectrum(1 + 1e-6, -1e-6)

    def written(read):
        basis = [sq.sigma_minus, sq.sigma_z]
        return sq.Dynamics(
            [(1, read(rho), sq.Generator(read(H), kossakowski=read(K), basis=basis))]
        )

    with pytest.warns(sq.SymquWarning, match="Hermitian part"):
        dynamics = written(single)
    solution = sq.solve(written(np.array), TIMES)
    assert distance(sq.solve(dynamics, TIMES), solution) < 1e-5
    assert sq.verify(sq.unravel(dynamics, TIMES, method="signed", seed=1), solution).passed


def test_symbols_times_matrices_in_single_precision():
    A, B, g = with_spectrum(1, -0.3), with_spectrum(0.2, 0.9).T, sp.Symbol("g")

    def solution(read):
        generator = sq.Generator(g * read(A) + sp.cos(sq.t) * sp.Matrix(read(B)))
        return sq.solve(sq.Dynamics([(1, [1, 0], generator)]), TIMES, params={g: 2})

    with pytest.warns(sq.SymquWarning, match="Hermitian part"):
        mended = solution(single)
    assert distance(mended, solution(lambda X: (X + X.conj().T) / 2)) < 1e-5


def test_a_basis_in_single_precision():
    U = TURNS[2]
    decay = sq.Generator(jumps=[(1, U @ [[0, 0], [1, 0]] @ U.conj().T)])
    dynamics = sq.Dynamics([(1, U[:, 0], decay)])
    with pytest.warns(sq.SymquWarning, match="overlaps in basis are off by"):
        run = sq.unravel(dynamics, TIMES, method="psi-ro", basis=U.astype(np.complex64), seed=1)
    assert sq.verify(run, sq.solve(dynamics, TIMES)).passed


def test_a_real_defect_is_refused_however_large_the_rest():
    with pytest.raises(sq.InputError, match="not Hermitian"):
        sq.Generator(np.array([[1e9, 100.1], [0, -1e9]]))
    with pytest.raises(sq.InputError, match=r"negative eigenvalue -0\.001"):
        sq.factorise(with_spectrum(1.001, -0.001))


HIDDEN = np.ma.array([[1.0, 0], [0, 7]], mask=[[0, 0], [0, 1]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: sq.Generator(HIDDEN),
        lambda: sq.Generator(list(HIDDEN)),
        lambda: sq.Generator([[0j, 0], [0, np.ma.masked]]),
        lambda: sq.Generator(jumps=[(HIDDEN[1, 1], sq.sigma_z)]),
        lambda: sq.evaluate(sq.t, HIDDEN[1]),
        lambda: sq.evaluate(sq.function(lambda t: np.ma.sqrt(1 - t)), [2]),
        lambda: sq.evaluate(sp.Symbol("a"), [1], params={"a": HIDDEN[1, 1]}),
    ],
)
def test_what_lies_under_a_mask_is_never_read(call):
    with pytest.raises(sq.InputError, match="masked"):
        call()
