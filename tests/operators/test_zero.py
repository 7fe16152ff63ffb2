"""Zero takes a proof. What is only not seen to differ is checked once there are numbers."""

import numpy as np
import pytest
import sympy as sp
from sympy.codegen.cfunctions import expm1

import symqu as sq
from symqu.operators.effort import limited
from symqu.operators.parameters import value_of
from symqu.operators.scalars import is_zero, tidy
from tests.support import distance

x, y, T = sp.symbols("x y T")
z = sp.Symbol("z", complex=True)
r = sp.sqrt(x**2 + y**2)
sx, sz = sq.sigma_x, sq.sigma_z
BELL = sp.Matrix([1, 0, 0, 1]) / sp.sqrt(2)
# Nothing at small x, and 1 at x = 500.
HIDDEN = (1 - sp.tanh(500 / x) ** 2) / (1 - sp.tanh(1) ** 2)
UNPROVED = sp.gamma(x + 1) - x * sp.gamma(x)


@pytest.mark.parametrize(
    "formula",
    [
        1 - sp.tanh(500 / T) ** 2,
        sp.cos(2e-8 * x) - 1,
        sp.exp(1e-15 * x) - 1,
        sp.sqrt(1 + 1e-20 * x**2) - 1,
        1 / (1 + sp.exp(-((x - 50) ** 2))) - 1,
        sp.Abs(x - 100) + x - 100,
        sp.erf(40 + x) - 1,
        1 - sp.tanh(250),
        sp.atan(sp.tan(x / 100)) - x / 100,
        (x + 1e-14 * y) ** 2 - x**2,
    ],
)
def test_what_is_small_at_ordinary_values_is_not_zero(formula):
    assert not is_zero(formula)
    assert tidy(formula) != 0
    assert tidy(formula * sp.cos(y) + 1) != 1


@pytest.mark.parametrize(
    "formula",
    [
        sp.cos(2e-8 * x) ** 2 + sp.sin(2e-8 * x) ** 2 - 1,
        sp.sin(2 * x + y) - sp.sin(2 * x) * sp.cos(y) - (1 - 2 * sp.sin(x) ** 2) * sp.sin(y),
        sp.exp(sp.I * x / 3) - sp.cos(x / 3) - sp.I * sp.sin(x / 3),
        1 / sp.tanh(x / (2 * T)) - 1 - 2 / expm1(x / T),
        (1 + x / r) * (1 - x / r) - y**2 / r**2,
        1 / (1 + sp.sqrt(2)) + 1 - sp.sqrt(2),
        sp.sqrt(4 * x**2 + 4 * y**2) - 2 * r,
        sp.Abs(z) ** 2 - sp.re(z) ** 2 - sp.im(z) ** 2,
        (0.1 * x + 0.2) * (0.3 * x + 0.7) - 0.03 * x**2 - 0.13 * x - 0.14,
        1 + sp.exp(2 * sp.pi * sp.I / 3) + sp.exp(-2 * sp.pi * sp.I / 3),
        sp.Heaviside(x) * (x + 1) - x * sp.Heaviside(x) - sp.Heaviside(x),
    ],
)
def test_identities_are_proved(formula):
    assert is_zero(formula)


def test_a_thermal_state_in_wavenumbers():
    bath = sq.Bath.drude_lorentz(35, 100)
    model = sq.Model(250 * sz, bath, [(sz, bath.b + bath.b.dag())], sq.gibbs(1 / T))
    state = sq.solve(sq.derive(model), [0], params={T: 500}).states[0]
    assert np.diag(state) == pytest.approx([1 / (1 + np.e), 1 / (1 + 1 / np.e)])


@pytest.mark.parametrize("gap", [30.7, 50.1])
@pytest.mark.parametrize("route", ["solve_exact", "subs", "closed form", "arrays"])
def test_a_rare_level_of_a_cold_state_keeps_its_digits(gap, route):
    K = sp.diag(1, sp.Rational(1, 10**7))
    model = sq.Model(x * sz / 2, [[0]], [], sq.gibbs(1, prepare=[K]))
    if route == "solve_exact":
        result = sq.solve_exact(model, [0], params={x: gap})
    elif route == "subs":
        result = sq.solve_exact(model.subs({x: gap}), [0])
    else:
        result = sq.solve(sq.derive(model, closed_form=route != "arrays"), [0], params={x: gap})
    assert result.states[0, 0, 0] == pytest.approx(1 / (1 + 1e-14 * np.exp(gap)), abs=1e-12)


def test_a_large_exponent_does_not_overflow():
    cold = sq.Model(x * sp.eye(2) + 900 * sz, [[0]], [], sq.gibbs(1))
    assert distance(sq.solve(sq.derive(cold), [0], params={x: 1}), np.diag([0, 1])) < 1e-14
    assert value_of(1 - sp.tanh(x), {"x": 30.3}) == pytest.approx(2 * np.exp(-60.6), abs=0)


