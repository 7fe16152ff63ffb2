"""Second order under a drive, against quadrature of the double commutator and known values."""

import cloudpickle
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, quad_vec, solve_ivp
from scipy.linalg import expm

import symqu as sq
from symqu import interop
from symqu.equations.binding import bind
from symqu.unravelings import methods
from tests import brute

t, X, Y, Z = sq.t, sq.sigma_x, sq.sigma_y, sq.sigma_z
PLUS, UP = (sp.eye(2) + X) / 2, sp.diag(1, 0)
R = sp.Rational


def flip(time, axis=X):
    return sp.pi / 2 * sp.DiracDelta(t - time) * axis


def beside(field, H_S, A=Z, start=PLUS, **state):
    state = field.thermal(**(state or {"beta": R(3, 2)}))
    return sq.Model(H_S, field, [(A, field.b + field.b.dag())], sq.tensor(start, state))


def coherence(dynamics, time, **options):
    return 2 * abs(sq.solve(dynamics, [time], **options).states[-1][0, 1])


def generators(dynamics, times, params=None):
    terms = bind(dynamics, [max(times)], params).terms
    return np.array([x.generator.table(np.array(times)).superoperator() for x in terms])


def test_the_driven_jaynes_cummings_model():
    mode = sq.Mode(0.1)
    state = sq.tensor(sp.Matrix([0, 1]), mode.fock(1)) + sq.tensor(sp.Matrix([1, 0]), mode.fock(0))
    coupling = [(0.1 * sq.sigma_plus, mode.b), (0.1 * sq.sigma_minus, mode.b.dag())]
    model = sq.Model(Z / 2 + 0.3 * sp.cos(t) * X, mode, coupling, state / sp.sqrt(2))
    solved = sq.solve(sq.derive(model), [5])
    bloch = [solved.expect(x)[0] for x in (X, Y, Z)]
    assert bloch == pytest.approx([-0.310147, 0.053666, 0.009022], abs=1e-6)


@pytest.mark.parametrize("closed_form", [True, False])
def test_the_echo_from_one_mode(closed_form):
    g, tau, omega = sp.symbols("g tau_1 omega", positive=True)
    dynamics = sq.derive(beside(sq.Mode(omega), Z / 2 + flip(tau), g * Z), closed_form=closed_form)
    found = coherence(dynamics, 3, params={g: 0.3, tau: 1.5, omega: 0.8})
    assert found == pytest.approx(0.42668420, abs=2e-8)


@pytest.mark.parametrize(("closed_form", "unit"), [(True, 1), (False, 1e-9)])
def test_the_echo_from_a_bath(closed_form, unit):
    def integrand(w):
        return 0.05 * np.exp(-w / 2) / np.tanh(0.75 * w) * np.sin(0.75 * w) ** 4 / w

    bath = sq.Bath.ohmic(0.05, 2 / unit)
    model = beside(bath, Z / (2 * unit) + flip(1.5 * unit), beta=1.5 * unit)
    found = coherence(sq.derive(model, closed_form=closed_form), 3 * unit)
    assert found == pytest.approx(np.exp(-32 * quad(integrand, 0, 80, limit=200)[0]), abs=2e-7)


@pytest.mark.parametrize(("seed", "dim", "size"), [(1, 2, 3), (2, 4, 2)])
def test_random_models_against_the_double_commutator(seed, dim, size):
    plain, rng = brute.random_model(seed, dim, size), np.random.default_rng(seed)
    H_1, kick, Q = (brute.random_hermitian(rng, dim) for _ in range(3))
    *steady, (A, B) = plain.coupling
    H_S = sp.Matrix(plain.H_S) + sp.cos(2 * t) * sp.Matrix(H_1)
    H_S += sp.DiracDelta(t - 1) * sp.Matrix(kick)
    coupling = [*steady, (sp.exp(-t) * sp.Matrix(A), B)]
    rho = brute.random_state(rng, size)
    model = sq.Model(H_S, plain.H_E, coupling, np.kron(np.eye(dim) / dim, rho))

    def slope(time, U):
        return (-1j * (plain.H_S + np.cos(2 * time) * H_1) @ U.reshape(dim, dim)).ravel()

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13, "dense_output": True}
    before = solve_ivp(slope, (0, 1), np.eye(dim).ravel() + 0j, **options).sol
    kicked = expm(-1j * kick) @ before(1).reshape(dim, dim)
    after = solve_ivp(slope, (1, 2.5), kicked.ravel(), **options).sol

    def flow(time, M):
        U = (before if time < 1 else after)(time).reshape(dim, dim)
        U = np.kron(U, expm(-1j * plain.H_E * time))
        H = sum(np.kron(*pair) for pair in [*steady, (np.exp(-time) * A, B)])
        H = U.conj().T @ H @ U
        return -1j * (H @ M - M @ H)

    def integrand(earlier):
        first = flow(earlier, np.kron(Q, rho))
        return flow(2.5, first - np.kron(brute.trace_environment(first, dim), rho))

    whole = flow(2.5, np.kron(Q, rho)) + quad_vec(integrand, 0, 2.5, points=[1])[0]
    found = generators(sq.derive(model), [2.5])[0, 0] @ Q.T.ravel()
    assert found == pytest.approx(brute.trace_environment(whole, dim).T.ravel(), abs=1e-10)


