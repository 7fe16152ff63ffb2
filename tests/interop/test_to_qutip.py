"""Generators and states, out to QuTiP's solvers."""

import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import qutip as qt
import sympy as sp

import symqu as sq
from symqu import examples, interop
from tests.interop.operators import hermitian
from tests.support import distance

TIMES = np.linspace(0, 3, 7)
TIGHT = {"atol": 1e-11, "rtol": 1e-10}
PLUS = qt.Qobj([1, 1j]).unit()


def mesolve(L, start, times=TIMES, **more):
    states = qt.mesolve(L, start, times, options=TIGHT, **more).states
    return np.array([state.full() for state in states])


@pytest.fixture(scope="module")
def finite():
    """A random model, and its reduced states by QuTiP alone."""
    H_S, H_E, A, B = (hermitian([2], seed) for seed in range(4))
    state, one = qt.rand_dm([2, 2], distribution="ginibre", seed=4), qt.qeye(2)
    joint = qt.mesolve((H_S & one) + (one & H_E) + (A & B) / 4, state, TIMES, options=TIGHT)
    expected = np.array([rho.ptrace(0).full() for rho in joint.states])
    return sq.Model(H_S, H_E, [(A / 4, B)], state), expected


@pytest.mark.parametrize("dim", [2, 14])
def test_a_hand_written_generator_with_parameters(dim):
    a, kappa = qt.destroy(dim), sp.Symbol("kappa")
    drive, jump, start = 1j * (a - a.dag()), a + 0.5j * a.dag() @ a / dim, qt.coherent(dim, 0.5j)
    generator = sq.Generator(sp.cos(sq.t) * sq.tensor(drive), [(kappa * (1 + sq.t), jump)])
    times = TIMES / dim
    L = interop.to_qobjevo(generator, times, params={"kappa": 0.3})
    c_ops = [qt.QobjEvo([jump, lambda t: np.sqrt(0.3 * (1 + t))])]
    expected = mesolve([[drive, lambda t: np.cos(t)]], start, times, c_ops=c_ops)
    assert distance(mesolve(L, start, times), expected) < 1e-7


def test_a_constant_generator_keeps_its_factors():
    H, jump = qt.sigmay() & qt.num(3), qt.sigmaz() & qt.destroy(3)
    L = interop.to_qobjevo(sq.Generator(H, [(2, jump)]), TIMES, dims=H.dims)
    assert L.isconstant
    assert L(1) == qt.liouvillian(H, [np.sqrt(2) * jump])


@pytest.mark.parametrize("method", ["exact", "fixed-correlations"])
def test_numerical_generators_give_the_joint_evolution(finite, method):
    model, expected = finite
    dynamics = sq.derive(model, method)
    assert not dynamics.generators[0].closed_form
    total = sum(mesolve(L, X) for L, X in interop.to_equations(dynamics, TIMES))
    assert distance(total, expected) < 1e-7


def test_derived_generators_are_in_the_picture_asked_for():
    example = examples.load("jaynes-cummings")
    dynamics, results = sq.derive(example.model), {}
    for picture in ("schrodinger", "interaction"):
        options = {"params": example.params, "picture": picture}
        whole = sq.solve(dynamics, TIMES, **options)
        pairs = interop.to_equations(dynamics, TIMES, **options)
        assert distance(sum(mesolve(L, X) for L, X in pairs), whole) < 1e-7
        generator = dynamics["x"].generator
        alone = sq.Dynamics([(1, PLUS, generator)], H_S=example.model.H_S)
        found = mesolve(interop.to_qobjevo(generator, TIMES, **options), PLUS)
        results[picture] = sq.solve(alone, TIMES, **options)
        assert distance(found, results[picture]) < 1e-7
    assert distance(*results.values()) > 0.01


def test_the_free_hamiltonian_of_a_hand_written_dynamics_turns_the_jumps():
    generator = sq.Generator(jumps=[(0.5, qt.sigmax())])
    [(L, X)] = interop.to_equations(sq.Dynamics([(1, PLUS, generator)], H_S=qt.sigmaz()), TIMES)
    turning = [[qt.sigmap(), lambda t: np.exp(-2j * t)], [qt.sigmam(), lambda t: np.exp(2j * t)]]
    expected = mesolve(qt.sigmaz(), PLUS, c_ops=[np.sqrt(0.5) * qt.QobjEvo(turning)])
    assert distance(mesolve(L, X), expected) < 1e-7


