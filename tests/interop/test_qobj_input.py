"""A Qobj goes wherever a matrix does."""

import numpy as np
import pytest
import qutip as qt

import symqu as sq
from tests.interop.operators import hermitian
from tests.support import distance

TIMES = np.linspace(0, 2, 5)
TIGHT = {"atol": 1e-11, "rtol": 1e-10}
ONE = qt.qeye(2)

# Two qubits as the system, and a qutrit as the environment. Nothing is real or symmetric.
H_S, H_E = hermitian([2, 2], 1), hermitian([3], 2)
A, B = hermitian([2, 2], 3) / 4, hermitian([3], 4)
STATE = qt.rand_dm([2, 2, 3], distribution="ginibre", seed=5)
H = (H_S & qt.qeye(3)) + (ONE & ONE & H_E) + (A & B)


def reduced(state):
    states = qt.mesolve(H, state, TIMES, options=TIGHT).states
    return np.array([rho.ptrace([0, 1]).full() for rho in states])


@pytest.fixture(scope="module")
def model():
    return sq.Model(H_S, H_E, [(A, B)], STATE)


@pytest.mark.parametrize("state", [STATE, qt.rand_ket([2, 2, 3], seed=6)], ids=["mixed", "ket"])
def test_a_model_of_several_factors(state):
    result = sq.solve_exact(sq.Model(H_S, H_E, [(A, B)], state), TIMES)
    assert distance(result, reduced(state)) < 1e-7


def test_kraus_lists(model):
    kraus = [qt.rand_unitary([2, 2], seed=7) / 2, qt.sigmam() & ONE]
    after = sum((K & qt.qeye(3)) @ STATE @ (K & qt.qeye(3)).dag() for K in kraus)
    assert distance(sq.solve_exact(model.reprepare(kraus), TIMES), reduced(after.unit())) < 1e-7


def test_frames_and_states_beside_a_mode():
    mode, up, down = sq.Mode(1), qt.basis(2, 0), qt.basis(2, 1)
    state = (sq.tensor(up, mode.fock(0)) + sq.tensor(down, mode.fock(1))) / np.sqrt(2)
    coupling = [(0.1 * qt.sigmap(), mode.b), (0.1 * qt.sigmam(), mode.b.dag())]
    model = sq.Model(qt.sigmaz() / 2, mode, coupling, state)
    dual = [ONE, ONE + qt.sigmax(), ONE - qt.sigmay(), ONE - qt.sigmaz()]
    terms = sq.decompose(model, sq.Frame(dual=dual))
    assert [complex(term.weight) for term in terms] == pytest.approx([1, 1, 1, 1])
    b = qt.destroy(3)
    joint = (qt.sigmaz() / 2 & qt.qeye(3)) + (ONE & b.dag() @ b)
    joint += 0.1 * ((qt.sigmap() & b) + (qt.sigmam() & b.dag()))
    start = ((up & qt.basis(3, 0)) + (down & qt.basis(3, 1))).unit()
    expected = qt.sesolve(joint, start, TIMES, options=TIGHT).states
    result = sq.solve(sq.derive(model, "exact", frame=sq.Frame(dual=dual)), TIMES)
    assert distance(result, np.array([psi.ptrace(0).full() for psi in expected])) < 1e-7


def test_generators_dynamics_and_observables():
    start, jump = qt.rand_ket([2, 2], seed=8), qt.sigmam() & qt.sigmay()
    e_ops = [qt.sigmay() & ONE, qt.sigmap() & qt.sigmax()]
    expected = qt.mesolve(H_S, start, TIMES, c_ops=[jump], e_ops=e_ops, options=TIGHT).expect
    dynamics = sq.Dynamics([(1, start, sq.Generator(H_S, [(1, jump)]))])
    solution = sq.solve(dynamics, TIMES)
    run = sq.unravel(dynamics, TIMES, e_ops=e_ops, ntraj=20_000, seed=1, progress=False)
    for operator, values in zip(e_ops, expected, strict=True):
        assert solution.expect(operator) == pytest.approx(values, abs=1e-7)
        assert (abs(run.expect(operator) - values) < 4 * run.stderr(operator) + 1e-3).all()
    assert sq.verify(run, solution, e_ops={"first": e_ops[0]}).passed


def test_a_kossakowski_matrix_and_a_time_dependent_operator():
    K, basis = qt.Qobj([[1, 0.5j], [-0.5j, 0.25]]), [qt.sigmax(), qt.sigmay()]
    generator = sq.Generator(sq.t * sq.tensor(qt.sigmaz()), kossakowski=K, basis=basis)
    result = sq.solve(sq.Dynamics([(1, qt.basis(2, 0), generator)]), TIMES)
    jump = qt.sigmax() - 0.5j * qt.sigmay()
    expected = qt.mesolve(
        [[qt.sigmaz(), lambda t: t]], qt.basis(2, 0), TIMES, c_ops=[jump], options=TIGHT
    )
    assert distance(result, np.array([rho.full() for rho in expected.states])) < 1e-7


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (qt.liouvillian(qt.sigmaz()), "not a QuTiP superoperator"),
        (lambda t: t * qt.sigmaz(), r"sq\.function"),
        (qt.QobjEvo(qt.liouvillian(qt.sigmaz())), "not a QuTiP superoperator"),
    ],
)
def test_what_is_no_matrix_is_refused(H, message):
    with pytest.raises(sq.InputError, match=message):
        sq.Generator(H)
