import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from tests.results.equations import (
    LOWER,
    TIMES,
    X,
    Z,
    assert_same_bits,
    correlated,
    decay,
    reviving,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(tmp_path):
    sq.unravel(decay(), TIMES[:3], ntraj=4, seed=1).save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def rewrite(path, header=None, **arrays):
    with np.load(path) as archive:
        parts = dict(archive)
    text = json.dumps(json.loads(parts["header"].item()) | (header or {}))
    np.savez(path, **parts | arrays | {"header": np.array(text.encode())})


def test_a_saved_result_opens_whole(tmp_path):
    run = sq.unravel(correlated(), TIMES, ntraj=2000, repreparable=True, keep_trajectories=3)
    run.save(tmp_path / "ρ run")
    back = sq.load(str(tmp_path / "ρ run"))
    assert [path.name for path in tmp_path.iterdir()] == ["ρ run"]
    assert repr(back) == repr(run)
    assert (back.choices, back.notes, back.accuracy) == (run.choices, run.notes, run.accuracy)
    assert_same_bits(back, run)
    assert_same_bits(back.branches["1-"], run.branches["1-"])
    assert_same_bits(back.reprepare([X]), run.reprepare([X]))
    for ours, theirs in zip(back.trajectories, run.trajectories, strict=True):
        np.testing.assert_equal(vars(ours), vars(theirs))
    replay = sq.unravel(correlated(), TIMES, ntraj=2000, repreparable=True, seed=back.seed)
    assert_same_bits(replay, run)


@pytest.mark.parametrize("method", ["signed", "nmqj", None])
def test_every_kind_of_result_survives(tmp_path, method):
    g = sp.Symbol("g", complex=True)
    generator = sq.Generator(jumps=[(sp.cos(sq.t), g * sq.sigma_minus)])
    dynamics, params = sq.Dynamics([(1, [1, 0], generator)]), {"g": 0.3 + 0.4j}
    if method is None:
        run = sq.solve(dynamics, TIMES, params=params)
    else:
        run = sq.unravel(dynamics, TIMES, params=params, method=method, ntraj=99, e_ops=[Z, LOWER])
    run.save(tmp_path / "run.npz")
    back = sq.load(tmp_path / "run.npz")
    assert (back.params, back.method, back.seed) == (params, run.method, run.seed)
    assert (back.positive_until, back.distinct_states) == (run.positive_until, run.distinct_states)
    np.testing.assert_array_equal(back.expect(Z), run.expect(Z))


@pytest.mark.filterwarnings("ignore:.*leaves the state space")
def test_format_1_stays_readable():
    """The file holds `correlated()`, as written when the format was introduced."""
    old = sq.load(FIXTURES / "format-1.npz")
    assert (old.ntraj, old.seed, old.method, old.picture) == (200_000, 1, "mcwf", "schrodinger")
    assert sq.verify(old, sq.solve(correlated(), old.times)).passed
    flipped = sq.solve(correlated().reprepare([X]), old.times)
    assert sq.verify(old.reprepare([X]), flipped).passed
    assert old.stderr(Z)[-1] == pytest.approx(STDERR, rel=1e-9)
    assert len(old.trajectories) == 2
    assert list(old.choices) == ["0&1&2", "3"]
    np.testing.assert_allclose(old.branches["1+"].states[0], (np.eye(2) + X) / 2, atol=1e-12)


def test_a_truncated_file_is_reported_at_any_length(saved):
    data = saved.read_bytes()
    for length in range(2, len(data), 97):
        saved.write_bytes(data[:length])
        with pytest.raises(sq.InputError, match="truncated or damaged"):
            sq.load(saved)


def test_no_damaged_byte_gives_a_wrong_number(saved):
    data, original, refused = saved.read_bytes(), sq.load(saved), 0
    for position in range(0, len(data), 7):
        saved.write_bytes(data[:position] + bytes([data[position] ^ 0x11]) + data[position + 1 :])
        try:
            back = sq.load(saved)
        except sq.InputError:
            refused += 1
        else:
            assert_same_bits(back, original)
            assert repr(back) == repr(original)
    assert refused > len(data) / 14


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved, {"format": 2, "version": "9.0"})
    with pytest.raises(sq.InputError, match=r"format 2, written by the newer symqu 9\.0"):
        sq.load(saved)


def test_parts_that_do_not_fit_and_pickles_are_refused(saved):
    rewrite(saved, times=np.zeros(5))
    with pytest.raises(sq.InputError, match="damaged"):
        sq.load(saved)
    rewrite(saved, times=np.array([0, 0.2, {}], dtype=object))
    with pytest.raises(sq.InputError, match="allow_pickle"):
        sq.load(saved)


def test_foreign_files_are_named_as_such(tmp_path):
    np.savez(tmp_path / "a.npz", header=np.arange(3))
    np.save(tmp_path / "b.npy", np.arange(3))
    (tmp_path / "c.csv").write_text("t,x\n0,1\n")
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("header", "text")
    for path in tmp_path.iterdir():
        with pytest.raises(sq.InputError, match="not a symqu result"):
            sq.load(path)
    (tmp_path / "empty").touch()
    for name, message in [("empty", "is empty"), ("missing", "No such file"), (".", "Cannot read")]:
        with pytest.raises(sq.InputError, match=message):
            sq.load(tmp_path / name)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    before, run = saved.read_bytes(), sq.solve(reviving(), TIMES)
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(sq.InputError, match="No space left"):
        run.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
    with pytest.raises(sq.InputError, match="Cannot write"):
        run.save(saved.parent / "nowhere" / "run.npz")
