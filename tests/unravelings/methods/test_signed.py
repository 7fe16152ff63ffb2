import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu.unravelings.waiting_times.tree import STRIDE_GAIN
from tests.unravelings.checks import (
    STREAM,
    TILTED,
    assert_agrees,
    equation,
    sampler,
    unravel,
)


def test_a_full_revival():
    """With the rate sin(t)/4 the excited population is exp((cos t − 1)/4)."""
    times = np.linspace(0, 2 * np.pi, 5)
    run = unravel(
        equation([1, 0], jumps=[(sp.sin(sq.t) / 4, sq.sigma_minus)]), times, "signed", 10**5
    )
    excited = np.exp((np.cos(times) - 1) / 4)
    assert_agrees(run, np.array([np.diag([p, 1 - p]) for p in excited]))


@pytest.mark.parametrize("times", [[2], np.linspace(0, 2, 41)])
def test_a_weight_flips_at_each_negative_jump_and_grows_at_twice_the_rate(times):
    dynamics = equation(TILTED, jumps=[(1, sq.sigma_x), (-0.5, sq.sigma_z)])
    paths = sampler("signed", dynamics, times).run(TILTED, 2000, STREAM, keep=2000).paths
    flips = np.array([(path.jump_channels == 1).sum() for path in paths])
    weights = np.array([path.weights[-1] for path in paths])
    assert np.array_equal(np.sign(weights), (-1.0) ** flips)
    # The size of a weight varies a little with the strides taken, about the right mean.
    size = np.abs(weights)
    assert size.mean() == pytest.approx(np.exp(2), abs=4 * size.std() / np.sqrt(2000))
    # Each of the three jumps, on average, adds up to 2·STRIDE_GAIN to its logarithm, uniformly.
    assert size.std() < 2 * STRIDE_GAIN * size.mean()
    assert np.average(flips, weights=size) == pytest.approx(1, abs=4 / np.sqrt(2000))
