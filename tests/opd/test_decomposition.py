import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu.facade import inner
from tests import brute
from tests.support import PAULI, distance, numbers


def maximally_entangled(dim):
    return sq.Model(sp.eye(dim), sp.eye(dim), [], sp.eye(dim).reshape(dim**2, 1) / sp.sqrt(dim))


def test_the_qubit_frame():
    terms = sq.decompose(maximally_entangled(2))
    assert [(term.label, term.weight) for term in terms] == [(label, 1) for label in "0xyz"]
    assert (terms[0].mu_plus, terms[0].mu_minus) == ((sp.sqrt(3) + 1) / 2, (sp.sqrt(3) - 1) / 2)
    for term, sigma in zip(terms[1:], PAULI, strict=True):
        assert (term.Q, term.mu_plus, term.mu_minus) == (sigma / 2, sp.S.Half, sp.S.Half)
        assert term.Sigma_minus == (sp.eye(2) - sigma) / 2


def test_environmental_states_come_from_the_trace_over_the_system():
    plain = brute.random_model(0, 2, 3)
    for term, sigma in zip(sq.decompose(sq.Model(*plain.arguments))[1:], PAULI, strict=True):
        assert_allclose(numbers(term.env_state), plain.conditional(np.eye(2) + numbers(sigma)))


def test_the_dual_of_the_d4_frame_is_positive():
    terms = sq.decompose(maximally_entangled(4))
    assert len(terms) == 16
    for term, P in zip(terms, terms.frame.P, strict=True):
        assert term.env_state == P.T / 4
        assert np.linalg.eigvalsh(numbers(P))[0] > -1e-15
    # Without the scaling, 1 + σ would give these two states negative eigenvalues.
    for index, lowest in ((8, -0.0387), (15, -0.0562)):
        Q = numbers(terms[index].Q)
        unscaled = (np.eye(4) + Q * np.sqrt(2) / np.linalg.norm(Q)) / 4
        assert np.linalg.eigvalsh(unscaled)[0] == pytest.approx(lowest, abs=5e-5)


@pytest.mark.parametrize(
    ("dim", "frame"), [(2, None), (3, None), (4, None), (2, "sic"), (3, "sic")]
)
def test_each_operator_splits_into_two_states(dim, frame):
    for term in sq.decompose(maximally_entangled(dim), frame):
        parts = [term.mu_plus, term.Sigma_plus, term.mu_minus, term.Sigma_minus]
        assert any(part.has(sp.Float) for part in parts) == (frame == "sic" and dim > 2)
        plus, minus = numbers(term.Sigma_plus), numbers(term.Sigma_minus)
        rebuilt = complex(term.mu_plus) * plus - complex(term.mu_minus) * minus
        assert_allclose(rebuilt, numbers(term.Q), atol=1e-12)
        assert_allclose(
            [np.trace(plus), np.trace(minus), 1 + np.trace(plus @ minus)], 1, atol=1e-12
        )
        assert min(np.linalg.eigvalsh([plus, minus]).flat) > -1e-12


def test_symbolic_weights_and_terms_that_drop_out():
    theta = sp.Symbol("theta", real=True)
    terms = sq.decompose(sq.Model(sp.eye(2), sp.eye(2), [], [sp.cos(theta), 0, 0, sp.sin(theta)]))
    assert [term.weight for term in terms] == [1, 1, 1, 2 * sp.cos(theta) ** 2]
    assert terms["z"].env_state == sp.diag(1, 0)
    ground = sq.decompose(sq.Model(sp.eye(2), sp.eye(2), [], [0, 0, 1, 0]))
    assert [term.label for term in ground] == ["0", "x", "y"]


@pytest.mark.parametrize(("dim", "cost"), [(2, 4.7), (4, 20.8), (8, 78.8)])
def test_sampling_cost(dim, cost):
    ket = np.eye(dim).ravel() / np.sqrt(dim)
    model = sq.Model(np.eye(dim), np.eye(dim), [], ket)
    assert float(sq.decompose(model).cost) == pytest.approx(cost, abs=0.05)
    assert float(sq.decompose(model, "sic").cost) == pytest.approx(2 * dim - 1)


@pytest.mark.parametrize("dim", range(2, 9))
def test_sic_frames_are_symmetric_and_dual(dim):
    frame = sq.decompose(sq.Model(np.eye(dim), [[0]], [], np.eye(dim) / dim), "sic").frame
    Q, P = inner(frame).numeric
    assert_allclose(np.einsum("aij,bji->ab", P, Q), np.eye(dim**2), atol=1e-12)
    overlaps = dim**2 * np.einsum("aij,bji->ab", P, P)
    assert_allclose(overlaps, (dim * np.eye(dim**2) + 1) / (dim + 1), atol=1e-12)


