"""Generators of third and fourth order in closed form."""

import pickle
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import symqu as sq
from symqu.symbolic.nested import Convolutions
from tests.brute import Plain, lowering, random_matrix, random_state, trace_environment
from tests.printing.test_printed_values import TIME, sheet_of
from tests.support import EXCITED, act, bloch, distance, entangled, exchange, numbers

g, omega, omega_0, gamma, width = sp.symbols("g omega omega_0 gamma lambda", positive=True)
n, n_0, n_1 = sp.symbols("n n_0 n_1", integer=True, nonnegative=True)
MODE = sq.Mode(omega)
X = random_state(np.random.default_rng(0), 2)
VALUES = {"g": 0.3, "omega": 0.6, "omega_0": 1.1}


def fourth(model):
    return sq.derive(model, order=4, closed_form=True)


@cache
def damped(centre):
    bath = sq.Bath.lorentzian(gamma, centre, width, extended=True)
    return fourth(exchange(bath, sq.tensor(EXCITED, bath.fock(0)), omega_0)).generators[0]


@cache
def single_mode():
    return sq.derive(exchange(MODE, entangled(MODE.fock(1), MODE.fock(0)), omega_0, g), order=4)


def taylor(plain, rho, X, time, order):
    """Φ̇Φ⁻¹[X] up to an order, by Cauchy's formula on a circle of complex couplings."""
    dim, free = len(X), Plain(plain.H_S, plain.H_E, [], None).H
    V, back, total = plain.H - free, expm(1j * free * time), 0
    units = np.eye(dim**2).reshape(-1, dim, dim)
    for z in 0.04 * np.exp(2j * np.pi * np.arange(16) / 16):
        U, now = back @ expm(-1j * (free + z * V) * time), z * back @ V @ back.conj().T
        joint = U @ np.kron(units, rho) @ np.linalg.inv(U)
        maps, rates = (
            np.transpose([trace_environment(x, dim).ravel() for x in stack])
            for stack in (joint, -1j * (now @ joint - joint @ now))
        )
        total += rates @ np.linalg.solve(maps, X.ravel()) * np.sum(z ** -np.arange(1.0, order + 1))
    return total.reshape(dim, dim) / 16


def truncated(cutoff, g, omega, omega_0):
    b, up = lowering(cutoff), numbers(sq.sigma_plus)
    H_S = omega_0 / 2 * numbers(sq.sigma_z)
    return Plain(H_S, omega * b.T @ b, [(g * up, b), (g * up.T, b.T)], None)


def test_the_damped_rate_is_the_textbooks():
    x, generator = width * sq.t, damped(omega_0)
    rate = gamma * (1 - sp.exp(-x)) + gamma**2 / width * (sp.sinh(x) - x) * sp.exp(-x)
    assert generator.jumps == [(rate, sq.sigma_minus)]
    assert generator.H.is_zero_matrix
    decay = r"\mathrm{e}^{-\lambda t}"
    printed = rf"\gamma (1 - {decay}) + \frac{{\gamma^{{2}}}}{{\lambda}} {decay}"
    assert printed + r" (\sinh(\lambda t) - \lambda t)" in generator.latex()


@pytest.mark.parametrize(("detuning", "unit"), [(0, 1), (1e-9, 2.0**30), (0.7, 2.0**-30)])
def test_the_detuned_rate_and_shift_keep_their_digits(detuning, unit):
    """The excited amplitude c obeys c̈ + (λ − iΔ)ċ + γλc/2 = 0, and −2ċ/c = rate + 2i·shift."""
    times, centre = np.array([1e-9, 1e-3, 0.9, 1.2, 30, 1e5]), 1 + detuning

    def expected(time):
        def exact(gamma):
            z = mpmath.mpc(0.5, mpmath.mpf(centre) - 1)
            D = mpmath.sqrt(z**2 - gamma)
            return gamma / (z + D / mpmath.tanh(D * time / 2))

        return complex(mpmath.polyval(mpmath.taylor(exact, 0, 2)[::-1], 0.3))

    with mpmath.workdps(40):
        values = np.array([expected(time) for time in times.tolist()])
    params = {"gamma": 0.3 * unit, "lambda": unit / 2, "omega": centre * unit, "omega_0": unit}
    found = sq.diagnose(damped(omega), times / unit, params=params)
    shift = (found.H[:, 0, 0] - found.H[:, 1, 1]).real
    assert np.abs((found.rates.sum(axis=1) + 2j * shift) / unit / values - 1).max() < 1e-13
    rate = damped(omega).jumps[0][0]
    assert np.allclose(sq.evaluate(rate, times / unit, params=params) / unit, values.real, 1e-13, 0)
    point = {x: params[x.name] for x in (gamma, width, omega, omega_0)} | {sq.t: times[1] / unit}
    assert abs(float(rate.xreplace(sp.sympify(point))) / unit / values[1].real - 1) < 1e-13