def test_a_rotating_drive_and_pulses_in_closed_form_are_the_numbers():
    Omega, nu, theta, wait = sp.symbols("Omega nu theta w", positive=True)
    mode, params = sq.Mode(R(4, 5)), {Omega: 0.4, nu: 0.9}
    rotating = nu * Z / 2 + Omega / 2 * (sp.cos(nu * t) * X + sp.sin(nu * t) * Y)
    pulses = Z / 2 + theta * sp.DiracDelta(t - wait) * X + flip(3 * wait, Y) + flip(0)
    cases = [(rotating, Z, params), (Z, sp.cos(nu * t) * X, {nu: 0.9})]
    for H_S, A, values in [*cases, (pulses, Z, {theta: 0.3, wait: 0.7})]:
        model = beside(mode, H_S, A / 5, nbar=1)
        closed, numbers = (sq.derive(model, closed_form=x) for x in (True, False))
        times = [0.3, 1, 4]
        assert generators(closed, times, values) == pytest.approx(
            generators(numbers, times, values), abs=1e-11
        )


def _environments():
    bath, mode, nu = sq.Bath.lorentzian(0.1, 1, 0.5, extended=True), sq.Mode(0.8), sp.Symbol("nu")
    displaced = bath.coherent(sp.exp(-(nu**2)) * (1 + sp.I), nu)
    pair = [(sq.sigma_plus, bath.b), (sq.sigma_minus, bath.b.dag())]
    yield bath, pair, sq.tensor(sp.Matrix([1, 0]), displaced)
    yield mode, [(0.2 * X, mode.b + mode.b.dag())], sq.gibbs(10, prepare=[PLUS])
    bath = sq.Bath.ohmic(0.02, 2)
    yield bath, [(X, bath.b + bath.b.dag())], sq.gibbs(1.5, prepare=[PLUS])


@pytest.mark.parametrize("case", range(3))
def test_a_drive_that_starts_late_changes_nothing_before(case):
    rest = list(_environments())[case]
    late = sp.Heaviside(t - 3) * sp.cos(t) * X
    driven, plain = (
        sq.derive(sq.Model(Z / 2 + x, *rest), closed_form=False) for x in (late, 0 * X)
    )
    assert sq.solve(driven, [1, 3]).states == pytest.approx(
        sq.solve(plain, [1, 3]).states, abs=3e-7
    )


def test_a_narrow_pulse_far_out_acts_as_an_instantaneous_one():
    narrow = sp.sqrt(sp.pi) / 2e-5 * sp.exp(-(((t - 201.3) / 1e-5) ** 2)) * X
    found, sharp, without = (
        generators(sq.derive(beside(sq.Mode(0.8), H_S, 0.3 * Z), closed_form=False), [250])
        for H_S in (narrow, flip(201.3), t * Z / 1000)
    )
    assert found == pytest.approx(sharp, abs=1e-5)
    assert np.abs(found - without).max() > 0.1


@pytest.fixture(scope="module")
def driven():
    return sq.derive(beside(sq.Mode(0.8), Z / 2 + 0.3 * sp.cos(t) * X, 0.1 * Z))