def _with_defect(place, defect):
    skew = sp.Matrix([[0, defect], [0, 0]])
    H_S, H_E, A = (M + skew * int(place == k) for M, k in ((sz, "H_S"), (sz, "H_E"), (sx, "A")))
    if place == "mode":
        mode = sq.Mode(1 + sp.I * defect)
        return sq.Model(H_S, mode, [(A, mode.b + mode.b.dag())], sq.tensor([1, 0], mode.fock(0)))
    if place == "large":
        return sq.Model(sz, np.eye(10), [(sx + skew, np.eye(10))], np.eye(20)[0])
    state = sp.eye(4) / 4 + sq.tensor(skew, sp.eye(2)) / 9 if place == "state" else BELL
    return sq.Model(H_S, H_E, [(A / 5, sx)], state)


@pytest.mark.parametrize("place", ["H_S", "H_E", "A", "state", "mode", "large"])
def test_hermiticity_without_a_proof_is_checked_with_numbers(place):
    found = sq.solve_exact(_with_defect(place, UNPROVED), [0.3], params={x: 2})
    assert distance(found, sq.solve_exact(_with_defect(place, 0), [0.3])) < 1e-9
    with pytest.raises(sq.InputError, match=r"not Hermitian|must be real"):
        sq.solve_exact(_with_defect(place, HIDDEN + UNPROVED), [0.3], params={x: 500})


@pytest.mark.parametrize("place", ["H", "operator", "weight"])
def test_so_is_that_of_an_equation_written_by_hand(place):
    one, skew = 1 + HIDDEN, sp.Matrix([[0, 1 + HIDDEN], [1, 0]])
    weight = 1 + sp.I * (sp.tanh(500 / x) ** 2 - 1) if place == "weight" else 1
    generator = sq.Generator(skew if place == "H" else one * sz)
    dynamics = sq.Dynamics([(weight, skew if place == "operator" else sx, generator)])
    assert np.isfinite(sq.solve(dynamics, [1], params={x: 1}).states).all()
    with pytest.raises(sq.InputError, match=r"not Hermitian|must be real"):
        sq.solve(dynamics, [1], params={x: 500})


@pytest.mark.parametrize(("unit", "a", "b", "J"), [(1, 1, 1, 0), (0.7, 5e6, 5e6 + 0.1, 0.1)])
def test_levels_may_cross(unit, a, b, J):
    H_S = unit * sp.Matrix([[x, T], [T, y]])
    model, params = sq.Model(H_S, sz / 3, [(sz / 5, sx)], [0, 1, 0, 0]), {x: a, y: b, T: J}
    formulas, arrays = (sq.derive(model, closed_form=form) for form in (True, False))
    assert distance(*(sq.solve(d, [2], params=params) for d in (formulas, arrays))) < 1e-8


def test_a_thermal_state_of_levels_that_cross():
    model = sq.Model(x * sz + y * sx, [[0]], [], sq.gibbs(T))
    results = [
        sq.solve_exact(model, [1], params={x: 0, y: 0, T: 2}),
        sq.solve(sq.derive(model), [1], params={x: 0, y: 0, T: 2}),
        sq.solve(sq.derive(model.subs({x: 0, y: 0})), [1]),
    ]
    assert max(distance(result, np.eye(2) / 2) for result in results) < 1e-14


@pytest.mark.parametrize("route", ["solve", "solve_exact", "subs", "by hand", "evaluate"])
def test_a_limit_that_depends_on_the_direction_is_refused(route):
    model, params = sq.Model(sz, sz, [(sx, sx)], [x / r, 0, 0, y / r]), {x: 0, y: 0}
    by_hand = sq.Dynamics([(1, [1, 0], sq.Generator(sp.cos(sq.t) * x**2 / r**2 * sx))])
    calls = {
        "solve": lambda: sq.solve(sq.derive(model), [1], params=params),
        "solve_exact": lambda: sq.solve_exact(model, [1], params=params),
        "subs": lambda: model.subs(params),
        "evaluate": lambda: sq.evaluate(x / r, [1], params=params),
        "by hand": lambda: sq.solve(by_hand, [1], params=params),
    }
    with pytest.raises(sq.InputError, match="direction"):
        calls[route]()


def test_a_limit_with_a_symbol_left_is_exact():
    model = sq.Model((1 - sp.cos(x * y)) / x**2 * sz, [[0]], [], [1, 0])
    assert y**2 / 2 * sz == model.subs({x: 0}).H_S


def test_zero_temperature_is_approached_from_above():
    model = sq.Model(x * sz, [[0]], [], sq.gibbs(1 / T))
    for result in (
        sq.solve_exact(model, [0], params={T: 0, x: 1e-23}),
        sq.solve_exact(model.subs({T: 0}), [0], params={x: 1e-23}),
        sq.solve(sq.derive(model), [0], params={T: 0, x: 1}),
    ):
        assert distance(result, np.diag([0, 1])) < 1e-14


def test_a_derived_state_of_another_trace_is_refused(monkeypatch):
    """Here a wrong verdict of zero loses a term, as any fault of the algebra might."""
    model = sq.Model(sz, sz, [(sx, sx)], [sp.cos(x), 0, 0, sp.sin(x)])
    with monkeypatch.context() as patch:
        patch.setattr("symqu.opd.decomposition.is_zero", lambda weight: weight == 1)
        dynamics = sq.derive(model)
    with pytest.raises(sq.InputError, match="does not have trace 1"):
        sq.solve(dynamics, [1], params={x: 0.3})


