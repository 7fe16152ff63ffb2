import numpy as np
import pytest
import sympy as sp

import symqu as sq
from tests.unravelings.checks import (
    STREAM,
    TILTED,
    assert_agrees,
    equation,
    sampler,
    unravel,
)


def test_the_eternally_non_markovian_qubit():
    jumps = [(0.5, sq.sigma_x), (0.5, sq.sigma_y), (-sp.tanh(sq.t) / 2, sq.sigma_z)]
    times = np.linspace(0, 1.5, 4)
    run = unravel(equation(TILTED, jumps=jumps), times, "doubled", 10**5)
    z, coherence = 0.28 * np.exp(-2 * times), (0.288 - 0.384j) * (1 + np.exp(-2 * times)) / 2
    states = np.array([[(1 + z) / 2, coherence], [coherence.conj(), (1 - z) / 2]])
    assert_agrees(run, states.transpose(2, 0, 1))


def test_the_pair_is_one_state_until_a_rate_turns_negative():
    dynamics = equation(TILTED, sq.sigma_x, [(sp.cos(sq.t), sq.sigma_minus)])
    for path in sampler("doubled", dynamics, [1.5, 2.5]).run(TILTED, 9, STREAM, keep=9).paths:
        assert path.kets[0] == pytest.approx(path.bras[0])
        assert path.weights[0] == pytest.approx(1)
        assert abs(np.vdot(path.kets[1], path.bras[1])) < 1 - 1e-6
