import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import quad

import symqu as sq
from symqu import examples
from tests import brute
from tests.support import EXCITED, act, distance, entangled, exchange, numbers

pytestmark = pytest.mark.usefixtures("integrating")

TIMES = np.linspace(0, 1.5, 7)
PLUS = sp.Matrix([1, 1]) / sp.sqrt(2)
g, w, beta = sp.symbols("g w beta", positive=True)


def random_povm(dim):
    rng = np.random.default_rng(dim)
    return sq.Frame(dual=[brute.random_state(rng, dim, 1) for _ in range(dim * dim + 2)])


@pytest.mark.parametrize(("dim", "size"), [(2, 2), (2, 12), (3, 3), (3, 7)])
@pytest.mark.parametrize("frame", ["gell-mann", "sic", "overcomplete", "fixed-correlations"])
def test_exact_equations_reproduce_the_joint_evolution(dim, size, frame):
    plain = brute.random_model(size, dim, size, 0.4)
    model = sq.Model(*plain.arguments)
    if frame == "fixed-correlations":
        dynamics = sq.derive(model, frame)
    else:
        dynamics = sq.derive(model, "exact", frame=random_povm(dim) if frame[0] == "o" else frame)
    assert distance(sq.solve(dynamics, TIMES), plain.evolve(TIMES)) < 1e-9


@pytest.mark.parametrize("method", ["exact", "fixed-correlations"])
def test_dephasing_formulas_are_the_generators_that_are_solved(method):
    H_E = w * sq.sigma_z + sq.sigma_y / 2
    coupling = [(sp.diag(1, 0, -2), g * sq.sigma_x), (sp.diag(0, 1, 0), sq.sigma_z / 3)]
    model = sq.Model(sp.diag(0, 1, 3), H_E, coupling, sp.Matrix([1, 0, 0, 2, 2 * sp.I, 0]) / 3)
    params, X = {g: 0.2, w: 0.6}, brute.random_matrix(np.random.default_rng(0), 3)
    dynamics = sq.derive(model, method, closed_form=True)
    exact = sq.solve_exact(model, TIMES, params=params)
    assert distance(sq.solve(dynamics, TIMES, params=params), exact) < 1e-9
    generator = dynamics.terms[-1].generator
    by_maps = sq.derive(model, method, closed_form=False).terms[-1].generator
    formula = numbers(generator(X).xreplace({g: 0.2, w: 0.6, sq.t: 0.9}))
    assert_allclose(formula, act(by_maps, X, 0.9, params), atol=1e-10)
    assert generator.basis[1] == sp.diag(1, 1, -2) / sp.sqrt(6)


def mode_states(mode):
    return {
        "coherent": entangled(mode.coherent(0.6 + 0.3j), mode.coherent(-0.4)).unit(),
        "fock": (entangled(mode.fock(2), mode.fock(1)) + sq.tensor(PLUS, mode.fock(0))).unit(),
        "fock and coherent": (
            sq.tensor(PLUS, mode.fock(1)) + sq.tensor(EXCITED, mode.coherent(0.5j))
        ).unit(),
        "thermal": sq.tensor(PLUS, mode.thermal(nbar=0.4, alpha=0.3j)) / 2
        + sq.tensor(EXCITED, mode.thermal(T=0.3)) / 2,
    }


@pytest.mark.parametrize("method", ["exact", "fixed-correlations"])
@pytest.mark.parametrize("kind", ["coherent", "fock", "fock and coherent", "thermal"])
def test_dephasing_by_a_mode_with_unequal_complex_forces(kind, method):
    mode, force = sq.Mode(0.8), sp.diag(0.1 + 0.05j, -0.15j)
    coupling = [(force, mode.b), (force.H, mode.b.dag())]
    model = sq.Model(sq.sigma_z, mode, coupling, mode_states(mode)[kind])
    dynamics = sq.derive(model, method, closed_form=True)
    assert distance(sq.solve(dynamics, TIMES), sq.solve_exact(model, TIMES)) < 1e-8


@pytest.mark.parametrize("frequency", [0, 1e-12, 1e-8, 1e-3])
def test_a_slow_mode_needs_no_special_case(frequency):
    mode = sq.Mode(w)
    state = entangled(mode.coherent(0.5), mode.coherent(0.2j)).unit()
    model = sq.Model(sq.sigma_z, mode, [(sp.diag(0.3, 0), mode.b + mode.b.dag())], state)
    result = sq.solve(sq.derive(model, "exact"), TIMES, params={w: frequency})
    assert distance(result, sq.solve_exact(model, TIMES, params={w: frequency})) < 1e-9


