import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from tests import brute
from tests.support import EXCITED, act, distance, entangled, exchange, numbers, same

t = sq.t
g, w, v = sp.symbols("g w v", positive=True)
BELL = sp.Matrix([1, 0, 0, 1]) / sp.sqrt(2)


def check_against_quadrature(plain, dynamics, params=None, labels=None):
    X = brute.random_matrix(np.random.default_rng(0), len(plain.H_S))
    frame = dynamics.decomposition.frame
    for label in labels or frame.labels[1::2]:
        rho = plain.conditional(numbers(frame.P[frame.labels.index(label)]))
        found = act(dynamics[label].generator, X, 1.3, params)
        assert_allclose(found, plain.second_order(rho, X, 1.3), atol=1e-9)


@pytest.mark.parametrize(("dim", "size"), [(2, 2), (2, 5), (3, 3), (4, 2)])
def test_floating_point_models_match_the_double_commutator(dim, size):
    plain = brute.random_model(dim * size, dim, size, g=1)
    check_against_quadrature(plain, sq.derive(sq.Model(*plain.arguments)))


def test_closed_form_and_arrays_agree_on_a_random_model():
    plain = brute.random_model(1, 2, 2, g=1)
    plain = brute.Plain(np.diag([0.3, -0.4]), np.diag([0.7, 0]), plain.coupling[:2], plain.state)
    model = sq.Model(*plain.arguments)
    formulas, arrays = (sq.derive(model, closed_form=form) for form in (True, False))
    assert all(generator.closed_form for generator in formulas.generators)
    assert not any(generator.closed_form for generator in arrays.generators)
    check_against_quadrature(plain, formulas, labels="y")
    X = brute.random_hermitian(np.random.default_rng(0), 2)
    for time in (0.2, 1.3, 40):
        found, expected = (act(d["y"].generator, X, time) for d in (formulas, arrays))
        assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("closed_form", [True, False])
@pytest.mark.parametrize("kind", ["driven environment", "qutrit"])
def test_symbolic_models_match_the_double_commutator(kind, closed_form):
    A = sq.ketbra(3, 0, 1) + sp.I * sq.ketbra(3, 1, 2) + sq.ketbra(3, 2, 2)
    pair, ket = (
        [(A, sq.sigma_minus), (A.H, sq.sigma_plus)],
        sp.Matrix([1, 0, 0, 2, 0, 2 * sp.I]) / 3,
    )
    arguments = sp.diag(0, w, w + g), v * sq.sigma_z, pair, ket
    if kind != "qutrit":
        arguments = (
            w * sq.sigma_z,
            v * sq.sigma_z + g * sq.sigma_x,
            [(sq.sigma_x, sq.sigma_z)],
            BELL,
        )
    params = {g: 0.4, w: 0.7, v: 0.2}
    H_S, H_E, pairs, ket = arguments
    plain = brute.Plain(
        numbers(H_S.subs(params)),
        numbers(H_E.subs(params)),
        [tuple(map(numbers, pair)) for pair in pairs],
        numbers(ket * ket.H),
    )
    dynamics = sq.derive(sq.Model(*arguments), closed_form=closed_form)
    check_against_quadrature(plain, dynamics, params)


@pytest.mark.parametrize(("seed", "dim"), [(1, 2), (2, 2), (3, 3), (4, 3)])
def test_model_error_falls_eightfold_when_the_coupling_halves(seed, dim):
    times, errors = np.linspace(0, 2, 11), []
    for coupling in (0.01, 0.005):
        plain = brute.random_model(seed, dim, 3, coupling)
        errors.append(
            distance(sq.solve(sq.derive(sq.Model(*plain.arguments)), times), plain.evolve(times))
        )
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize(("seed", "dim"), [(5, 2), (6, 3)])
def test_trajectories_agree_with_solve_on_random_models(seed, dim):
    times, plain = np.linspace(0, 2, 11), brute.random_model(seed, dim, 3, 0.25)
    dynamics = sq.derive(sq.Model(*plain.arguments), frame="sic")
    run = sq.unravel(dynamics, times, ntraj=400_000, seed=1, progress=False)
    assert sq.verify(run, sq.solve(dynamics, times)).passed
    stronger = brute.random_model(seed, dim, 3, 0.25 * 1.1)
    other = sq.solve(sq.derive(sq.Model(*stronger.arguments), frame="sic"), times)
    assert sq.verify(run, other).verdict == "fail"


@pytest.mark.parametrize("closed_form", [True, False])
@pytest.mark.parametrize("detuning", [0, 1e-12, 1e-7, 1e-4])
@pytest.mark.filterwarnings("ignore:The expansion in the coupling is outside its range")
def test_resonance_is_an_ordinary_value(detuning, closed_form):
    mode = sq.Mode(w)
    model = exchange(mode, sq.tensor(EXCITED, mode.fock(0)), v, g)
    params = {g: 0.3, w: 1, v: 1 + detuning}
    result = sq.solve(sq.derive(model, closed_form=closed_form), [3], params=params)
    exponent = 0.81 * np.sinc(3 * detuning / (2 * np.pi)) ** 2
    assert result.states[0, 0, 0] == pytest.approx(np.exp(-exponent), abs=1e-11)


