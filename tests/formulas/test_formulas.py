"""Any SymPy expression gives SymPy's own value, or a SymquError."""

import random
from contextlib import suppress

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symqu as sq
from symqu.diagnosis.negative_rates import first_negative_rate
from symqu.equations.binding import bind_generator
from symqu.formulas.expressions import Formulas
from tests.support import EXCITED

t, a, R = sq.t, sp.Symbol("a", real=True), sp.Rational

NAMES = """sin cos tan cot sec sinc asin acos atan acot sinh cosh tanh coth sech asinh acosh atanh
exp log sqrt cbrt Abs sign floor frac arg re im Heaviside erf erfc erfi erfinv gamma loggamma
digamma factorial Ei Si Ci Shi fresnels airyai LambertW elliptic_k"""
UNARY = [
    *(getattr(sp, name) for name in NAMES.split()),
    *(lambda x, f=f: f(R(3, 2), x) for f in (sp.besselj, sp.besselk, sp.lowergamma, sp.ff, sp.rf)),
    *(lambda x, n=n: x**n for n in (-3, 2, 17, R(-1, 40))),
    lambda x: 2 ** -sp.floor(x),
]
BINARY = [
    *(sp.Add, sp.Mul, sp.Max, sp.Min, sp.Mod, sp.atan2),
    lambda x, y: x / y,
    lambda x, y: sp.Piecewise((x, (a > 0) & (y < 1)), (y, (a < 0) | (t > 2)), (3, True)),
]


def random_formula(draw, depth):
    if depth == 0:
        return R(draw.randint(-20, 20), 7) + draw.choice([1, -1, a]) * t
    if draw.random() < 0.6:
        return draw.choice(UNARY)(random_formula(draw, depth - 1))
    return draw.choice(BINARY)(random_formula(draw, depth - 1), random_formula(draw, depth - 1))


def decayed(rate, end, **options):
    dynamics = sq.Dynamics([(1, EXCITED, sq.Generator(jumps=[(rate, sq.sigma_minus)]))])
    return sq.solve(dynamics, [end], **options).states[0, 0, 0].real


def test_random_rates_have_the_value_that_sympy_gives_or_are_refused():
    times, compared = [R(13, 32), R(53, 32), R(93, 32)], 0
    for seed in range(60):
        try:
            formula = random_formula(random.Random(seed), 2)
            values = [complex(formula.subs({a: R(5, 8), t: x}).evalf(20)) for x in times]
        except (TypeError, ValueError, ZeroDivisionError):  # SymPy itself finds no meaning in it
            continue
        if not np.isfinite(values).all():
            continue
        with suppress(sq.SymquError):
            found = sq.evaluate(formula, np.array(times, float), params={a: 0.625})
            assert_allclose(found, values, rtol=1e-8, atol=1e-12, err_msg=str(formula))
            compared += 1
        with suppress(sq.SymquError):
            generator = sq.Generator(jumps=[(formula, sq.sigma_minus)])
            rates = bind_generator(generator, {"a": 0.625}).table(times).K
            assert_allclose(np.broadcast_to(rates.ravel(), 3), values, rtol=1e-8, atol=1e-12)
    assert compared > 40


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (sp.Piecewise((1, (a > 0) & (t < 1)), (0, True)), 1),
        (sp.Piecewise((1, (a < 0) | (t < 1) | (t > 1.5)), (0, True)), 1.5),
        (sp.Piecewise((1, sp.Xor(a > 0, t < 0.5)), (0, True)), 1.5),
        (sp.Piecewise((1, sp.LambertW(t) < sp.LambertW(1)), (0, True)), 1),
        (sp.Max(a, t, 0.5), 2.5),
        (2 ** -sp.floor(t), 1.5),
        (1 / (1 + sp.exp(800.0 * (t - 0.9))), 0.9),
    ],
)
def test_rates_that_plain_numpy_code_cannot_take(rate, area):
    params = {a: 1} if rate.has(a) else None
    assert decayed(rate, 2, params=params) == pytest.approx(np.exp(-area), abs=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        sp.factorial(-t / 7),
        sp.loggamma(-t / 7),
        sp.Ci(-t),
        sp.polygamma(R(3, 2), t),
        sp.ff(R(-1, 3), t / 7),
        sp.betainc_regularized(2, 3, 0, t / 7),
        sp.coth(t / 10**12),
        1 / sp.log(1 + sp.exp(1000 * t)),
        sp.cosh(1000 * t) ** R(-1, 1000),
        sp.cosh(10 * t) ** 2 - sp.sinh(10 * t) ** 2,
        sp.exp(300.0 * (t - 3)),
        sp.Piecewise((1, sp.exp(900 * t) / (1 + sp.exp(900 * t)) > 0.5), (2, True)),
        sp.exp(20 * t**2 - 20) + sp.I,
    ],
)
def test_branches_overflow_and_cancellation(formula):
    expected = [complex(formula.subs(t, x).evalf(30)) for x in (1, 3)]
    assert_allclose(sq.evaluate(formula, [1, 3]), expected, rtol=1e-11)


