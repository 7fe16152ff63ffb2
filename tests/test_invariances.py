"""Two routes to one result, on seeded random models."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from tests.support import distance

x = sp.Symbol("x")
sx, sy, sz = sq.sigma_x, sq.sigma_y, sq.sigma_z
KINDS = ["angle", "temperature", "energy", "mixture", "displacement"]
DECADES = [10, 3, -10, 7, 5, -4, 10, 8, -10, -7]


def random_model(kind, rng, value, unit=1):
    """A model in which `value`, a number or a formula of order 1, plays the part `kind`."""
    e, w, g = (unit * sp.Rational(int(k), 20) for k in rng.integers([5, 8, 2], [30, 30, 6]))
    A, mode = (sx, sy)[rng.integers(2)], sq.Mode(w)
    force = [(g * sz, mode.b + mode.b.dag())]
    if kind == "angle":
        return sq.Model(e * sz, w * sz, [(g * A, sx)], [sp.cos(value), 0, 0, sp.sin(value)])
    if kind == "temperature":
        return sq.Model(e * sz, mode, force, sq.gibbs(3 / (value * unit), prepare=[sp.ones(2) / 2]))
    if kind == "energy":
        return sq.Model(e * value * sz, w * sz, [(g * A, sx)], [0.6, 0, 0, 0.8])
    if kind == "mixture":
        p = sp.exp(-1 / value)
        return sq.Model(e * sz, w * sz, [(g * A, sx)], sp.diag(p, 0, 0, 1 - p))
    ket = sq.tensor([1, 0], mode.coherent(value)) + sq.tensor([0, 1], mode.fock(0))
    return sq.Model(e * sz, mode, force, ket / sp.sqrt(2))


@pytest.mark.parametrize(("kind", "decade"), list(zip(KINDS * 2, DECADES, strict=True)))
def test_a_symbol_kept_or_put_in_first(kind, decade):
    rng = np.random.default_rng([KINDS.index(kind), decade + 10])
    scale, value, seed = 10 ** (decade + rng.uniform()), rng.uniform(0.3, 1.2), rng.integers(999)
    kept, first = (random_model(kind, np.random.default_rng(seed), v) for v in (x / scale, value))
    params = {x: value * scale}
    found = sq.solve(sq.derive(kept), [0, 1.5], params=params)
    assert distance(found, sq.solve(sq.derive(first, closed_form=False), [0, 1.5])) < 1e-9
    assert distance(found.states[0], sq.solve_exact(kept.subs(params), [0]).states[0]) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["apo", "exact"])
def test_units_and_closed_forms_change_nothing(kind, method):
    rng = np.random.default_rng([KINDS.index(kind), len(method)])
    value, seed = rng.uniform(0.3, 1.2), rng.integers(999)

    def solved(unit, closed_form):
        model = random_model(kind, np.random.default_rng(seed), value, unit)
        dynamics = sq.derive(model, method, closed_form=closed_form)
        assert {G.closed_form for G in dynamics.generators} == {closed_form}
        return sq.solve(dynamics, np.array([0.5, 1]) / unit)

    has_formula = method == "apo" or kind in ("temperature", "displacement")
    small, large = 10 ** rng.uniform(-12, -6), 10 ** rng.uniform(6, 12)
    expected = solved(1, False)
    assert distance(solved(small, has_formula), expected) < 1e-9
    assert distance(solved(large, False), expected) < 1e-9
