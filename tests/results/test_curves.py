import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

import symqu as sq
from tests.results.equations import LOWER, TIMES, X, Z, driven


@pytest.fixture(scope="module")
def run():
    return sq.unravel(driven(), TIMES, ntraj=200, seed=1, keep_trajectories=3)


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))


def test_a_table_holds_every_digit(run, tmp_path):
    solution = sq.solve(driven(), TIMES)
    run.to_csv(tmp_path / "run.csv", {"σz": Z, "s": LOWER}, {"ME": solution})
    table = read(tmp_path / "run.csv")
    assert list(table)[:5] == ["t", "σz", "σz stderr", "σz (ME)", "Re s"]
    np.testing.assert_array_equal(table["σz"], run.expect(Z))
    np.testing.assert_array_equal(table["Im s stderr"], run.stderr(LOWER, "imag"))
    np.testing.assert_array_equal(table["Im s (ME)"], solution.expect(LOWER).imag)


def test_names_stay_text(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", " =x", 'a,"b"\nc']
    solution = sq.solve(driven(), TIMES)
    solution.to_csv(tmp_path / "run.csv", dict.fromkeys(names, Z))
    assert list(read(tmp_path / "run.csv"))[1:] == [f"'{name}" for name in names[:-1]] + names[-1:]
    with pytest.raises(sq.InputError, match="Two columns"):
        solution.to_csv(tmp_path / "run.csv", {"t": Z})


def test_a_table_needs_references_at_its_own_times(run, tmp_path):
    with pytest.raises(sq.InputError, match="same tlist"):
        run.to_csv(tmp_path / "run.csv", references={"ME": sq.solve(driven(), 2 * TIMES)})


def test_a_plot_has_averages_bands_references_and_trajectories(run):
    ax, fine = Figure().subplots(), sq.solve(driven(), np.linspace(0, 2, 50))
    assert run.plot({"x": X}, {"ME": fine}, trajectories=True, ax=ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x", "ME"]
    drawn = [line.get_ydata() for line in ax.lines]
    wanted = [*(path.expect(X) for path in run.trajectories), run.expect(X), fine.expect(X), []]
    np.testing.assert_equal(drawn, wanted)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == (run.expect(X) - 2 * run.stderr(X)).min()
    run.plot({"z": Z}, ax=ax)
    assert ax.lines[-1].get_color() != ax.lines[3].get_color()
    with pytest.raises(sq.InputError, match="keep_trajectories"):
        fine.plot(trajectories=True, ax=ax)


def test_e_ops_keep_their_names(tmp_path):
    sq.unravel(driven(), TIMES, ntraj=50, e_ops={"inversion": Z}).save(tmp_path / "run.npz")
    back = sq.load(tmp_path / "run.npz")
    back.to_csv(tmp_path / "run.csv")
    assert list(read(tmp_path / "run.csv")) == ["t", "inversion", "inversion stderr"]
    assert sq.verify(back, sq.solve(driven(), TIMES)).quantity == "Re ⟨inversion⟩"
