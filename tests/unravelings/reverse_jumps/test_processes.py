import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy as sp

from tests.unravelings.reverse_jumps.cases import TILTED, driven_qubit, t, unravel

SCALE = 0.3
USER_RULES = {
    "C as a matrix": ("ro", {"C": (1 + t) * sp.eye(2)}),
    "C as a function": ("ro", {"C": lambda time: SCALE * (1 + time) * np.eye(2)}),
    "phi": ("psi-ro", {"phi": lambda psi, time: SCALE * time * psi}),
}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("rule", USER_RULES)
def test_the_users_rule_reaches_threads_and_processes(pool, rule):
    method, options = USER_RULES[rule]

    def states(**where):
        return unravel(method, driven_qubit(), TILTED, [1, 2], 128, **options, **where).states

    here = states()
    assert np.array_equal(states(workers=2), here)
    assert np.array_equal(states(executor=pool), here)
    assert not np.array_equal(unravel(method, driven_qubit(), TILTED, [1, 2], 128).states, here)