def test_convolutions_are_accurate_at_any_distance_of_their_nodes():
    rng = np.random.default_rng(2)
    steps = random_matrix(rng, 12, 4) * 10.0 ** rng.choice([-9, -3, -1, 0, 0], (12, 4))
    lists = np.cumsum(1j * steps.imag - np.abs(steps.real), axis=1)
    for time in (1e-6, 0.4, 1, 9):
        with mpmath.workdps(80):
            for nodes, found in zip(lists, Convolutions(lists)(np.array([time])), strict=True):
                zs = list(map(mpmath.mpc, nodes))
                gaps = [mpmath.fprod(z - y for y in zs if y is not z) for z in zs]
                value = sum(mpmath.exp(z * time) / x for z, x in zip(zs, gaps, strict=True))
                assert abs(found[0] / value - 1) < 1e-13


def test_the_error_of_one_mode_is_of_fifth_order():
    dynamics, times, errors = single_mode(), np.linspace(0, 10, 21), []
    assert all(generator.closed_form for generator in dynamics.generators)
    for coupling in (0.05, 0.1):
        params = {"g": coupling, "omega": 0.1, "omega_0": 1}
        result = sq.solve(dynamics, times, params=params)
        errors.append(distance(result, sq.solve_exact(dynamics.model, times, params=params)))
    assert np.allclose(bloch(result)[10], (0.0000251, 0.0000138, 0.2356357), rtol=0, atol=1e-7)
    assert np.allclose(errors, (0.0000416, 0.00135), rtol=0.035)
    assert 31 < errors[1] / errors[0] < 34


def coherent(alpha, cutoff):
    ket = expm(alpha * lowering(cutoff).T - np.conj(alpha) * lowering(cutoff))[:, 0]
    return np.outer(ket, ket.conj())


@pytest.mark.parametrize(
    ("state", "rho", "values"),
    [
        (MODE.fock(n).proj(), np.diag(np.arange(8) == 3), {"n": 3}),
        (MODE.coherent(0.3 + 0.2j).proj(), coherent(0.3 + 0.2j, 14), {}),
        (MODE.thermal(nbar=sp.Rational(1, 7)), np.diag(7 / 8 * 8.0 ** -np.arange(16)), {}),
    ],
    ids=["Fock", "coherent", "thermal"],
)
def test_states_of_a_mode_against_the_joint_evolution(state, rho, values):
    model = exchange(MODE, sq.tensor(sp.diag(1, 0), state), omega_0, g)
    (generator,) = fourth(model).generators
    for params in (VALUES, VALUES | {"omega": 1.1}):
        expected = taylor(truncated(len(rho), **params), rho, X, 1.3, 4)
        assert distance(act(generator, X, 1.3, params | values), expected) < 1e-9


@pytest.mark.parametrize(("seed", "dim", "order"), [(0, 2, 4), (1, 2, 3), (2, 3, 3)])
def test_random_finite_models_against_the_joint_evolution(seed, dim, order):
    rng = np.random.default_rng(seed)
    H_S, H_E = (np.diag(rng.permutation(16)[:size] / 8) for size in (dim, 2))
    A, B = (rng.choice([-2, -1, 1, 2], (size, size, 2)) @ [1 / 4, 1j / 4] for size in (dim, 2))
    # Few enough Bohr frequencies for a formula: a diagonal only where the model is smallest.
    A, B = np.triu(np.tril(A, 1), 1), np.triu(B, int(dim + order > 5))
    coupling = [(A + A.conj().T, B + B.conj().T)]
    rho, Y = np.array([[5, 1 + 2j], [1 - 2j, 3]]) / 8, random_state(rng, dim)
    plain = Plain(H_S, H_E, coupling, np.kron(np.diag(np.arange(dim) == 0), rho))
    model = sq.Model(*plain.arguments)
    expected = taylor(plain, rho, Y, 1.7, order)
    assert distance(expected, taylor(plain, rho, Y, 1.7, order - 1)) > 1e-5
    for closed_form in (True, False):
        generator = sq.derive(model, order=order, closed_form=closed_form).generators[0]
        assert distance(act(generator, Y, 1.7), expected) < 1e-9


