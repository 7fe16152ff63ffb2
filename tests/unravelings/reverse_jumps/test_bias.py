import numpy as np
import pytest

import symqu as sq
from tests.unravelings.reverse_jumps.bias import counted_bias, walked_bias
from tests.unravelings.reverse_jumps.cases import METHODS, PLUS, unravel

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("bias", [counted_bias, walked_bias])
def test_the_bias_has_order_four(method, bias):
    order = np.log2(bias(method, steps=16) / bias(method, steps=64)) / 2
    assert 3.5 < order < 4.5


@pytest.mark.parametrize("bias", [counted_bias, walked_bias])
@pytest.mark.parametrize("tol", [3e-4, 1e-6])
def test_the_bias_is_within_tol(method, bias, tol):
    # 3e-4 is the default for 10⁴ trajectories, whose standard error is ten times that.
    assert bias(method, tol=tol) < tol / 3


def test_many_tiny_jumps_are_not_taken_for_none(method):
    """Each kick is far smaller than tol, but their sum is not."""
    kick = np.diag(np.exp([1e-4j, -1e-4j]))
    run = unravel(method, sq.Generator(jumps=[(200, kick)]), PLUS, [1], ntraj=200, tol=1e-3)
    assert run.states[0, 0, 1] == pytest.approx(np.exp(200 * np.expm1(2e-4j)) / 2, abs=1e-3)