def test_negative_rates_against_nm_mcsolve():
    """Many quanta, since each trajectory then says more about the rate than a qubit's does."""
    a, start, times, ntraj = qt.destroy(9), qt.basis(9, 8), np.linspace(0, 4, 5), 800
    number, options = a.dag() @ a, {"progress_bar": "", "keep_runs_results": True}
    jumps = [(a, lambda t: np.cos(t / 2) / 2)]
    theirs = qt.nm_mcsolve(
        0 * number, start, times, jumps, e_ops=[number], ntraj=ntraj, seeds=1, options=options
    )
    samples = np.array(theirs.runs_expect[0]) * np.real(theirs.runs_trace)
    mean, error = samples.mean(axis=0), samples.std(axis=0) / np.sqrt(ntraj)
    assert mean == pytest.approx(theirs.average_expect[0])

    def sigmas(factor):
        generator = sq.Generator(jumps=[(factor * sp.cos(sq.t / 2) / 2, a)])
        dynamics = sq.Dynamics([(1, start, generator)])
        run = sq.unravel(dynamics, times, method="signed", ntraj=20_000, seed=1, progress=False)
        return (abs(run.expect(number) - mean) / np.hypot(error, run.stderr(number) + 1e-9)).max()

    assert sigmas(1) < 3.5 < min(sigmas(0.9), sigmas(1.1))


def test_states_come_out_with_their_factors():
    start, H = qt.basis([2, 3], [0, 1]), qt.sigmay() & qt.num(3)
    result = sq.solve(sq.Dynamics([(1, start, sq.Generator(H))]), TIMES)
    for time, state in zip(TIMES, interop.to_qobj(result, dims=[2, 3]), strict=True):
        assert (state - ((-1j * time * H).expm() @ start).proj()).norm() < 1e-10
        assert state.ptrace(1).diag() == pytest.approx([0, 1, 0])
    assert interop.to_qobj(result)[0].dims == [[6], [6]]


DECAY = sq.Generator(jumps=[(1, sq.sigma_minus)])
DYNAMICS = sq.Dynamics([(1, [1, 0], DECAY)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: interop.to_qobjevo(DYNAMICS, TIMES), "Use to_equations"),
        (lambda: interop.to_equations(DECAY, TIMES), "Expected a Dynamics"),
        (lambda: interop.to_qobjevo(DECAY, [1, 2]), "Start tlist at 0"),
        (lambda: interop.to_equations(DYNAMICS, [1, 2]), "Start tlist at 0"),
        (lambda: interop.to_qobjevo(DECAY, TIMES, dims=[2, 2]), "product is 2"),
        (lambda: interop.to_qobjevo(DECAY, TIMES, dims=[[2], [1]]), "product is 2"),
        (lambda: interop.to_qobjevo(DECAY, TIMES, picture="heisenberg"), "picture must be"),
        (lambda: interop.to_qobjevo(sq.Generator(sp.Symbol("w") * sq.sigma_z), TIMES), r"\bw\b"),
        (lambda: interop.to_qobj(DYNAMICS), "must be a Result"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sq.InputError, match=message):
        call()


def test_a_pole_is_found_before_qutip_meets_it():
    with pytest.raises(sq.SingularGeneratorError) as caught:
        interop.to_qobjevo(sq.Generator(jumps=[(sp.tan(sq.t), sq.sigma_minus)]), TIMES)
    assert caught.value.time == pytest.approx(np.pi / 2, abs=1e-4)


def test_without_qutip_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(sq.SymquError, match="pip install 'qutip"):
        interop.to_qobjevo(DECAY, TIMES)


def portable_generators():
    bath = sq.Bath(lambda w: 0.02 * w * np.exp(-w))
    table = sq.Bath.tabulated([0, 1, 2], [0, 0.02, 0])
    spin = sq.Model(sq.sigma_z, sq.sigma_x, [(sq.sigma_x / 9, sq.sigma_z)], [0.6, 0, 0, 0.8])
    mode = sq.Mode(1)
    models = [
        sq.Model(sq.sigma_z, x, [(sq.sigma_x / 5, x.b + x.b.dag())], sq.tensor([1, 0], x.fock(0)))
        for x in (bath, table, mode)
    ]
    return [
        sq.Generator(sp.cos(sq.t) * sq.sigma_x),
        sq.Generator(jumps=[(lambda t: np.sin(t) ** 2, sq.sigma_minus)]),
        sq.derive(spin, "exact").generators[0],
        sq.derive(models[0]).generators[0],
        sq.derive(models[1], closed_form=False).generators[0],
        sq.derive(models[2], "exact").generators[0],
    ]


def test_a_liouvillian_goes_through_plain_pickle_to_a_new_process():
    evos = [interop.to_qobjevo(generator, [0, 1]) for generator in portable_generators()]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for L, there in zip(evos, [pool.submit(L.__call__, 0.7) for L in evos], strict=True):
            assert L(0.7).norm() > 1e-3
            assert (there.result() - L(0.7)).norm() < 1e-14
            assert pickle.loads(pickle.dumps(L))(1.5) == L(1.5)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_qutips_parallel_map_takes_a_liouvillian():
    L = interop.to_qobjevo(sq.Generator(jumps=[(lambda t: 2 * t, sq.sigma_minus)]), [0, 1])
    (result,) = qt.parallel_map(qt.mesolve, [L], (qt.basis(2, 0), [0, 1]), map_kw={"num_cpus": 1})
    assert result.states[-1][0, 0] == pytest.approx(np.exp(-1), abs=1e-5)