def test_what_has_no_value_is_refused():
    with pytest.raises(sq.InputError, match="cannot be turned into numbers"):
        sq.evaluate(sp.Piecewise((1, sp.sqrt(t - 2) < 1), (0, True)), [1])


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_rate_that_is_negative_only_between_the_samples(unit):
    generator = sq.Generator(jumps=[(((t / unit - 3.3) ** 2 - 1e-6) / unit, sq.sigma_minus)])
    found = sq.diagnose(generator, [10 * unit]).cp_divisible
    assert_allclose(np.array(found) / unit, [(0, 3.299), (3.301, 10)], atol=1e-7)
    start, _ = first_negative_rate(bind_generator(generator, {}), 10 * unit)
    assert start / unit == pytest.approx(3.299, abs=1e-7)


def test_a_rate_that_changes_between_calls_is_read_anew():
    rate = np.array([0.1])
    generator = sq.Generator(jumps=[(lambda time: rate[0] * time, sq.sigma_minus)])
    dynamics, earlier = sq.Dynamics([(1, EXCITED, generator)]), sq.diagnose(generator, [2])
    for rate[0] in (0.1, 0.5):
        assert sq.solve(dynamics, [2]).states[0, 0, 0] == pytest.approx(np.exp(-2 * rate[0]))
        assert sq.diagnose(generator, [2]).rates.max() == pytest.approx(2 * rate[0])
    with pytest.raises(sq.InputError, match="has changed"):
        _ = earlier.cp_divisible


def test_arrays_are_copied_on_the_way_in():
    H, L, ket, times = np.diag([0.3, 0.1]), np.eye(2, k=-1) * 0.7, np.array([0.6, 0.8]), np.ones(1)
    generator = sq.Generator(H, [(1, L)])
    dynamics = sq.Dynamics([(1, ket, generator)])
    first, found = sq.solve(dynamics, times), sq.diagnose(generator, times)
    for array in (H, L, ket, times):
        array *= 2
    assert_allclose(sq.solve(dynamics, [1]).states, first.states)
    assert first.times[0] == found.times[0] == 1


@pytest.mark.parametrize("name", ["x0", "_0", "_1", "lambda", "sin", r"\omega_{0}"])
@pytest.mark.parametrize("assumptions", [{}, {"positive": True}])
def test_no_name_of_a_parameter_meets_one_of_the_generated_code(name, assumptions):
    a, z = sp.Symbol(name, **assumptions), sp.Symbol("Z")
    rate = sp.sin(a + 2 * z) * sp.cos(a + 2 * z) * sp.sin(a * sq.t) + sp.cos(a * sq.t)
    found = Formulas([rate]).bind({name: 0.3, "Z": 0.5})(np.array([2.0]))
    assert found[0, 0] == pytest.approx(np.sin(2.6) / 2 * np.sin(0.6) + np.cos(0.6), rel=1e-14)
