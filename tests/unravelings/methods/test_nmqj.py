import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from symqu.unravelings.reverse_jumps import sampler
from tests.unravelings.reverse_jumps.cases import (
    PLUS,
    REVIVAL,
    TILTED,
    checked,
    single_mode,
    two_qubits,
    unravel,
)

TIMES = np.linspace(0, 10, 21)


def test_the_single_mode_has_three_states():
    run = checked("nmqj", single_mode(0.5), TILTED, TIMES)
    assert run.distinct_states == 3
    assert run.positive_until == pytest.approx(REVIVAL / 2, abs=1e-4)


@pytest.mark.parametrize("ntraj", [2, 100, 10**6])
def test_every_trajectory_comes_back_at_the_revivals(ntraj):
    times = REVIVAL * np.array([0.5, 1, 1.5, 2])
    run = unravel("nmqj", single_mode(0.5), TILTED, times, ntraj, tol=1e-8)
    # The rates integrate to zero, and the level shift to 2g²t/Δ.
    kets = TILTED * np.exp(-1j * np.outer(times[1::2], [0.5 / 0.9, 0]))
    assert run.states[1::2] == pytest.approx(np.einsum("ti,tj->tij", kets, kets.conj()), abs=1e-7)
    assert run.states[0, 0, 0] != pytest.approx(0.64, abs=0.1)


def test_the_work_does_not_depend_on_ntraj(monkeypatch):
    draws, draw = [], sampler.draw_counts
    monkeypatch.setattr(sampler, "draw_counts", lambda *a: draws.append(len(a[0])) or draw(*a))

    def work(ntraj):
        draws.clear()
        assert unravel("nmqj", single_mode(0.5), TILTED, TIMES, ntraj, tol=1e-4).ntraj == ntraj
        return sum(draws)

    assert work(10**3) == work(10**14) > 0


def test_three_repreparations_from_one_run():
    x, y, z = sq.sigma_x / 2, sq.sigma_y / 2, sq.sigma_z / 2
    terms = [(1, Q, single_mode(0.5)) for Q in (sp.eye(2) / 2 - x - y - z, x, y)]
    dynamics = sq.Dynamics([*terms, (1, z, single_mode(0))])
    run = sq.unravel(
        dynamics, TIMES, method="nmqj", ntraj=10**8, seed=1, repreparable=True, progress=False
    )
    assert run.branches["1+"].distinct_states == 3
    operations = (
        sq.zero_discord([0.5, 0.5]),
        sq.zero_discord([0.1, 0.9]),
        sq.factorise(sp.eye(2) / 2),
    )
    for kraus in operations:
        reference = sq.solve(dynamics.reprepare(kraus), TIMES)
        assert sq.verify(run.reprepare(kraus), reference, resolution=0.01).passed


def test_the_derived_single_mode_works_until_a_rate_turns_negative():
    example = examples.load("jaynes-cummings")
    dynamics, options = sq.derive(example.model), {"params": example.params}
    with pytest.raises(sq.MethodError, match="no source") as error:
        sq.unravel(dynamics, TIMES, method="nmqj", seed=1, **options)
    times = np.linspace(0, 0.99 * error.value.time, 5)
    run = sq.unravel(
        dynamics, times, method="nmqj", ntraj=50_000, seed=1, progress=False, **options
    )
    assert sq.verify(run, sq.solve(dynamics, times, **options)).passed


def test_the_two_qubit_equation_is_refused_from_the_start():
    with pytest.raises(sq.MethodError, match="At t = 0 a reverse jump has no source"):
        unravel("nmqj", two_qubits(), PLUS, [1], ntraj=100)
