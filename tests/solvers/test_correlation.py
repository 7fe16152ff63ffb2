"""Two-time correlation functions against brute force, closed forms and reference values."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import symqu as sq
from tests import brute

TIMES = np.array([0, 0.7, 2.0])
UP, DOWN = sq.ketbra(2, 0, 0), sq.ketbra(2, 1, 1)


def by_brute_force(plain, A, B, times=TIMES):
    operated = replace(plain, state=np.kron(B, np.eye(len(plain.H_E))) @ plain.state)
    return np.einsum("ij,tji->t", np.array(A, complex), operated.evolve(times))


def operators(dim):
    rng = np.random.default_rng(5)
    return brute.random_matrix(rng, dim), brute.random_matrix(rng, dim)


def tunnelling(strength):
    bath = sq.Bath.drude_lorentz(strength, 1)
    coupling = [(sq.sigma_z, bath.b + bath.b.dag())]
    return sq.Model(sq.sigma_x / 2 + sq.sigma_z / 4, bath, coupling, sq.gibbs(1))


@pytest.mark.parametrize("frame", ["model", "sic", "adapted"])
def test_a_finite_environment_also_after_a_repreparation(frame):
    plain, (A, B), kraus = brute.random_model(1, 2, 3), operators(2), [np.array([[0, 1], [0, 0]])]
    source = sq.Model(*plain.arguments)
    if frame != "model":
        source = sq.derive(source, "exact", frame=frame, closed_form=False)
    for own, reference in (source, plain), (source.reprepare(kraus), plain.reprepared(kraus)):
        found = sq.correlation(own, A, B, TIMES)
        assert found == pytest.approx(by_brute_force(reference, A, B), abs=1e-8)


def test_the_gibbs_state_of_a_mode():
    mode, b, (A, B) = sq.Mode(1.5), brute.lowering(20), operators(2)
    H_S, X = np.diag([0.5, -0.5]), np.array([[0, 0.3], [0.3, 0]])
    plain = brute.Plain(H_S, 1.5 * b.T @ b, [(X, b + b.T)], None)
    plain = replace(plain, state=expm(-3 * plain.H) / np.trace(expm(-3 * plain.H)))
    model = sq.Model(H_S, mode, [(X, mode.b + mode.b.dag())], sq.gibbs(3))
    assert sq.correlation(model, A, B, TIMES) == pytest.approx(by_brute_force(plain, A, B), 1e-7)


def test_the_cross_terms_of_coherent_states_count_in_the_adapted_frame():
    mode, (A, B) = sq.Mode(1), operators(2)
    kets = [sq.tensor(sq.ket(2, k), mode.coherent(x)) for k, x in enumerate([0.5, -0.5])]
    coupling = [(sq.sigma_z / 4, mode.b + mode.b.dag())]
    model = sq.Model(sq.sigma_z / 2, mode, coupling, (kets[0] + kets[1]) / sp.sqrt(2))
    found = sq.correlation(sq.derive(model, "exact", frame="adapted"), A, B, TIMES)
    assert found == pytest.approx(sq.correlation(model, A, B, TIMES), abs=1e-7)


def test_the_spin_boson_model_in_equilibrium():
    found = sq.correlation(tunnelling(0.1), sq.sigma_z, sq.sigma_z, [2, 5])
    assert found == pytest.approx([-0.05731 - 0.21280j, 0.23386 + 0.03885j], abs=1e-4)


def test_second_order_errs_as_the_square_of_the_reorganisation_energy():
    errors = []
    for model in map(tunnelling, [0.01, 0.005]):
        sources = model, sq.derive(model, closed_form=False)
        exact, second = (sq.correlation(x, sq.sigma_z, sq.sigma_z, [2]) for x in sources)
        errors.append(np.abs(exact - second).max())
    assert 3.3 < errors[0] / errors[1] < 4.7


def dimer(gap, prepare=None):
    """Two excited levels, and a ground state beneath them."""
    bath = sq.Bath.drude_lorentz(0.02, 1)
    H = np.array([[0.5, 0.4, 0], [0.4, 0, 0], [0, 0, -gap]])
    coupling = [(np.diag([1, 0, 0]), bath.b + bath.b.dag())]
    return sq.Model(H, bath, coupling, sq.gibbs(1, prepare=prepare))


def test_an_outcome_across_an_optical_gap_whose_chance_underflows():
    model, dipole = dimer(1e5, [np.diag([1, 1, 0])]), np.outer([0, 0, 1], [1, 0.5, 0])
    # Across a small gap the outcome is common, and the dipole picks it from the whole state.
    chance = sq.solve_exact(dimer(0.5), [0]).expect(np.diag([1, 1, 0]))
    slow = sq.correlation(dimer(0.5), dipole.T, dipole, [0, 1]) / chance
    slow *= np.exp([0, 1j * (1e5 - 0.5)])
    for source in model, sq.derive(model, closed_form=False), sq.derive(model, order=4):
        assert sq.correlation(source, dipole.T, dipole, [0, 1]) == pytest.approx(slow, abs=5e-4)
    assert sq.correlation(model, dipole, dipole.T, [1]) == 0


def test_a_pulse_comes_after_the_first_operator():
    bath = sq.Bath.drude_lorentz(0.01, 1)
    H_S = sq.sigma_z + sp.pi / 2 * sp.DiracDelta(sq.t) * sq.sigma_x
    state = sq.tensor(UP, bath.thermal(T=1))
    model = sq.Model(H_S, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    assert sq.correlation(model, sq.sigma_z, sq.sigma_z, [0, 1]) == pytest.approx([-1, -1], 1e-4)
    assert sq.correlation(model, sq.sigma_z, DOWN, [1]) == 0


def test_the_warnings_of_solve_apply():
    dynamics = sq.Dynamics([(1, UP, sq.Generator(jumps=[(-1, sq.sigma_minus)]))])
    with pytest.warns(sq.SymquWarning, match="leaves the state space"):
        sq.correlation(dynamics, sq.sigma_plus, sq.sigma_minus, TIMES)


def test_what_is_refused():
    model = sq.Model(*brute.random_model(1, 2, 2).arguments)
    fixed = sq.derive(model, "fixed-correlations", closed_form=False)
    for source in fixed, sq.Dynamics([(1, UP, fixed.generators[0])]):
        with pytest.raises(sq.InputError, match="one joint state only"):
            sq.correlation(source, UP, UP, TIMES)
    with pytest.raises(sq.InputError, match="operator B"):
        sq.correlation(model, UP, np.eye(3), TIMES)
    with pytest.raises(sq.InputError, match="Dynamics or a Model"):
        sq.correlation(UP, UP, UP, TIMES)
