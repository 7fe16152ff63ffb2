"""Gibbs states with baths, to second order. A narrow band stands beside a mode, solved exactly."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu.derivation.second_order import numerical
from symqu.formulas.thermal import ABSORPTION, BOTH, EMISSION, ThermalFactor

X, Y, Z = sq.sigma_x, sq.sigma_y, sq.sigma_z
UP, ONE = sq.ketbra(2, 0, 0), sp.eye(2)
KRAUS = [np.array([[0.9, 0.3j], [0.2, 0.1]]), np.array([[0, 0.4], [0.1, 0.5]])]
TIMES = np.linspace(0, 3, 4)
beta, delta, g = sp.symbols("beta Delta g", positive=True)
omega = sp.Symbol("omega", positive=True)


def band(frequency):
    return sq.Bath(5000, support=(frequency - 1e-4, frequency + 1e-4))


def spin_boson(H, bath, state, A=Z):
    return sq.Model(H, bath, [(A, bath.b + bath.b.dag())], state)


def states(model, params=None, times=TIMES, **options):
    return sq.solve(sq.derive(model, **options), times, params=params).states


def resonant_exchange(g, field):
    b = field(1.5)
    return 0.75 * Z, b, [(g * sq.sigma_plus, b.b), (g * sq.sigma_minus, b.b.dag())]


def degenerate_and_complex(g, field):
    b, A = field(1.5), g * np.array([[0.2, 1j], [0.3, -0.5]])
    return 0 * Z, b, [(A, b.b), (A.conj().T, b.b.dag())]


def beside_a_spin(g, field):
    b = field(1.5)
    return X / 2, [0.4 * Z, b], [(g * Z, b.b + b.b.dag()), (g * X, X)]


def two_fields(g, field):
    b, c = field(4), field(5)
    return X / 2, [b, c], [(g * Z, b.b + b.b.dag()), (g * Y, c.b + c.b.dag())]


def error(parts, g):
    exact = sq.solve_exact(sq.Model(*parts(g, sq.Mode), sq.gibbs(3, KRAUS)), TIMES).states
    derived = states(sq.Model(*parts(g, band), sq.gibbs(3, KRAUS)), closed_form=False)
    return np.abs(derived - exact).max()


@pytest.mark.parametrize("parts", [resonant_exchange, degenerate_and_complex, beside_a_spin])
def test_the_error_is_of_fourth_order_in_the_coupling(parts):
    assert 14 < error(parts, 0.06) / error(parts, 0.03) < 17


def test_halving_the_reorganisation_energy_quarters_the_error_only_with_the_means(monkeypatch):
    errors = []
    for energy in (0.02, 0.01):
        model = spin_boson(X / 2 + Z / 4, sq.Bath.drude_lorentz(energy, 1), sq.gibbs(1, [UP]))
        exact = sq.solve_exact(model, TIMES[:3], tol=1e-5).states
        right = states(model, times=TIMES[:3])
        with monkeypatch.context() as patch:
            patch.setattr(numerical, "only_responses", lambda state: ())
            without = states(model, times=TIMES[:3])
        errors.append([np.abs(x - exact).max() for x in (right, without)])
    assert_allclose(np.divide(*errors), [4, 2], rtol=0.1)


def test_two_baths_and_a_mode_in_place_of_one():
    exact = sq.solve_exact(sq.Model(*two_fields(0.05, sq.Mode), sq.gibbs(3, KRAUS)), TIMES).states
    for field in (band, lambda frequency: (band if frequency == 4 else sq.Mode)(frequency)):
        model = sq.Model(*two_fields(0.05, field), sq.gibbs(3, KRAUS))
        # The correlations have an effect of 1e-3.
        assert_allclose(states(model, closed_form=False), exact, atol=1e-5)


def test_a_mode_whose_occupation_couples_is_truncated():
    mode, b = sq.Mode(4), band(1.5)
    coupling = [(Z / 10, b.b + b.b.dag()), (X / 10, mode.b.dag() * mode.b)]
    # At this temperature the mode is empty, and does nothing.
    alone = states(sq.Model(X / 2, b, coupling[:1], sq.gibbs(6, KRAUS)), closed_form=False)
    model = sq.Model(X / 2, [mode, b], coupling, sq.gibbs(6, KRAUS))
    assert_allclose(states(model, closed_form=False), alone, atol=1e-8)


def test_the_reduced_state_is_near_that_of_the_hierarchy_and_says_its_order():
    model = spin_boson(X / 2 + Z / 4, sq.Bath.drude_lorentz(0.1, 1), sq.gibbs(1))
    with pytest.warns(sq.SymquWarning, match=r"second order.*solve_exact"):
        rho = model.reduced_state
    with pytest.warns(sq.SymquWarning, match=r"second order.*solve_exact"):
        sq.decompose(model)
    # Without the coupling it would be (−0.4537, 0, −0.2268).
    bloch = [complex((rho * sigma).trace()) for sigma in (X, Y, Z)]
    assert_allclose(bloch, [-0.43010, 0, -0.22798], atol=8e-4)


@pytest.fixture(scope="module")
def symbolic():
    model = spin_boson(delta * Z / 2, sq.Bath.ohmic(g, 2), sq.gibbs(beta), X)
    return model, sq.derive(model, closed_form=True)


@pytest.mark.parametrize("point", [(2, 1), (1e5, 1), (2, 0)], ids=["warm", "cold", "degenerate"])
def test_formulas_agree_with_numbers(symbolic, point):
    model, dynamics = symbolic
    params = {beta: point[0], delta: point[1], g: 0.01}
    expected = states(model.subs(params), closed_form=False)
    assert_allclose(sq.solve(dynamics, TIMES, params=params).states, expected, atol=1e-8)


def test_the_dynamics_and_the_model_are_reprepared_alike(symbolic):
    model, dynamics = symbolic
    params = {beta: 2, delta: 1, g: 0.001}
    after = sq.solve(dynamics.reprepare(KRAUS).reprepare([X]), TIMES, params=params).states
    before = model.reprepare(KRAUS).subs(params).reprepare([X])
    # The two differ at second order in g; the means alone move the state by 2e-3.
    assert_allclose(after, states(before, closed_form=False), atol=5e-5)


def test_the_latex_shows_what_the_correlations_add(symbolic):
    text = symbolic[1].latex()
    assert r"\delta\rho_{\alpha}" in text
    assert r"\langle X(t)\rangle_{\alpha} &=" in text


@pytest.mark.parametrize("process", [EMISSION, ABSORPTION, BOTH])
@pytest.mark.parametrize("outer", [(0,), (-1,), (1, 1), (0, 0), (0, -1), (1, 3)])
def test_the_printed_thermal_factor_is_the_one_computed(process, outer):
    factor = ThermalFactor(process, 2, outer, tuple({0, *outer}), omega)
    for value in (1e-3, 0.4, 1.05, 30):
        printed = factor.doit().evalf(30, subs={omega: value})
        assert factor.value({"omega": value}) == pytest.approx(float(printed), rel=1e-12)


def test_other_units_and_no_overflow():
    def run(unit, coldness):
        bath = sq.Bath.ohmic(0.02, 2 * unit, s=0.5)
        model = spin_boson(unit * (X / 2 + Z / 4), bath, sq.gibbs(coldness / unit, [UP]))
        return states(model, times=TIMES / unit)

    assert_allclose(run(1e-9, 1e11), run(1e9, 1e8), atol=1e-8)


def test_an_outcome_that_only_the_coupling_allows_is_warned_of():
    model = spin_boson(Z / 2, band(1.5), sq.gibbs(60), X / 10)
    for dynamics in (sq.derive(model.reprepare([UP])), sq.derive(model).reprepare([UP])):
        with pytest.warns(sq.SymquWarning, match=r"far off.*solve_exact"):
            sq.solve(dynamics, [0, 0.1])


def test_a_negative_probability_is_refused():
    model = spin_boson(X / 50, sq.Bath.ohmic(1, 2), sq.gibbs(3), UP)
    with pytest.raises(sq.InputError, match=r"negative probability.*solve_exact"):
        sq.derive(model)


def test_only_a_derivation_asks_for_numbers():
    H, bath = sp.Matrix([[0, delta, 0.1], [delta, 1, 0.2], [0.1, 0.2, 2]]), band(1.5)
    model = spin_boson(H, bath, sq.gibbs(2), np.diag([0.1, 0, -0.1]))
    with pytest.raises(sq.NoClosedFormError, match="params="):
        sq.derive(model)
    tied = spin_boson(H, bath, sq.gibbs(2, params={delta: 0.3}), np.diag([0.1, 0, -0.1]))
    assert_allclose(states(tied, {delta: 0.3}), states(model.subs({delta: 0.3})), atol=1e-9)


def test_pure_dephasing_is_exact_with_any_density():
    state = sq.gibbs(2, [sp.ones(2) / 2])
    known = spin_boson(Z / 2, sq.Bath.ohmic(0.1, 2), state, UP)
    written = spin_boson(Z / 2, sq.Bath(0.1 * omega * sp.exp(-omega / g), omega), state, UP)
    assert_allclose(states(written, {g: 2}, method="exact"), states(known, method="exact"))
    with pytest.raises(sq.InputError, match=r"no reorganisation energy.*diverges"):
        spin_boson(Z / 2, sq.Bath.lorentzian(0.1, 1, 0.2), state, UP)
