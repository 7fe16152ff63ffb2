import re
from itertools import product

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu.diagnosis.negative_rates import negative_exposure
from symqu.equations.binding import bind
from symqu.trajectories import checks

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


def off(run, depth):
    """The times at which the average is further from the truth than its errors allow."""
    error = np.abs(run.expect(sq.sigma_z) - (2 * np.exp(depth * (np.cos(TIMES) - 1)) - 1))
    return TIMES[error > 4 * run.stderr(sq.sigma_z) + 2e-3]


@pytest.mark.parametrize(
    ("method", "depth"),
    [("signed", 1), ("auto", 12), *product(["doubled", "auto"], [1, 2, 3, 4, 6])],
)
def test_a_revival_that_trajectories_make_is_right_and_raises_no_warning(method, depth):
    run = sq.unravel(revival(depth), TIMES, method=method, seed=1, picture="interaction")
    assert off(run, depth).size == 0
    assert run.stderr(sq.sigma_z).max() < 0.15


@pytest.mark.parametrize("depth", [2, 3, 4, 6])
def test_a_deep_revival_is_right_or_comes_with_a_warning_that_its_errors_fail(depth):
    with pytest.warns(sq.SymquWarning, match="average is wrong|weights have degenerated") as caught:
        run = sq.unravel(revival(depth), TIMES, method="signed", seed=1, picture="interaction")
    assert {str(warning.message) for warning in caught} <= set(run.notes)
    named = dict(re.findall(r"(wrong|degenerated) from t = ([\d.]+)", " ".join(run.notes)))
    assert min(map(float, named.values())) > np.pi  # no rate is negative before
    assert np.all(off(run, depth) > np.pi)
    assert ("wrong" in named) == bool(off(run, depth).size)


@pytest.mark.parametrize(("method", "right"), [("signed", False), ("doubled", True)])
def test_a_revival_too_deep_for_the_solver_is_reported_as_unchecked(method, right):
    """It magnifies the solution's own errors by e²⁴."""
    with pytest.warns(sq.SymquWarning, match="too sensitive to check"):
        run = sq.unravel(revival(12), TIMES, method=method, seed=1, picture="interaction")
    assert (off(run, 12).size == 0) == right


def test_a_missed_revival_is_reported_where_every_element_is_small():
    """One plane wave decays into another, and comes back."""
    ket, other = np.exp(2j * np.pi * np.outer([0, 1], np.arange(24)) / 24) / np.sqrt(24)
    decay = sq.Generator(jumps=[(8 * sp.sin(sq.t), np.outer(other, ket))])
    with pytest.warns(sq.SymquWarning, match=r"wrong from t = 6\.28"):
        sq.unravel(sq.Dynamics([(1, ket, decay)]), TIMES[::4], method="signed", ntraj=200, seed=1)


@pytest.mark.parametrize("e_ops", [None, [sq.sigma_y, sq.sigma_z]])
def test_weights_that_could_grow_but_do_not_raise_no_alarm(e_ops, monkeypatch):
    """The negative rate acts on a level that is never occupied."""
    jumps = [(1, sq.ketbra(3, 1, 0)), (-3, sq.ketbra(3, 1, 2))]
    H = sp.diag(sq.sigma_x, 0)
    dynamics = sq.Dynamics([(1, [1, 0, 0], sq.Generator(jumps=jumps))], H_S=H)
    e_ops = e_ops and [sp.diag(operator, 0) for operator in e_ops]
    assert sq.unravel(dynamics, TIMES, method="signed", seed=1, e_ops=e_ops).notes == ()
    monkeypatch.setattr(checks, "_MOST_LEVELS", 2)
    with pytest.warns(sq.SymquWarning, match="too large or too sensitive"):
        sq.unravel(dynamics, TIMES, method="signed", seed=1, e_ops=e_ops)
