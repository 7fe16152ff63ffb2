import warnings

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu.numeric.binding import bind
from symqu.numeric.diagnostics import negative_exposure
from symqu.trajectories import rare

TIMES = np.linspace(0, 2 * np.pi, 5)


def revival(depth):
    """The excited population is exp(depth·(cos t − 1)), and so returns to 1."""
    decay = sq.Generator(jumps=[(depth * sp.sin(sq.t), sq.sigma_minus)])
    return sq.Dynamics([(1, [1, 0], decay)], H_S=sq.sigma_x / 3)


def test_the_exposure_is_the_integral_of_the_negative_rate():
    generator = bind(revival(8), TIMES, None, "interaction").terms[0].generator
    assert negative_exposure(generator, 2 * np.pi) == pytest.approx(16, rel=0.02)


@pytest.mark.parametrize("e_ops", [None, [sq.sigma_y, sq.sigma_z]])
def test_a_revival_that_no_trajectory_makes_is_reported(e_ops):
    with pytest.warns(sq.SymquWarning, match=r"wrong from t = 6\.28"):
        run = sq.unravel(revival(8), TIMES, method="signed", seed=1, e_ops=e_ops)
    assert "too rare" in run.notes[0]


@pytest.mark.parametrize("method", ["signed", "doubled", "auto"])
@pytest.mark.parametrize("depth", [1, 2, 3, 4, 6, 12])
def test_a_revival_is_right_or_comes_with_a_warning(method, depth):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = sq.unravel(revival(depth), TIMES, method=method, seed=1, picture="interaction")
    error = np.abs(run.expect(sq.sigma_z) - (2 * np.exp(depth * (np.cos(TIMES) - 1)) - 1))
    assert caught or np.all(error <= 4 * run.stderr(sq.sigma_z) + 2e-3)


@pytest.mark.parametrize("e_ops", [None, [sq.sigma_y, sq.sigma_z]])
def test_weights_that_could_grow_but_do_not_raise_no_alarm(e_ops, monkeypatch):
    """The negative rate acts on a level that is never occupied."""
    jumps = [(1, sq.ketbra(3, 1, 0)), (-3, sq.ketbra(3, 1, 2))]
    H = sp.diag(sq.sigma_x, 0)
    dynamics = sq.Dynamics([(1, [1, 0, 0], sq.Generator(jumps=jumps))], H_S=H)
    e_ops = e_ops and [sp.diag(operator, 0) for operator in e_ops]
    assert sq.unravel(dynamics, TIMES, method="signed", seed=1, e_ops=e_ops).notes == ()
    monkeypatch.setattr(rare, "_MOST_LEVELS", 2)
    with pytest.warns(sq.SymquWarning, match="too large or too sensitive"):
        sq.unravel(dynamics, TIMES, method="signed", seed=1, e_ops=e_ops)
