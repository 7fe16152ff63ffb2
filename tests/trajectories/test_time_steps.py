"""What the choice of time steps must not overlook."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq


def test_intervals_that_are_nearly_equal_are_not_taken_as_equal_at_a_high_frequency():
    times, frequency = np.array([0, 1, 2 + 1e-13]), 2.0**24
    dynamics = sq.Dynamics([(1, [0.6, 0.8], sq.Generator(H=frequency / 2 * sq.sigma_z))])
    coherence = sq.unravel(dynamics, times).states[:, 0, 1]
    np.testing.assert_allclose(coherence, 0.48 * np.exp(-1j * frequency * times), atol=1e-8)


@pytest.mark.parametrize("method", ["nmqj", "ro"])
def test_a_rare_branch_that_turns_fast_keeps_its_phase(method):
    """One trajectory in twenty jumps, before t = 0.1, into a pair of levels 20 apart."""
    jump = np.outer([0, 1, 1], [1, 0, 0]) / np.sqrt(2)
    rate = sp.Piecewise((0.5, sq.t < 0.1), (0, True))
    generator = sq.Generator(H=np.diag([0, -10, 10]), jumps=[(rate, jump)])
    dynamics = sq.Dynamics([(1, [1, 0, 0], generator)])
    options = {"ntraj": 100, "keep_trajectories": 100, "tol": 1e-4, "seed": 1, "progress": False}
    paths = sq.unravel(dynamics, [40], method=method, **options).trajectories
    jumped = [path for path in paths if len(path.jump_times)]
    assert jumped
    for path in jumped:
        coherence = 2 * path.kets[-1, 1] * path.kets[-1, 2].conj()
        assert abs(coherence - np.exp(20j * (40 - path.jump_times[0]))) < 1e-4 / 0.05