def test_so_is_one_whose_environment_has_another_trace(monkeypatch):
    model = sq.Model(sz, sz, [(sx, sx)], [0.6, 0, 0, 0.8])
    with monkeypatch.context() as patch:
        patch.setattr("symqu.opd.decomposition.collected", lambda xs: ((xs[0][0] / 2, ()),))
        dynamics = sq.derive(model)
    with pytest.raises(sq.InputError, match="does not have trace 1"):
        sq.solve(dynamics, [1])


def test_a_rare_repreparation_tells_what_it_costs():
    model = sq.Model(sz, sz, [(sx / 5, sx)], np.array([2e-5, 1e-5, 0.6, 0.8 - 3.125e-10]))
    with pytest.warns(sq.SymquWarning, match="may be off by"):
        model.reprepare([sq.ketbra(2, 0, 0)])
    ket = [sp.cos(x), 0, 0, sp.sin(x)]
    dynamics = sq.derive(sq.Model(sz, sz, [], ket)).reprepare([sq.ketbra(2, 1, 1)])
    with pytest.warns(sq.SymquWarning, match="multiplies every error"):
        sq.solve(dynamics, [0], params={x: 1e-4})


def test_a_small_entry_beside_a_huge_one_is_kept():
    B = np.zeros((3, 3))
    B[0, 1], B[1, 0], B[2, 2] = 0.2, 0.2, 1e16
    small, huge = (
        sq.Model(sz / 2, np.diag([0, 0.7, 2]), [(sx, M)], np.eye(6)[0]) for M in (B * (B < 1), B)
    )
    results = [sq.solve(sq.derive(model, closed_form=False), [2]) for model in (small, huge)]
    assert results[0].states[0, 1, 1].real > 0.1
    assert distance(*results) < 1e-9


def test_an_indexed_symbol_is_a_parameter(tmp_path):
    g = sp.IndexedBase("g", positive=True)
    model = sq.Model(g[0] * sz, sz / 3, [(g[1, 2] * sx, sx)], BELL)
    reference = sq.Model(sz / 2, sz / 3, [(sx / 5, sx)], BELL)
    dynamics, expected = sq.derive(model), sq.solve(sq.derive(reference), [1])
    by_object, by_name = {g[0]: 0.5, g[1, 2]: 0.2}, {"g[0]": 0.5, "g[1, 2]": 0.2}
    for params in (by_object, by_name):
        assert distance(sq.solve(dynamics, [1], params=params), expected) < 1e-10
        assert distance(sq.solve(sq.derive(model.subs(params)), [1]), expected) < 1e-10
    result = sq.unravel(dynamics, [1], params=by_object, ntraj=4000, seed=1, progress=False)
    assert abs(result.expect(sz) - expected.expect(sz)) < 4.5 * result.stderr(sz) + 1e-4
    result.save(tmp_path / "run.npz")
    assert sq.load(tmp_path / "run.npz").params == by_name
    assert "g_{0}" in dynamics.latex()
    assert "g_{1,2}" in dynamics.latex()
    with pytest.raises(sq.InputError, match="positive"):
        model.subs({g[0]: -1})
    with pytest.raises(sq.InputError, match="index"):
        sq.Generator(g[sp.Symbol("k", integer=True)] * sz)


def test_a_complex_force_after_two_kraus_operators():
    mode, force = sq.Mode(1), sp.diag(z, sp.I / 10)
    kraus = [sp.ones(2) / 2, sp.Matrix([[1, sp.I], [0, 2]]) / 3]
    coupling = [(force, mode.b), (force.H, mode.b.dag())]
    model = sq.Model(sz / 2, mode, coupling, sq.gibbs(2, prepare=kraus))
    params = {z: 0.2 + 0.3j}
    result = sq.solve(sq.derive(model, "exact"), [1], params=params)
    assert distance(result, sq.solve_exact(model, [1], params=params)) < 1e-9


def test_a_formula_without_an_end_gives_way_to_numbers():
    mode, force, u = sq.Mode(1), sp.diag(z, sp.I / 10), sp.Symbol("u", complex=True)
    kets = [sq.tensor(v, mode.coherent(a)) for v, a in (([1, 0], u), ([1, z], z), ([u, 1], 1))]
    state = (kets[0] + kets[1] + kets[2]).unit()
    model = sq.Model(sz / 2, mode, [(force, mode.b), (force.H, mode.b.dag())], state)
    dynamics, params = sq.derive(model, "exact"), {z: 0.2 + 0.3j, u: 0.4j}
    assert not dynamics.generators[0].closed_form
    exact = sq.solve_exact(model, [1], params=params)
    assert distance(sq.solve(dynamics, [1], params=params), exact) < 1e-9


def test_work_is_charged_before_it_is_done():
    with limited(10**6), pytest.raises(sq.NoClosedFormError, match="longer"):
        tidy((x + y + z + T + 1) ** 400)