def test_qutip_gets_the_whole_drive(driven):
    qutip, times = pytest.importorskip("qutip"), [0, 1, 2]
    ((L, start),) = interop.to_equations(driven, times)
    for equation in (L, interop.to_qobjevo(driven.generators[0], times)):
        found = qutip.mesolve(equation, start, times).states[-1].full()
        assert found == pytest.approx(sq.solve(driven, times).states[-1], abs=1e-5)
    with pytest.raises(sq.SymquError, match="instantaneous pulse at t = 1"):
        interop.to_equations(sq.derive(beside(sq.Mode(0.8), flip(1))), times)


def test_by_hand_reprepared_and_pickled(driven):
    by_hand = sq.Dynamics([(1, UP, driven.generators[0])], H_S=driven.model.H_S)
    expected = sq.solve(driven.reprepare([UP]), [2]).states
    assert sq.solve(by_hand, [2]).states == pytest.approx(expected, abs=1e-9)
    generator = bind(driven, [2]).terms[0].generator
    copy, later = cloudpickle.loads(cloudpickle.dumps(generator)), np.array([1.0, 5.0])
    assert copy.table(later).superoperator() == pytest.approx(
        generators(driven, later)[0], abs=1e-11
    )


def test_two_drives_are_two_problems():
    def identities(f):
        derived = sq.derive(beside(sq.Mode(0.8), f * Z))
        by_hand = sq.Dynamics([(1, PLUS, sq.Generator(jumps=[(1, Z)]))], H_S=f * Z)
        return [bind(x, [0, 2]).identity for x in (derived, by_hand)]

    for make in (lambda x: x * t**2, lambda x: sq.function(lambda s: x * s**2)):
        for a, same, other in zip(*(identities(make(x)) for x in (1.5, 1.5, 2.5)), strict=True):
            assert a.distance(same) == 0
            assert a.distance(other) > 0.1


def test_what_a_drive_rules_out_is_refused(driven):
    for method in ("redfield", "lindblad"):
        with pytest.raises(sq.SymquError, match=f'Markov limit "{method}".*"apo"'):
            sq.derive(beside(sq.Bath.ohmic(0.1, 1), sp.cos(t) * X), method)
    with pytest.raises(sq.SymquError, match="driven system has no steady state"):
        sq.steady_state(sq.Dynamics([(1, UP, sq.Generator(jumps=[(1, X), (1, Z)]))], H_S=t * X))


def test_a_coupling_that_stops_being_hermitian_is_refused():
    model = beside(sq.Mode(1), Z, sp.sqrt(sp.Symbol("g", positive=True) - t) * Z)
    with pytest.raises(sq.InputError, match="not Hermitian just after t = 2"):
        bind(sq.derive(model), [3], {"g": 2})


def test_a_mixture_of_baths_is_warned_of():
    bath = sq.Bath.lorentzian(0.01, 1, 0.5, extended=True)
    state = sq.tensor(UP, bath.thermal(nbar=2)) + sq.tensor(sp.eye(2) - UP, bath.thermal(nbar=0))
    model = sq.Model(Z / 2 + flip(1), bath, [(X, bath.b + bath.b.dag())], state / 2)
    assert "mixes different states" in bind(sq.derive(model, closed_form=False), [2]).caveats()[0]


def test_the_printed_equation_has_the_drive(driven):
    text = driven.latex()
    assert r"\cos" in text
    assert r"U_S^\dagger(t)" in text.replace("{U}", "U")
    assert "eigenoperator" not in text


def test_the_range_of_the_expansion_is_judged_by_the_memory_of_the_bath():
    def caveats(rate):
        bath = sq.Bath.lorentzian(rate, 1, 1, extended=True)
        model = beside(bath, Z / 2 + sp.cos(t) * Y / 2, X, nbar=0)
        return bind(sq.derive(model), [60]).caveats()

    assert caveats(0.02) == ()
    assert "outside its range" in caveats(2)[0]


@pytest.mark.parametrize("method", methods.names())
def test_every_unraveling_follows_a_drive(method, dephasing):
    dynamics, solved = dephasing
    run = sq.unravel(dynamics, solved.times, method=method, ntraj=20_000, seed=1)
    assert sq.verify(run, solved).passed


@pytest.fixture(scope="module")
def dephasing():
    H_S = sp.cos(t) * Z + flip(0, Y) / 2 + sp.DiracDelta(t - 1) * Z
    dynamics = sq.derive(beside(sq.Mode(0.8), H_S, (1 + t) / 7 * Z, UP))
    return dynamics, sq.solve(dynamics, [0, 1, 2])