def test_a_users_frame_gets_its_dual_from_the_inverse_gram_matrix():
    elements = [(sp.eye(2) - sum(PAULI, sp.zeros(2))) / 2, *(sigma / 2 for sigma in PAULI)]
    frame = sq.decompose(maximally_entangled(2), elements).frame
    assert [sp.eye(2), *(sp.eye(2) + sigma for sigma in PAULI)] == frame.P
    assert elements == sq.Frame(dual=frame.P).Q


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (list(PAULI), "not informationally complete.*span 3 dimensions"),
        ([sp.eye(2), *PAULI], "dual is not positive"),
        ([sp.eye(2), *(sp.eye(2) + sigma for sigma in PAULI)], r"try sq\.Frame\(dual="),
        ([sq.sigma_plus, *PAULI], "not Hermitian"),
        ("pauli", '"gell-mann", "sic"'),
    ],
)
def test_a_faulty_frame_is_refused(frame, message):
    with pytest.raises(sq.InputError, match=message):
        sq.decompose(maximally_entangled(2), frame)


class TestRepreparations:
    @pytest.mark.parametrize(("dim", "frame"), [(2, None), (2, "sic"), (3, None)])
    @pytest.mark.parametrize("count", [1, 3])
    @pytest.mark.usefixtures("integrating")
    def test_they_match_the_reprepared_joint_state(self, dim, frame, count):
        plain, rng, times = brute.random_model(7, dim, 2, 0.4), np.random.default_rng(1), [0, 1]
        kraus = [brute.random_matrix(rng, dim) / 4 for _ in range(count)]
        model, expected = sq.Model(*plain.arguments), plain.reprepared(kraus).evolve(times)
        dynamics = sq.derive(model, "exact", frame=frame)
        assert distance(sq.solve(dynamics.reprepare(kraus), times), expected) < 1e-9
        assert distance(sq.solve_exact(model.reprepare(kraus), times), expected) < 1e-12
        R = numbers(dynamics.decomposition.repreparation_matrix(kraus))
        Q = np.array([numbers(X) for X in dynamics.decomposition.frame.Q])
        assert_allclose(np.tensordot(R, Q, 1), sum(K @ Q @ K.conj().T for K in kraus), atol=1e-12)

    @staticmethod
    def joint(model):
        terms = sq.decompose(model)
        return sum(complex(x.weight) * np.kron(numbers(x.Q), numbers(x.env_state)) for x in terms)

    def test_the_ready_made_ones(self):
        model, one = maximally_entangled(3), np.eye(3)
        bell = sum(np.exp(4j * np.pi * k / 3) * np.kron(one[(k + 1) % 3], one[k]) for k in range(3))
        rho = brute.random_state(np.random.default_rng(0), 3)
        for kraus, expected in [
            (sq.bell(3, 2, 1), np.outer(bell, bell.conj()) / 3),
            (sq.zero_discord([0.5, 0.3, 0.2]), np.diag(np.diag([0.5, 0.3, 0.2]).ravel())),
            (sq.factorise(rho), np.kron(rho, one / 3)),
            (sq.factorise(sp.eye(3) / 3), np.eye(9) / 9),
            (sq.factorise(sq.ket(3, 1)), np.kron(np.diag(one[1]), one / 3)),
        ]:
            assert_allclose(self.joint(model.reprepare(kraus)), expected, atol=1e-12)

    @pytest.mark.parametrize("dim", [2, 3])
    def test_a_maximally_entangled_state_reaches_a_set_of_dimension_d4_minus_one(self, dim):
        rng, terms = np.random.default_rng(dim), sq.decompose(maximally_entangled(dim), "sic")
        Q, rho = (
            np.array([numbers(getattr(x, name)) for x in terms]) for name in ("Q", "env_state")
        )
        points = []
        for _ in range(dim**4 + 5):
            R = np.array(terms.repreparation_matrix([brute.random_matrix(rng, dim)]), float)
            state = np.einsum("ab,bij,akl->ikjl", R, Q, rho).reshape(dim**2, dim**2)
            points.append((state / np.trace(state)).ravel())
        assert np.linalg.matrix_rank(np.array(points) - points[0], tol=1e-9) == dim**4 - 1

    def test_an_outcome_of_probability_zero_is_an_error(self):
        theta, excited = sp.Symbol("theta"), [sq.ketbra(2, 0, 0)]
        for state in ([0, 0, 1, 0], [0, 0, 0.6, 0.8]):
            model = sq.Model(sq.sigma_z, sq.sigma_z, [], state)
            for source in (model, sq.derive(model), sq.derive(model, frame="sic")):
                with pytest.raises(sq.InputError, match="probability zero"):
                    source.reprepare(excited)
        model = sq.Model(sq.sigma_z, sq.sigma_z, [], [sp.sin(theta), 0, 0, sp.cos(theta)])
        for dynamics in (sq.derive(model.reprepare(excited)), sq.derive(model).reprepare(excited)):
            with pytest.raises(sq.InputError, match="probability zero"):
                sq.solve(dynamics, [1], params={theta: 0})