def test_two_modes_and_a_spin_dephase_together():
    first, second = sq.Mode(0.8), sq.Mode(1.3, "c")
    B = 0.2 * (first.b + first.b.dag()) + 0.1 * (second.b + second.b.dag())
    coupling = [(sq.sigma_z, B), (sq.sigma_z, sq.sigma_z / 5)]
    state = sq.gibbs(4, prepare=[PLUS * PLUS.T])
    model = sq.Model(sq.sigma_z / 8, [sq.sigma_z / 4, first, second], coupling, state)
    dynamics = sq.derive(model, "exact", closed_form=True)
    assert distance(sq.solve(dynamics, TIMES), sq.solve_exact(model, TIMES)) < 1e-8


@pytest.mark.parametrize("method", ["exact", "fixed-correlations"])
def test_spin_boson_dephasing_by_a_continuum(method):
    bath, times = sq.Bath.ohmic(g, w), [0.5, 3, 20]
    state = sq.gibbs(beta, prepare=[PLUS * PLUS.T])
    model = sq.Model(sq.sigma_z / 2, bath, [(sq.sigma_z, bath.b + bath.b.dag())], state)
    result = sq.solve(sq.derive(model, method), times, params={g: 0.02, w: 2, beta: 1.5})
    for time, rho in zip(times, result.states, strict=True):

        def decay(x, time=time):
            return 0.08 * np.exp(-x / 2) * (1 - np.cos(x * time)) / np.tanh(0.75 * x) / x

        exponent, phase = (
            quad(decay, 0, 80, limit=2000, epsabs=1e-12)[0],
            0.08 * np.arctan(2 * time),
        )
        bracket = np.cos(phase) - 1j * np.tanh(0.75) * np.sin(phase)
        assert rho[0, 1] == pytest.approx(np.exp(-1j * time - exponent) * bracket / 2, abs=1e-10)


@pytest.mark.parametrize("method", ["exact", "fixed-correlations"])
def test_a_mode_that_exchanges_quanta_is_exact_too(method):
    mode = sq.Mode(0.7)
    model = exchange(mode, entangled(mode.coherent(0.8), mode.fock(1)), 1, 0.2)
    assert distance(sq.solve(sq.derive(model, method), TIMES), sq.solve_exact(model, TIMES)) < 1e-8


def test_says_when_the_map_stops_being_invertible():
    mode = sq.Mode(1)
    resonant = exchange(mode, sq.tensor(EXCITED, mode.fock(0)), 1, sp.S.Half)
    dephasing = sq.Model(sq.sigma_z, sq.sigma_z, [(sq.sigma_z, sq.sigma_z / 4)], sp.eye(4) / 4)
    for model in (resonant, dephasing):
        for closed_form in (None, False):
            dynamics = sq.derive(model, "exact", closed_form=closed_form)
            with pytest.raises(sq.SingularGeneratorError, match="stops being invertible") as caught:
                sq.solve(dynamics, [0, 12])
            assert caught.value.time == pytest.approx(np.pi, abs=1e-4)
            assert distance(sq.solve(dynamics, [3.1]), sq.solve_exact(model, [3.1])) < 1e-8


def test_a_bath_has_an_exact_formula_only_for_dephasing():
    bath = sq.Bath.ohmic(0.1, 1)
    with pytest.raises(sq.NoClosedFormError, match="not all diagonal"):
        sq.derive(exchange(bath, sq.tensor(EXCITED, bath.fock(0)), 1), "exact", closed_form=True)


def test_exact_results_do_not_depend_on_the_frame_but_second_order_ones_do():
    example = examples.load("jaynes-cummings")
    results = {
        (method, frame): sq.solve(
            sq.derive(example.model, method, frame=frame), [3], params=example.params
        )
        for method in ("apo", "exact")
        for frame in ("gell-mann", "sic")
    }
    assert distance(results["exact", "sic"], results["exact", "gell-mann"]) < 1e-10
    assert 1e-5 < distance(results["apo", "sic"], results["apo", "gell-mann"]) < 1e-2
