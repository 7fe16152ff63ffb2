import numpy as np
import pytest
import sympy as sp

import symqu as sq
from tests.unravelings.reverse_jumps.cases import (
    PLUS,
    PLUS_Y,
    TILTED,
    checked,
    decay,
    eternal,
    projectors,
    t,
    two_qubits,
    unravel,
)

TIMES = np.linspace(0, 4, 9)


def test_the_eternally_non_markovian_qubit_needs_no_reverse_jump():
    run = checked("ro", eternal(), TILTED, TIMES, keep_trajectories=50)
    assert run.positive_until == TIMES[-1]
    assert np.concatenate([path.jump_channels for path in run.trajectories]).min() == 0
    assert run.states[:, 0, 1] == pytest.approx(
        projectors(TILTED)[0, 1] * (1 + np.exp(-2 * TIMES)) / 2, abs=3e-5
    )
    assert run.expect(sq.sigma_z) == pytest.approx(0.28 * np.exp(-2 * TIMES), abs=5e-5)


def test_jumps_are_orthogonal():
    run = unravel("ro", decay(), TILTED, np.linspace(0, 2, 401), ntraj=200, keep_trajectories=200)
    overlaps = [
        abs(np.vdot(*path.kets[after - 1 : after + 1]))
        for path in run.trajectories
        for after in np.searchsorted(run.times, path.jump_times)
    ]
    assert len(overlaps) > 10
    assert max(overlaps) < 0.01


def test_reverse_jumps_on_a_jump_term_that_is_not_in_lindblad_form():
    run = checked("ro", two_qubits(), PLUS_Y, np.linspace(0, 2.7, 10))
    assert run.positive_until == pytest.approx(0.85, abs=0.005)
    assert run.distinct_states == 2


def test_with_c_zero_jumps_go_to_the_eigenstates_of_the_jump_term():
    run = checked("ro", decay(), TILTED, TIMES, C=np.zeros((2, 2)))
    assert run.distinct_states == 2


def test_c_can_keep_the_eternal_qubit_positive():
    """Near the poles the jump term has an eigenvalue down to −tanh(t)/2, which C makes up for."""
    ket, times = [0.96, 0.28], [0.5, 1]
    run = checked("ro", eternal(), ket, times, ntraj=60_000, C=sp.eye(2) * sp.tanh(t) / 2)
    assert run.positive_until == 1
    with pytest.raises(sq.MethodError, match="a rate is negative"):
        unravel("ro", eternal(), ket, times, ntraj=100, C=np.zeros((2, 2)))


def test_any_c_leaves_the_equation_as_it_is():
    generator = sq.Generator(
        sq.sigma_x, [(1, sq.sigma_minus), (0.5, sq.sigma_plus), (1, sq.sigma_z)]
    )
    C = sp.Matrix([[2 + 0.5j, 0.4 * sp.cos(t)], [0.3j, 1.5]])
    run = checked("ro", generator, PLUS, [0.25, 0.5], ntraj=100_000, C=C)
    assert run.positive_until == 0.5


@pytest.mark.parametrize(
    ("C", "message"),
    [(np.eye(3), "C.*2"), (lambda time: np.full((2, 2), np.nan), "C.*(finite|NaN)")],
)
def test_a_bad_c_is_refused(C, message):
    with pytest.raises(sq.InputError, match=message):
        unravel("ro", decay(), TILTED, [1], C=C)
