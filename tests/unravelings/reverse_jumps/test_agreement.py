"""What all three methods have to do, against the master equation or a closed form."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from tests.unravelings.reverse_jumps.cases import (
    EXCITED,
    GROUND,
    METHODS,
    QUTRIT_KET,
    TILTED,
    checked,
    decay,
    driven_qubit,
    ladder,
    qutrit,
    t,
    unravel,
)

pytestmark = pytest.mark.parametrize("method", METHODS)


def test_driven_qubit(method):
    run = checked(method, driven_qubit(), TILTED, np.linspace(0, 3, 7), ntraj=60_000)
    assert (run.positive_until, run.distinct_states) == (3, None)


def test_qutrit_with_moving_jump_operators(method):
    checked(method, qutrit(), QUTRIT_KET, np.linspace(0, 2, 5), ntraj=60_000)


def test_complex_kossakowski_matrix(method):
    K = [[1, 0.3 + 0.6j], [0.3 - 0.6j, 0.5]]
    generator = sq.Generator(sq.sigma_z, kossakowski=K, basis=[sq.sigma_minus, sq.sigma_z])
    checked(method, generator, TILTED, [0.4, 0.8], ntraj=80_000)


@cache
def correlated():
    """A mixed, entangled state, with rates that stay positive up to t = 1."""
    bell = np.array([1, 0, 0, 1]) / np.sqrt(2)
    state = 0.6 * np.outer(bell, bell) + 0.4 * np.diag([0.1, 0.2, 0.3, 0.4])
    coupling = [(0.6 * sq.sigma_z, sq.sigma_z)]
    model = sq.Model(H_S=sq.sigma_z, environment=sq.sigma_z / 3, coupling=coupling, state=state)
    return sq.derive(model)


def test_correlated_model(method):
    dynamics, times = correlated(), np.linspace(0, 1, 5)
    options = {"method": method, "ntraj": 10**8, "seed": 1, "progress": False}
    run = sq.unravel(dynamics, times, merge_terms=False, **options)
    assert sq.verify(run, sq.solve(dynamics, times), resolution=0.01).passed
    _, operator, generator = dynamics["x"]
    alone = sq.solve(sq.Dynamics([(1, operator, generator)], H_S=sq.sigma_z), times)
    assert sq.verify(run.branches["x"], alone, resolution=0.01).passed


def test_reverse_jumps_climb_a_ladder(method):
    times = np.array([1, 2, 3, np.pi])
    run = unravel(method, ladder(6, sp.cos(t)), np.eye(6)[5], times)
    assert run.expect(np.diag(range(6))) == pytest.approx(5 * np.exp(-np.sin(times)), abs=1e-4)
    assert run.distinct_states == 6
    assert run.positive_until == pytest.approx(np.pi / 2, abs=1e-4)


def test_trajectories_spread_out_after_reverse_jumps(method):
    """Counted while a rate is negative, and followed one by one once a drive has set in."""
    rate = sp.Piecewise((1, t < 1), (-0.5, t < 2), (1, True))
    generator = sq.Generator(sp.Heaviside(t - 2) * sq.sigma_x, [(rate, sq.sigma_minus)])
    run = checked(method, generator, EXCITED, [0.5, 1.5, 2.5, 3, 5], ntraj=30_000)
    assert run.positive_until == pytest.approx(1)
    assert run.distinct_states is None


@pytest.mark.parametrize("times", [[0, 0.01, 1], [0.5, 1], [1], [0, 0, 1, 1], [1e-300, 1, 60]])
def test_odd_lists_of_times(method, times):
    run = unravel(method, decay(), EXCITED, times)
    assert run.states[:, 0, 0] == pytest.approx(np.exp(-np.array(times)), abs=3e-5)


def box(start, width):
    return sp.Piecewise((1 / width, (t >= start) & (t < start + width)), (0, True))


@pytest.mark.parametrize(
    ("rate", "end", "integral"),
    [
        (box(50, 1e-7), 70, 1),
        (sp.exp(-(((t - 50) / 0.01) ** 2)) / 0.01, 70, np.sqrt(np.pi)),
        (sp.Heaviside(t - 0.3) - 1.5 * sp.Heaviside(t - 1), 2, 0.2),
        ((1 - sp.cos(t)) / t, 1, 0.2398117420),
        (1 / sp.sqrt(t), 1, 2),
        (1e9, 1e-9, 1),
        (1e-9, 1e9, 1),
    ],
)
def test_awkward_rates(method, rate, end, integral):
    run = unravel(method, decay(rate), EXCITED, [end])
    assert run.states[0, 0, 0] == pytest.approx(np.exp(-integral), abs=3e-5)


def test_two_narrow_pulses_flip_the_qubit(method):
    H = sp.pi / 4 * (box(10, 1e-6) + box(60, 1e-6)) * sq.sigma_x
    generator = sq.Generator(H, [(1e-3, sq.sigma_z)])
    run = unravel(method, generator, GROUND, [70], ntraj=100_000)
    assert abs(run.expect(sq.sigma_z)[0] - np.exp(-0.1)) < 4 * run.stderr(sq.sigma_z)[0] < 0.008


def test_si_units_give_the_same_trajectories(method):
    def in_units(unit):
        generator = sq.Generator(np.pi * 5 / unit * sq.sigma_z, [(0.7 / unit, sq.sigma_minus)])
        return unravel(method, generator, TILTED, [0.3 * unit, unit], ntraj=500).states

    assert in_units(2.0**-30) == pytest.approx(in_units(1.0), abs=1e-9)


@pytest.mark.parametrize("rate", [1, -1])
def test_a_dark_state_never_jumps(method, rate):
    generator = sq.Generator(jumps=[(rate, sq.sigma_minus), (0, sq.sigma_x), (1, 0 * sq.sigma_x)])
    run = unravel(method, generator, GROUND, [0, 1], keep_trajectories=3)
    assert (run.states == np.diag([0, 1])).all()
    assert (run.distinct_states, run.positive_until) == (1, 1)
    assert [len(path.jump_times) for path in run.trajectories] == [0, 0, 0]


def test_a_source_that_runs_out_is_refused_with_the_time(method):
    with pytest.raises(sq.MethodError, match=r"t = 3\.14\d a reverse jump has no source") as error:
        unravel(method, decay(0.3 * sp.cos(t)), EXCITED, [0, 4], ntraj=100)
    assert error.value.time == pytest.approx(np.pi, abs=1e-3)
    assert "signed" in str(error.value)


def test_a_rate_negative_from_the_start_is_refused(method):
    with pytest.raises(sq.MethodError, match="At t = 0 a reverse jump has no source"):
        unravel(method, decay(-1), EXCITED, [1])


def test_a_negative_rate_on_a_spread_out_ensemble_is_refused(method):
    with pytest.raises(sq.MethodError, match="too many distinct states") as error:
        unravel(method, driven_qubit(sp.cos(t)), TILTED, [3], ntraj=100)
    assert error.value.time == pytest.approx(np.pi / 2, abs=1e-2)