def test_a_warm_lorentzian_with_counter_rotating_terms_against_numbers():
    bath = sq.Bath.lorentzian(0.25, 1.5, 0.5, extended=True)
    state = sq.tensor(sp.diag(1, 0), bath.thermal(nbar=0.5))
    model = sq.Model(sq.sigma_z / 2, bath, [(sq.sigma_x, bath.b + bath.b.dag())], state)
    found = [sq.derive(model, order=4, closed_form=x).generators[0] for x in (True, False)]
    assert distance(*(act(generator, X, 2.0) for generator in found)) < 1e-6


def test_occupations_that_fourth_order_bridges_turn_to_numbers():
    model = exchange(MODE, entangled(MODE.fock(n_0), MODE.fock(n_1)), omega_0, g)
    generator = fourth(model)["x"].generator
    assert "differ by at least 5" in generator.latex()
    for high in (3, 4, 5):
        ket = np.isin(np.arange(9), (0, high)) / np.sqrt(2)
        expected = taylor(truncated(9, **VALUES), np.outer(ket, ket), X, 1.3, 4)
        found = act(generator, X, 1.3, VALUES | {"n_0": high, "n_1": 0})
        assert distance(found, expected) < 1e-8


def test_formulas_print_and_numbers_are_one_generator():
    generator = pickle.loads(pickle.dumps(single_mode()["y"].generator))
    expected = act(generator, X, TIME, VALUES)
    printed = sheet_of(sq.Dynamics([(1, X, generator)]).latex(), 2, VALUES, rho=X).given()[
        r"\mathcal{L}"
    ]
    assert distance(printed, expected) < 1e-12
    rebuilt = sq.Generator(generator.H, kossakowski=generator.kossakowski, basis=generator.basis)
    assert distance(act(rebuilt, X, TIME, VALUES), expected) < 1e-12
    point = {x: VALUES[x.name] for x in (g, omega, omega_0)} | {sq.t: TIME}
    assert distance(numbers(generator(X).doit().subs(point)), expected) < 1e-12
    vacuum = single_mode()["z"].generator.jumps[0][0].subs(omega, omega_0)
    assert sp.expand(vacuum) == 2 * g**2 * sq.t + 2 * g**4 * sq.t**3 / 3  # of 2g·tan(gt)


def test_trajectories_follow_a_closed_form():
    bath = sq.Bath.lorentzian(0.4, 1, 1, extended=True)
    dynamics = fourth(exchange(bath, sq.tensor(EXCITED, bath.fock(0)), 1))
    run, x = sq.unravel(dynamics, [0, 3], ntraj=20_000, seed=1), np.exp(-3)
    population = np.exp(-0.4 * (2 + x) - 0.16 * (1 / 4 + x**2 / 4 + 4 * x))
    error = 2 * np.sqrt(population * (1 - population) / 20_000)
    assert abs(run.expect(sq.sigma_z)[-1] - (2 * population - 1)) < 4 * error


def test_what_has_no_short_formula_is_refused_by_name():
    ohmic, near = sq.Bath.ohmic(0.1, 1), sq.Mode(1.000000001)
    for field, reason in ((ohmic, "extended Lorentzian"), (near, "apart")):
        model = sq.Model(
            sq.sigma_z / 2,
            field,
            [(sq.sigma_x, field.b + field.b.dag())],
            sq.tensor(EXCITED, field.fock(0)),
        )
        with pytest.raises(sq.NoClosedFormError, match=reason):
            fourth(model)
    slow = sq.Mode(0)
    for field, level, coupling in ((near, 1, g), (slow, 1e-9, 0.3)):
        with pytest.raises(sq.NoClosedFormError, match="apart"):
            fourth(exchange(field, sq.tensor(EXCITED, field.fock(0)), level, coupling))
    coupling = [(sq.sigma_x + sq.sigma_z, MODE.b + MODE.b.dag())]
    state = sq.tensor(sp.diag(1, 0), MODE.coherent(g).proj())
    long = sq.derive(sq.Model(omega_0 * sq.sigma_z, MODE, coupling, state), order=4)
    assert not long.generators[0].closed_form
