"""Files from when format 1 was introduced. They are never made again: every release opens them."""

from pathlib import Path

import numpy as np
import pytest

import symqu as sq
from tests.results.equations import EXCITED, X, Z, assert_agrees, assert_same_bits, correlated

FOLDER = Path(__file__).parent / "format-1"
TIMES = np.array([0, 1, 2])


def test_a_repreparable_run():
    old = sq.load(FOLDER / "repreparable.npz")
    assert (old.ntraj, old.seed, old.method, old.picture) == (100_000, 1, "mcwf", "schrodinger")
    assert (old.partial, old.notes, old.params) == (False, (), {})
    assert old.provenance[0].items() >= {"version": "0.1.0", "repreparable": True}.items()
    assert old.expect(Z)[-1] == pytest.approx(-0.46670379093814385, rel=1e-12)
    assert old.stderr(Z)[-1] == pytest.approx(0.003346673466090617, rel=1e-9)
    assert old.accuracy == pytest.approx(0.00021334073947672363)
    assert {label: c.steps for label, c in old.choices.items()} == {"0&1&2": 2, "3": 8}
    assert sq.verify(old, sq.solve(correlated(), TIMES)).passed
    assert sq.verify(old.reprepare([X]), sq.solve(correlated().reprepare([X]), TIMES)).passed
    np.testing.assert_allclose(old.branches["1+"].states[0], (np.eye(2) + X) / 2, atol=1e-12)
    jumps = {path.branch: path.jump_times.round(6).tolist() for path in old.trajectories}
    assert jumps == {"0&1&2+": [], "0&1&2-": [1.55002], "3+": [0.124331], "3-": []}


def test_merged_runs_with_weights_and_e_ops():
    """Decay at the rate |g|² cos t."""
    old = sq.load(FOLDER / "merged.npz")
    assert (old.ntraj, old.seed, old.method) == (4000, (2, 3), "doubled")
    assert (old.params, old.positive_until) == ({"g": 0.3 + 0.4j}, 1)
    assert old.stderr(Z)[-1] == pytest.approx(0.00461352278039625, rel=1e-9)
    assert_agrees(old, Z, 2 * np.exp(-0.25 * np.sin(TIMES)) - 1)
    assert "inversion" in sq.verify(old, old).quantity
    ends = [(path.weights[-1], path.expect(Z)[-1]) for path in old.trajectories]
    np.testing.assert_allclose(ends, [(1.0376335, 0.7836775), (1.0175122, 0.1329586)], rtol=1e-6)


def test_the_checkpoint_of_an_unfinished_run():
    """Decay at the rate 0.3 cos t from (0.6, 0.8), with H_S = σz."""
    old = sq.load(FOLDER / "checkpoint.npz")
    assert (old.partial, old.ntraj, old.distinct_states) == (True, 31_250, 2)
    assert old.positive_until == pytest.approx(np.pi / 2, abs=1e-4)
    coherence = 0.96 * np.exp(-0.15 * np.sin(TIMES)) * np.cos(2 * TIMES)
    np.testing.assert_allclose(old.expect(X), coherence, atol=0.005)


def test_a_deterministic_solution():
    old = sq.load(FOLDER / "solution.npz")
    assert (old.method, old.picture, old.seed) == ("master equation", "interaction", None)
    np.testing.assert_allclose(old.expect(EXCITED), np.exp(-TIMES), atol=old.accuracy)


def test_an_old_file_can_be_saved_again(tmp_path):
    old = sq.load(FOLDER / "repreparable.npz")
    old.save(tmp_path / "new.npz")
    new = sq.load(tmp_path / "new.npz")
    assert_same_bits(new, old)
    assert new.provenance == old.provenance
