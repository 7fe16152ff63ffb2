import numpy as np
import pytest

import symqu as sq
from symqu.trajectories import allocation
from tests.results.equations import (
    EXCITED,
    LOWER,
    TIMES,
    X,
    Y,
    Z,
    assert_agrees,
    assert_same_bits,
    decay,
)


def test_a_product_state_costs_one_ordinary_unraveling():
    shared = sq.Generator(jumps=[(1, LOWER)])
    frame = [(1, (np.eye(2) - X - Y - Z) / 2), (1, X / 2), (1, Y / 2), (2, Z / 2)]
    dynamics = sq.Dynamics([(weight, Q, shared) for weight, Q in frame])
    merged = sq.unravel(dynamics, TIMES, seed=1)
    assert_same_bits(merged, sq.unravel(decay(), TIMES, seed=1))
    apart = sq.unravel(dynamics, TIMES, seed=1, merge_terms=False)
    assert apart.stderr(Z)[1:].mean() > 1.5 * merged.stderr(Z)[1:].mean()


def test_a_mixed_state_is_stratified():
    run = sq.unravel(decay(start=np.diag([0.3, 0.7])), TIMES, seed=1)
    np.testing.assert_allclose(run.states[0], np.diag([0.3, 0.7]), atol=1e-15)
    assert run.stderr(Z)[0] == 0


def test_trajectories_go_where_the_variance_is():
    run = sq.unravel(decay(start=Z), TIMES, seed=1)
    assert run.branches["0+"].ntraj > 8 * run.branches["0-"].ntraj  # the ground state is dark
    assert_agrees(run, EXCITED, np.exp(-TIMES))


def test_a_branch_without_dissipation_is_computed_once():
    unitary = sq.Generator(H=X / 2, jumps=[(0, LOWER), (1, np.zeros((2, 2)))])
    dynamics = sq.Dynamics(
        [(0.5, [1, 0], unitary), (0.5, [1, 0], sq.Generator(jumps=[(1, LOWER)]))]
    )
    run = sq.unravel(dynamics, TIMES, ntraj=1000, seed=1)
    branch = run.branches["0"]
    assert (run.ntraj, branch.ntraj, run.choices["0"].method) == (1000, 1, "unitary")
    np.testing.assert_allclose(branch.expect(Z), np.cos(TIMES), atol=1e-8)
    assert not branch.stderr(Z).any()


def test_a_zero_initial_operator_is_refused():
    shared = sq.Generator(jumps=[(1, LOWER)])
    with pytest.raises(sq.InputError, match="zero"):
        sq.unravel(sq.Dynamics([(1, X, shared), (-1, X, shared)]), TIMES)


@pytest.mark.parametrize("total", [7, 100, 10**15])
def test_counts_add_up_and_leave_every_stratum_an_error_bar(total):
    noisy = np.array([True, False, True, True])
    counts = allocation.allocate(total, np.array([1, 5, 1e-12, 3]), noisy)
    assert (sum(counts), counts[1]) == (total, 1)
    assert 2 <= counts[2] <= counts[0] <= counts[3]


def test_the_batches_kept_do_not_grow_with_ntraj():
    shape = (101, 8, 8)
    few, many = (allocation.batches([n] * 200, 64, shape) for n in (100, 10**9))
    assert few == many
    assert 16 * np.prod(shape) * sum(many) < 200e6
