import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest

from symqu.cli import main

DECAY = """\
import sympy as sp, symqu as sq
generator = sq.Generator(jumps=[(sp.Symbol("κ"), sq.sigma_minus)])
dynamics = sq.Dynamics([(1, [1, 0], generator)])
params = {"κ": 1}
tlist = [0, 0.5, 1]
seed = 1
"""


@pytest.fixture
def symqu(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds decay.py, with `more` added to that file."""
    monkeypatch.chdir(tmp_path)
    Path("decay.py").write_text(DECAY, encoding="utf-8")

    def call(line, more=None):
        if more is not None:
            Path("decay.py").write_text(DECAY + more, encoding="utf-8")
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, text=" ".join(out.split()))

    return call


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of the time that a small run takes."""
    monkeypatch.setattr("symqu.cli.figure.png", lambda *_: b"")
