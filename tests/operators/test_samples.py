"""Sampled data as a coefficient."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import symqu as sq

X, Y, Z = (np.array(pauli, complex) for pauli in (sq.sigma_x, sq.sigma_y, sq.sigma_z))
LOWER = np.array(sq.sigma_minus, complex)
EXCITED = LOWER.conj().T @ LOWER
KNOTS = np.cumsum(np.append(0, np.random.default_rng(1).uniform(0.5, 1.5, 300))) / 100
NOISY = np.random.default_rng(2).uniform(0.5, 1.5, len(KNOTS))


def area(times, values, order):
    if order == 3:
        return CubicSpline(times, values).integrate(times[0], times[-1])
    return np.diff(times) @ (values[:-1] if order == 0 else (values[:-1] + values[1:]) / 2)


def decay(rate):
    return sq.Dynamics([(1, EXCITED, sq.Generator(jumps=[(rate, LOWER)]))])


def survival(rate, end, **options):
    return sq.solve(decay(rate), [0, end], **options).expect(EXCITED)[-1]


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_noisy_rate_decays_by_its_area(order):
    rate, truth = sq.sampled(KNOTS, NOISY, order), np.exp(-area(KNOTS, NOISY, order))
    assert survival(rate, KNOTS[-1]) == pytest.approx(truth, abs=1e-10)
    run = sq.unravel(decay(rate), [0, KNOTS[-1]], ntraj=20_000, seed=1)
    assert abs(run.expect(EXCITED)[-1] - truth) < 4 * run.stderr(EXCITED)[-1]


@pytest.mark.parametrize("order", [0, 1, 3])
def test_one_odd_sample_among_smooth_ones_is_not_missed(order):
    times = np.linspace(0, 2e-9, 2001)
    values = 1e8 * (1 + times / 2e-9)
    values[777] *= 1000
    truth = np.exp(-area(times, values, order))
    assert survival(sq.sampled(times, values, order), 2e-9) == pytest.approx(truth, abs=1e-10)


def test_data_move_with_their_argument():
    delay, pace = sp.symbols("delay pace")
    pulse = sq.sampled(KNOTS + 1000, NOISY, 0, outside=0).subs(sq.t, pace * (sq.t - delay) + 1000)
    found = survival(pulse, 9, params={delay: 5, pace: 2})
    assert found == pytest.approx(np.exp(-area(KNOTS, NOISY, 0) / 2), abs=1e-10)
    squared = sq.sampled([0, 1, 4], [1, 2], 0).subs(sq.t, sq.t**2)
    assert survival(squared, 2) == pytest.approx(np.exp(-3), abs=1e-10)


def test_complex_steps_are_a_product_of_exponentials():
    values = 5 * NOISY * np.exp(5j * NOISY[::-1])
    f = sq.sampled(KNOTS, values, 0)
    generator = sq.Generator(H=sq.sigma_z + f * sq.sigma_minus + sp.conjugate(f) * sq.sigma_plus)
    ket = np.array([1, 0j])
    for value, h in zip(values[:-1], np.diff(KNOTS), strict=True):
        ket = expm(-1j * h * (Z + value * LOWER + np.conj(value) * LOWER.T)) @ ket
    found = sq.solve(sq.Dynamics([(1, [1, 0], generator)]), [0, KNOTS[-1]]).states[-1]
    assert np.abs(found - np.outer(ket, ket.conj())).max() < 1e-10


def test_every_negative_stretch_of_a_noisy_rate_is_found():
    values = NOISY - 0.8
    flips = np.flatnonzero(np.diff(values < 0))
    zeros = KNOTS[flips] - values[flips] * np.diff(KNOTS)[flips] / np.diff(values)[flips]
    generator = sq.Generator(jumps=[(sq.sampled(KNOTS, values, 1), LOWER)])
    ends = np.ravel(sq.diagnose(generator, [0, KNOTS[-1]]).cp_divisible)
    assert ends[(ends > 0) & (ends < KNOTS[-1])] == pytest.approx(zeros, abs=1e-7)


def test_nothing_is_extrapolated_unasked():
    with pytest.raises(sq.InputError, match=r"sampled from 0 to 1.*outside"):
        survival(sq.sampled([0, 1], [1, 2], 1), 1.001)
    for outside, after in [(0, 0), (0.5, 0.5), ("hold", 2)]:
        found = survival(sq.sampled([0, 1], [1, 2], 1, outside=outside), 2)
        assert found == pytest.approx(np.exp(-1.5 - after), abs=1e-10)


def test_a_gibbs_state_is_that_before_the_data_switch_on():
    def polarisation(**options):
        H_S = sq.sigma_z * (1 + sq.sampled([0, 1], [1, 2], 1, **options))
        model = sq.Model(H_S, Z, [(0 * X, X)], sq.gibbs(1))
        return float(sp.re((model.reduced_state * sq.sigma_z).trace()))

    assert polarisation(outside=0) == pytest.approx(-np.tanh(1))
    assert polarisation() == pytest.approx(-np.tanh(2))


def test_it_is_known_by_its_data():
    values = NOISY.copy()
    rate = sq.sampled(KNOTS, values, 1, name="gamma")
    values[100] += 1e-3
    assert pickle.loads(pickle.dumps(2 * rate)) == 2 * sq.sampled(KNOTS, NOISY, 1, name="gamma")
    assert r"\gamma(t)" in sq.Generator(jumps=[(rate, LOWER)]).latex()

    def run(rate, seed):
        return sq.unravel(decay(rate), [0, 2], ntraj=100, seed=seed)

    first = run(rate, 1)
    assert sq.merge(first, run(sq.sampled(KNOTS, NOISY, 1), 2)).ntraj == 200
    for other in (sq.sampled(KNOTS, values, 1), sq.sampled(KNOTS, NOISY, 0)):
        with pytest.raises(sq.InputError, match="different equations"):
            sq.merge(first, run(other, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, 2], 2), "order must be"),
        (([0, 1, 2], [1, 2]), "3 times and 2 values"),
        (([0], [1]), "two times or more"),
        (([0, 1, 1], [1, 2, 3]), r"times\[2\]"),
        (([0, 1], [1, np.nan]), r"values\[1\] is NaN"),
        (([0, 1j], [1, 2]), "real numbers"),
        (([0, 1], ["1", "2"]), "sequence of numbers"),
        (([0, 1], np.ma.array([1, 2], mask=[0, 1])), "masked"),
    ],
)
def test_bad_data_are_refused(arguments, message):
    with pytest.raises(sq.InputError, match=message):
        sq.sampled(*arguments)


@pytest.mark.parametrize("rate", [NOISY, [1.0, 2.0]])
def test_a_bare_array_as_a_rate_is_told_what_to_use(rate):
    with pytest.raises(sq.InputError, match=r"sq\.sampled"):
        sq.Generator(jumps=[(rate, LOWER.tolist())])
