from dataclasses import replace

import numpy as np
import pytest

import symqu as sq
from symqu.results import statistics
from symqu.results.record import Stratum
from symqu.results.result import Result, deterministic, record_of
from tests.results.equations import LOWER, TIMES, X, Z, correlated, decay, driven, reviving


def test_a_rate_wrong_by_ten_percent_fails():
    run = sq.unravel(decay(), TIMES, ntraj=100_000, seed=1)
    assert sq.verify(run, sq.solve(decay(), TIMES)).verdict == "pass"
    report = sq.verify(run, sq.solve(decay(1.1), TIMES))
    assert (report.verdict, report.passed, bool(report)) == ("fail", False, False)
    assert report.deviation == pytest.approx(np.exp(-1) - np.exp(-1.1), abs=0.006)
    assert report.sigmas > 10
    assert str(report).startswith("fail: Re ρ[")


def test_wide_errors_are_inconclusive():
    report = sq.verify(sq.unravel(decay(), TIMES, ntraj=20, seed=1), sq.solve(decay(), TIMES))
    assert (report.verdict, report.passed) == ("inconclusive", False)
    assert "times as many" in str(report)


@pytest.mark.parametrize("expected_jumps", [0.3, 3])
def test_jumps_too_rare_to_be_seen_raise_no_alarm(expected_jumps):
    dynamics = decay(expected_jumps / 2000)
    reference = sq.solve(dynamics, TIMES)
    for seed in range(20):
        run = sq.unravel(dynamics, TIMES, ntraj=1000, seed=seed, tol=1e-7)
        assert sq.verify(run, reference).passed


def test_a_point_without_variance_can_still_fail():
    run = sq.unravel(decay(1e-9), TIMES, ntraj=10_000, seed=1)
    assert "No trajectory has jumped up to t = 2" in run.notes[0]
    report = sq.verify(run, sq.solve(decay(0.005), TIMES))
    assert report.verdict == "fail"
    assert np.isnan(report.sigmas)


def test_few_batches_widen_the_margin_as_students_t_does():
    from scipy.stats import t

    run = sq.unravel(decay(), [1.0], ntraj=8, seed=1)
    report = sq.verify(run, sq.solve(decay(), [1.0]))
    assert report.margin > t.isf(1e-3 / 8, 7) * report.stderr > 0


def test_two_deterministic_results_are_held_to_their_accuracy():
    a, b = sq.solve(decay(), TIMES), sq.solve(decay(1 + 1e-6), TIMES)
    assert sq.verify(a, a).passed
    assert sq.verify(a, b).verdict == "fail"
    assert sq.verify(a, b, atol=1e-6).passed


def test_two_stochastic_results_add_their_errors():
    a, b = (sq.unravel(correlated(), TIMES, ntraj=20_000, seed=seed) for seed in (1, 2))
    report = sq.verify(a, b, e_ops=[Z])
    assert report.passed
    assert report.stderr == pytest.approx(np.hypot(a.stderr(Z), b.stderr(Z)).max())


@pytest.mark.parametrize("unit", [1, 1e-34])
def test_runs_that_kept_only_e_ops_are_compared_on_those(unit):
    run = sq.unravel(decay(), TIMES, ntraj=100_000, seed=1, e_ops=[unit * Z, unit * LOWER])
    assert sq.verify(sq.solve(decay(), TIMES), run).passed
    assert sq.verify(run, sq.solve(decay(1.1), TIMES)).verdict == "fail"
    with pytest.raises(sq.InputError, match="no e_ops in common"):
        sq.verify(run, sq.unravel(decay(), TIMES, ntraj=10, e_ops=[X]))


def dephasing(d, rate):
    generator = sq.Generator(jumps=[(rate, np.diag(np.arange(d)))])
    return sq.Dynamics([(1, np.ones(d) / np.sqrt(d), generator)])


def dephased(d, rate, H=0.0, start=None):
    """The same in closed form at t = 1, with levels spaced by H."""
    gaps, start = (
        np.subtract.outer(range(d), range(d)),
        np.ones((d, d)) / d if start is None else start,
    )
    state = start * np.exp(-rate * gaps**2 / 2 - 1j * H * gaps)
    return deterministic([1], [state], method="", params={}, picture="schrodinger", accuracy=0)


