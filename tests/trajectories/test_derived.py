"""The driver on equations that `derive` made from a correlated state."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu import examples
from tests.results.equations import LOWER, X, Y, Z, assert_agrees, assert_same_bits

TIMES = np.linspace(0, 1.5, 7)
KRAUS = {
    "unitary": [(X + Z) / np.sqrt(2)],
    "outcome": [np.array([[0.6, 0.3j], [0, 0.5]])],
    "damping": [np.diag([0.6, 1]), 0.8 * LOWER],
}


def spin_pair(state):
    coupling = [(0.3 * X, X), (0.2 * Z, Y)]
    return sq.Model(H_S=0.7 * Z, environment=0.4 * Z + 0.1 * X, coupling=coupling, state=state)


@cache
def entangled():
    ket = np.array([0.7, 0.1j, -0.2, 0.6])
    model = spin_pair(0.8 * np.outer(ket, ket.conj()) / 0.9 + 0.05 * np.eye(4))
    return model, sq.derive(model, method="exact")


@cache
def repreparable():
    options = {"method": "signed", "ntraj": 200_000, "seed": 1, "repreparable": True}
    return sq.unravel(entangled()[1], TIMES, **options)


@pytest.mark.parametrize("name", KRAUS)
def test_a_reprepared_run_follows_the_reprepared_joint_state(name):
    after = repreparable().reprepare(KRAUS[name])
    report = sq.verify(after, sq.solve_exact(entangled()[0].reprepare(KRAUS[name]), TIMES))
    assert report.passed
    assert report.margin < 0.05
    assert after.notes == ()


def test_the_errors_of_a_reprepared_run_are_its_scatter_over_seeds():
    (model, dynamics), kraus, scores = entangled(), KRAUS["outcome"], []
    truth = sq.solve_exact(model.reprepare(kraus), TIMES[-1:])
    for seed in range(40):
        options = {"method": "signed", "ntraj": 8000, "seed": seed, "repreparable": True}
        after = sq.unravel(dynamics, TIMES[-1:], **options).reprepare(kraus)
        scores += [(after.expect(P) - truth.expect(P)) / after.stderr(P) for P in (X, Y, Z)]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.22)


def test_a_derived_product_state_is_one_ordinary_unraveling():
    dynamics = sq.derive(spin_pair(sp.Matrix([3, 0, 4 * sp.I, 0]) / 5))
    run = sq.unravel(dynamics, TIMES, method="signed", seed=1)
    assert list(run.branches) == ["0&x&y&z", "0&x&y&z+"]
    assert sq.verify(run, sq.solve(dynamics, TIMES)).passed


def test_the_pictures_of_a_derived_run_differ_by_the_free_evolution():
    model, dynamics = entangled()
    run, slow = (
        sq.unravel(dynamics, TIMES, ntraj=40_000, seed=1, picture=picture)
        for picture in ("schrodinger", "interaction")
    )
    turned = slow.states[:, 0, 1] * np.exp(-1.4j * TIMES)
    np.testing.assert_allclose(run.states[:, 0, 1], turned, atol=1e-13)
    assert sq.verify(slow, sq.solve_exact(model, TIMES, picture="interaction")).passed
    light = sq.unravel(dynamics, TIMES, ntraj=40_000, seed=2, e_ops=[X])
    assert_agrees(light, X, sq.solve_exact(model, TIMES).expect(X))


def test_threads_change_no_bit_of_a_derived_run():
    options = {"ntraj": 5000, "seed": 1}
    assert_same_bits(*(sq.unravel(entangled()[1], TIMES, workers=n, **options) for n in (1, 3)))


@pytest.mark.filterwarnings("ignore:The expansion in the coupling is outside its range")
def test_strong_coupling_leaves_the_state_space_and_both_solvers_say_when():
    """With so few trajectories, the eigenvalue of −0.357 is within the noise."""
    example = examples.load("jaynes-cummings")
    dynamics, params = sq.derive(example.model), example.params | {"g": 0.5}
    expected = r"leaves the state space by t = 5\.8.*reaches -0\.357"
    with pytest.warns(sq.SymquWarning, match=expected):
        sq.solve(dynamics, example.tlist, params=params)
    with pytest.warns(sq.SymquWarning, match=expected):
        sq.unravel(dynamics, example.tlist, params=params, ntraj=3000, seed=1)
