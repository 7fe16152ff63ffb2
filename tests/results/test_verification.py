import numpy as np
import pytest

import symqu as sq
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