@pytest.mark.parametrize(
    ("d", "rate", "other"),
    [
        (64, 1e-9, {"rate": 0.4}),
        (64, 1e-9, {"rate": 1e-9, "H": 0.02}),
        (64, 1e-9, {"rate": 0, "start": np.zeros((64, 64))}),
        (128, 1e-9, {"rate": 1e-3}),
        (48, 0.02, {"rate": 0}),
        (48, 0.02, {"rate": 0.02, "H": 0.1}),
    ],
)
def test_distant_states_fail_although_all_their_elements_are_small(d, rate, other):
    run = sq.unravel(dephasing(d, rate), [1], method="mcwf", ntraj=1000, seed=1)
    assert sq.verify(run, dephased(d, rate)).passed
    report = sq.verify(run, dephased(d, **other))
    assert report.verdict == sq.verify(dephased(d, **other), run).verdict == "fail"
    assert report.deviation < 1.01 / d
    assert sq.verify(run, dephased(d, **other), atol=1.01 / d).passed


def scattered(rng, d, batches, size):
    """A run whose trajectories are kets of random phases, with the mean 1/d."""
    kets = np.exp(2j * np.pi * rng.random((batches, size, d))) / np.sqrt(d)
    stratum = Stratum(np.full(batches, size), (kets.swapaxes(1, 2) @ kets.conj())[:, None], 0.0)
    mixed = record_of(dephased(d, 1e3), "")
    return Result(replace(mixed, strata=(stratum,), provenance=({"seed": 1},)))


@pytest.mark.parametrize(("batches", "size"), [(2, 100), (3, 100), (64, 4)])
def test_the_trace_distance_keeps_to_its_false_alarms(batches, size):
    rng, truth, alarms = np.random.default_rng(1), record_of(dephased(16, 1e3), ""), 0
    for _ in range(100):
        apart = statistics.separation(record_of(scattered(rng, 16, batches, size), ""), truth)
        alarms += abs(apart.difference.mean.item()) > apart.margin(0.05, 0, 16).item()
    assert alarms <= 5


def test_too_few_trajectories_for_the_rank_of_a_state_are_inconclusive():
    rng, truth = np.random.default_rng(1), dephased(64, 1e3)
    report = sq.verify(scattered(rng, 64, 64, 4), truth)
    assert (report.verdict, report.margin < 0.1) == ("inconclusive", True)
    assert sq.verify(scattered(rng, 64, 64, 16), truth).passed


def test_degenerate_weights_warn_and_never_pass():
    times = np.linspace(0, 3, 9)
    with pytest.warns(sq.SymquWarning, match=r"weights have degenerated from t = \d"):
        run = sq.unravel(reviving(3), times, method="signed", ntraj=1000, seed=1)
    assert sq.verify(run, sq.solve(reviving(3), times)).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: sq.solve(driven(), TIMES[:-1]), "11 and 10 times"),
        (lambda: sq.solve(driven(), TIMES * 1.001), "different times, 0.2 against"),
        (lambda: sq.solve(driven(), TIMES, picture="interaction"), "different pictures"),
        (
            lambda: sq.solve(sq.Dynamics([(1, [1, 0, 0], sq.Generator(np.eye(3)))]), TIMES),
            "2 and 3",
        ),
        (lambda: np.zeros((11, 2, 2)), "must be a Result"),
    ],
)
def test_results_that_cannot_be_compared_are_refused(other, message):
    with pytest.raises(sq.InputError, match=message):
        sq.verify(sq.solve(driven(), TIMES), other())


@pytest.mark.parametrize("option", [{"false_alarm": 0}, {"atol": -1}, {"resolution": "fine"}])
def test_bad_options_are_named(option):
    solution = sq.solve(decay(), TIMES)
    with pytest.raises(sq.InputError, match=next(iter(option))):
        sq.verify(solution, solution, **option)
