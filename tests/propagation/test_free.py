"""The system's own evolution under a drive."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.linalg import expm

import symqu as sq
from symqu.operators import inputs
from symqu.operators.pulses import at_start
from symqu.propagation.free import FreeEvolution

X, Y, Z = (np.array(sigma, complex) for sigma in (sq.sigma_x, sq.sigma_y, sq.sigma_z))
t = sq.t


def free(H, **values):
    return FreeEvolution(inputs.as_operator(H, "H"), values)


@pytest.mark.parametrize("unit", [1, 1e12])
def test_a_rotating_drive(unit):
    w, times = sp.Symbol("w"), np.linspace(0, 60, 7)
    H = 3.5 * sq.sigma_z + 0.4 * (sp.cos(w * t) * sq.sigma_x + sp.sin(w * t) * sq.sigma_y)
    expected = [expm(-3j * Z * x) @ expm(-1j * (0.5 * Z + 0.4 * X) * x) for x in times]
    assert_allclose(free(unit * H, w=6 * unit)(times / unit), expected, atol=1e-9)


def test_pulses_act_in_order_and_are_included_at_their_own_time():
    H = sq.sigma_z + sp.DiracDelta(t) * sq.sigma_y + t * sp.DiracDelta(2 * t - 0.6) * sq.sigma_x
    H += sp.DiracDelta(t + 1) * sq.sigma_x
    after = expm(-0.15j * X) @ expm(-0.3j * Z) @ expm(-1j * Y)
    times = np.array([0, 0.2, 0.7 - 0.4, 9.3])
    expected = [expm(-1j * Y), expm(-0.2j * Z) @ expm(-1j * Y), after, expm(-9j * Z) @ after]
    assert_allclose(free(H)(times), expected, atol=1e-12)
    assert_allclose(free(H)(times[:3]), expected[:3], atol=1e-12)
    assert_allclose(free(H)(times[:1]), expected[:1], atol=1e-12)


def test_a_narrow_pulse_far_out_has_its_area():
    H = sp.exp(-(((t - 37.03) / 1e-3) ** 2)) * 1e3 * sq.sigma_x
    assert_allclose(free(H)(np.array([100.0]))[0], expm(-1j * np.sqrt(np.pi) * X), atol=1e-9)


@pytest.mark.parametrize(
    ("drive", "before"),
    [
        (sp.cos(t), 1),
        (sp.Heaviside(t), 0),
        (sp.Heaviside(-t) + sp.Heaviside(t + 1), 2),
        (sp.Piecewise((3, (t >= 0) & (t < 1)), (2, True)), 2),
        (sp.DiracDelta(t) + sp.sin(t) / t, 1),
        (sq.function(lambda x: 4 + x), 4),
    ],
)
def test_the_start_lies_before_any_pulse_or_step(drive, before):
    assert float(at_start(np.array([[drive]]))[0, 0]) == before


@pytest.mark.parametrize(
    "pulse", [sp.DiracDelta(t**2 - 1), sp.DiracDelta(t - 1, 1), sp.DiracDelta(t) ** 2]
)
def test_what_is_no_pulse_is_refused(pulse):
    with pytest.raises(sq.InputError, match="not an instantaneous pulse"):
        sq.Model(pulse * sq.sigma_x, [[0]], [], [1, 0])
