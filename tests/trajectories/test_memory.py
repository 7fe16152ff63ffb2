"""What is too large is refused before it is allocated, and the rest is evaluated in chunks."""

import numpy as np
import pytest
import sympy as sp

import symqu as sq
from symqu.formulas import panels
from symqu.propagation import grid
from symqu.propagation.generator import NumericGenerator, Table
from symqu.solvers.master_equation import effort
from symqu.unravelings import methods, pieces
from symqu.unravelings.method import Settings

ENDS = np.array([0.0, 50.0])


def driven(d, calls, frequency=20, swing=0):
    """An oscillator that notes in `calls` how many bytes each of its tables takes."""
    a = np.diag(np.sqrt(np.arange(1, d)), 1).astype(complex)

    def table(times):
        H = np.cos(frequency * times)[:, None, None] * (a + a.T)
        rates = 1 + swing * np.sin(times) if swing else np.ones(1)
        calls.append(H.nbytes)
        return Table(H, rates[:, None, None] + 0j, a[None, None], True)

    return NumericGenerator(d, table)


@pytest.mark.parametrize("method", ["mcwf", "signed", "qsd", "doubled"])
def test_tables_that_cannot_fit_are_refused_after_a_few_panels(monkeypatch, method):
    monkeypatch.setattr(grid, "MAX_TABLE_BYTES", 2**24)
    generator, module = driven(64, calls := []), methods.find(method)
    assert module.obstacle(generator, ENDS, Settings()) is None
    with pytest.raises(sq.LimitError, match="fit in memory"):
        module.prepare(generator, ENDS, Settings())
    assert sum(calls) < 2**25


def test_chunks_are_bounded_in_bytes_and_change_no_panel(monkeypatch):
    edges = driven(16, [], swing=1).panels(50.0)
    monkeypatch.setattr(panels, "_CHUNK_ENTRIES", 2**14)
    generator = driven(16, calls := [], swing=1)
    np.testing.assert_array_equal(generator.panels(50.0), edges)
    assert methods.find("mcwf").obstacle(generator, ENDS, Settings()) is None
    assert max(calls) <= 1.1 * 16 * 2**14


def test_solve_estimates_its_work_in_chunks(monkeypatch):
    generator = driven(256, calls := [])
    monkeypatch.setattr(generator, "panels", lambda end: np.linspace(0, end, 41))
    assert effort(generator, 50.0) > 256 / 2 * 50 * 0.99
    assert max(calls) <= 2**23


def test_a_tree_that_cannot_fit_is_refused_before_its_pieces_are_made(monkeypatch):
    monkeypatch.setattr(grid, "MAX_TABLE_BYTES", 2**29)
    monkeypatch.setattr(pieces, "time_grid", lambda *_: np.linspace(0, 50, 1001))
    with pytest.raises(sq.LimitError, match="GiB"):
        methods.find("mcwf").prepare(driven(64, calls := []), ENDS, Settings())
    assert max(calls) <= 2**20


def test_a_constant_negative_rate_under_a_drive_is_still_an_obstacle():
    generator = sq.Generator(H=sp.cos(sq.t) * sq.sigma_x, jumps=[(-0.1, sq.sigma_minus)])
    with pytest.raises(sq.MethodError, match=r"from t = 0, a rate is negative \(-0\.1\)"):
        sq.unravel(sq.Dynamics([(1, [1, 0], generator)]), [1], method="mcwf")
