import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu.unravelings.reverse_jumps.sampler import EnsembleSampler
from tests.results.equations import EXCITED, LOWER, TIMES, X, Y, Z, assert_agrees, decay, reviving


def mixed():
    steady, turning = (sq.Generator(jumps=[(r, LOWER)]) for r in (1, 0.3 * sp.cos(sq.t)))
    return sq.Dynamics([(0.5, [1, 0], steady), (0.5, [1, 0], turning)])


def test_mcwf_on_a_negative_rate_names_the_term_the_time_and_a_way_out():
    with pytest.raises(sq.MethodError, match=r"term '1'.*t = 1\.570.*\"signed\"") as caught:
        sq.unravel(mixed(), TIMES, method="mcwf")
    assert caught.value.time == pytest.approx(np.pi / 2, abs=1e-4)


def test_a_named_method_that_fails_on_the_way_is_not_swapped():
    with pytest.raises(sq.MethodError, match=r"\"nmqj\" fails on term '1'") as caught:
        sq.unravel(mixed(), [0, 4], method="nmqj")
    assert caught.value.time == pytest.approx(np.pi, abs=0.1)


def test_auto_chooses_for_each_generator_and_says_why():
    times = np.linspace(0, 3, 7)
    run = sq.unravel(mixed(), times, seed=1)
    assert run.method == "mcwf+nmqj"
    assert "from t = 1.571" in run.choices["1"].reason
    assert run.positive_until == pytest.approx(np.pi / 2, abs=0.01)
    assert run.branches["0"].positive_until == 3
    assert (run.branches["1"].distinct_states, run.distinct_states) == (2, None)
    assert_agrees(run, EXCITED, (np.exp(-times) + np.exp(-0.3 * np.sin(times))) / 2)
    signed = sq.unravel(mixed(), times, method="signed", seed=1)
    assert run.branches["1"].stderr(Z)[-1] < signed.branches["1"].stderr(Z)[-1] / 2


def test_auto_finds_positive_jumps_for_the_eternally_non_markovian_qubit():
    generator = sq.Generator(H=Z, jumps=[(0.5, X), (0.5, Y), (-sp.tanh(sq.t) / 2, Z)])
    run = sq.unravel(sq.Dynamics([(1, [0.6, 0.8], generator)]), TIMES, ntraj=4000, seed=1)
    assert (run.method, run.positive_until) == ("ro", 2)
    assert_agrees(run, X, 0.96 * np.cos(2 * TIMES) * (1 + np.exp(-2 * TIMES)) / 2)


def test_auto_reports_a_method_that_failed_after_its_trial(monkeypatch):
    honest = EnsembleSampler.run

    def fragile(self, ket, count, *rest):
        if count > 256:
            raise sq.MethodError("No source.", 1.9)
        return honest(self, ket, count, *rest)

    monkeypatch.setattr(EnsembleSampler, "run", fragile)
    run = sq.unravel(reviving(), TIMES, ntraj=20_000, seed=1)
    assert run.method in ("signed", "doubled")
    assert "nmqj passed a trial but failed in the run, at t = 1.9" in run.notes[0]
    assert_agrees(run, EXCITED, np.exp(-0.3 * np.sin(TIMES)))


def test_auto_chooses_for_each_branch_of_one_generator():
    """No reverse jump can refill the excited state past its start. The ground state needs none."""
    dynamics, times = decay(0.3 * sp.cos(sq.t), start=Z), np.linspace(0, 4, 9)
    run = sq.unravel(dynamics, times, seed=1)
    assert run.choices["0-"].method == "nmqj"
    assert run.choices["0+"].method in ("signed", "doubled")
    assert "nmqj fails at t = " in run.choices["0+"].reason
    assert_agrees(run, EXCITED, np.exp(-0.3 * np.sin(times)))
    with pytest.warns(sq.SymquWarning, match="state space"):
        mixture = sq.unravel(decay(0.5 * sp.cos(sq.t), np.diag([0.9, 0.1])), times, seed=1)
    assert list(mixture.choices) == ["0+[0]", "0+[1]"]


@pytest.mark.filterwarnings("ignore:.*leaves the state space")
@pytest.mark.parametrize(("dip", "best"), [(1, "doubled"), (0.01, "signed")])
def test_auto_takes_diffusion_only_where_it_has_clearly_less_variance(dip, best):
    rate = (sp.sin(0.9 * sq.t) + 1 - dip) / 3
    generator = sq.Generator(H=X / 2, jumps=[(rate, LOWER), (rate / 3, LOWER.T)])
    dynamics = sq.Dynamics([(1, [0.6, 0.8], generator)])

    def variance(method):
        run = sq.unravel(dynamics, np.linspace(0, 6, 13), method=method, seed=1)
        return run.method, sum(run.stderr(P) ** 2 for P in (X, Y, Z, np.eye(2))).mean()

    (chosen, own), others = variance("auto"), dict(map(variance, ["signed", "doubled"]))
    assert chosen == best
    assert own < 1.3 * min(others.values())