@pytest.mark.parametrize("closed_form", [True, False])
def test_degenerate_spectra_and_vanishing_splittings(closed_form):
    H_E = v * sq.sigma_z + g * sq.sigma_x
    model = sq.Model(w * sq.sigma_z, H_E, [(sq.sigma_x / 4, sq.sigma_y)], BELL)
    pair = numbers(sq.sigma_x / 4), numbers(sq.sigma_y)
    plain = brute.Plain(np.zeros((2, 2)), np.zeros((2, 2)), [pair], numbers(BELL * BELL.T))
    dynamics = sq.derive(model, closed_form=closed_form)
    check_against_quadrature(plain, dynamics, {g: 0, w: 0, v: 0})


def test_the_steps_are_open_to_inspection():
    mode = sq.Mode(w)
    steps = sq.derive(exchange(mode, entangled(mode.fock(1), mode.fock(0)), v, g))["x"].expansion
    assert steps.system_operators[0] == g * sp.exp(sp.I * v * t) * sq.sigma_plus
    b = sp.Symbol("b", commutative=False)
    assert steps.environment_operators[0][0] == sp.exp(-sp.I * w * t) * b
    assert steps.means == [sp.exp(-sp.I * w * t) / 2, sp.exp(sp.I * w * t) / 2]
    assert same(steps.covariances[0, 1], 5 * sp.exp(-sp.I * w * (t - sq.tau)) / 4)
    earlier = [A.subs(t, sq.tau) for A in steps.system_operators]
    integrand = steps.covariances[0, 0] * earlier[0] + steps.covariances[0, 1] * earlier[1]
    point = {g: 2, w: 3, v: 5}
    by_sympy = integrand.subs(point).expand().integrate((sq.tau, 0, t))
    assert all(map(same, steps.integrated_operators[0].subs(point), by_sympy))


def test_rates_and_jumps_rebuild_the_generator():
    mode, X = sq.Mode(w), brute.random_matrix(np.random.default_rng(1), 2)
    generator = sq.derive(exchange(mode, entangled(mode.fock(1), mode.fock(0)), v, g))[
        "y"
    ].generator
    params = {g: 0.4, w: 0.3, v: 1.1}
    rebuilt = sq.Generator(generator.H, generator.jumps)
    assert_allclose(act(rebuilt, X, 2.2, params), act(generator, X, 2.2, params), atol=1e-12)


def test_without_a_closed_form_it_falls_back_to_numbers_or_says_why():
    H_E = sp.Matrix([[0, g, 0], [g, w, v], [0, v, 1]])
    arguments = sq.sigma_z, H_E, [(sq.sigma_x / 8, sp.diag(1, 0, -1))], sp.eye(6) / 6
    dynamics = sq.derive(sq.Model(*arguments))
    with pytest.raises(sq.NoClosedFormError, match=r"square roots.*sq\.diagnose"):
        _ = dynamics.generators[0].H
    with pytest.raises(sq.NoClosedFormError, match="closed form"):
        _ = dynamics["0"].expansion
    with pytest.raises(sq.NoClosedFormError, match="Leave closed_form= out"):
        sq.derive(sq.Model(*arguments), closed_form=True)
    params = {g: 0.3, w: 0.5, v: 0.9}
    pair = tuple(map(numbers, arguments[2][0]))
    plain = brute.Plain(numbers(sq.sigma_z), numbers(H_E.subs(params)), [pair], np.eye(6) / 6)
    check_against_quadrature(plain, dynamics, params)


@pytest.mark.parametrize("method", ["apo", "exact", "fixed-correlations"])
@pytest.mark.parametrize("closed_form", [None, False])
@pytest.mark.parametrize("coupling", [[], [(g * sq.sigma_x, sq.sigma_x)]])
def test_without_coupling_the_system_rotates(coupling, closed_form, method):
    ket = sp.Matrix([2, 0, 2, 1]) / 3
    model = sq.Model(sq.sigma_z, sq.sigma_x, coupling, ket)
    dynamics = sq.derive(model, method, closed_form=closed_form)
    result = sq.solve(dynamics, [0, 1], params={g: 0} if coupling else {})
    assert_allclose(result.states[:, 0, 1], [4 / 9, 4 / 9 * np.exp(-2j)], atol=1e-12)


def test_a_term_whose_weight_vanishes_at_the_parameters_drops_out():
    ket = sp.Matrix([sp.cos(v), 0, 0, sp.sin(v)])
    model = sq.Model(sq.sigma_z, sq.sigma_z, [(sq.sigma_x / 8, sq.sigma_x)], ket)
    ground = sq.Model(sq.sigma_z, sq.sigma_z, [(sq.sigma_x / 8, sq.sigma_x)], [0, 0, 0, 1])
    result = sq.solve(sq.derive(model), [2], params={v: sp.pi / 2})
    assert distance(result, sq.solve(sq.derive(ground), [2])) < 1e-11


def test_bad_arguments_are_named():
    model = sq.Model(sq.sigma_z, sq.sigma_z, [], BELL)
    methods = "'apo', 'redfield', 'lindblad', 'exact', 'fixed-correlations'"
    with pytest.raises(sq.InputError, match=f"{methods}, not 'mcwf'"):
        sq.derive(model, "mcwf")
    with pytest.raises(sq.InputError, match="Expected a Model"):
        sq.derive(sq.sigma_z)
    with pytest.raises(sq.InputError, match="uses no frame"):
        sq.derive(model, "fixed-correlations", frame="sic")
    with pytest.raises(sq.InputError, match="No term has the label 'w'"):
        sq.derive(model)["w"]
