"""Neither a picture nor a full disk costs a run its verdict."""

import errno
import io
import os
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.texmanager import TexManager

import symqu as sq

ALL = {"tex", "png", "csv", "npz", "txt"}


def written():
    return {path.suffix[1:] for path in Path("symqu-output").iterdir()}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def tex_without_fonts(monkeypatch):
    monkeypatch.setattr(TexManager, "make_dvi", raising(RuntimeError("type1ec.sty not found")))
    with matplotlib.rc_context({"text.usetex": True}):
        yield


def test_tex_without_its_fonts(symqu, tex_without_fonts):
    done = symqu("run decay.py")
    assert (done.code, written()) == (0, ALL)
    assert "warning: text.usetex" in done.err


def test_a_picture_that_fails_otherwise(symqu, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", raising(OverflowError("too many points")))
    done = symqu("run decay.py")
    assert (done.code, written()) == (0, ALL - {"png"})
    assert "decay.png was not written: too many points" in done.err
    assert ".png" not in done.out


@pytest.mark.parametrize(("rate", "code", "verdict"), [(1, 0, "pass"), (2, 1, "fail")])
def test_a_full_disk(symqu, undrawn, monkeypatch, rate, code, verdict):
    unravel = sq.unravel
    monkeypatch.setattr(sq, "unravel", lambda *a, params, **k: unravel(*a, params={"κ": rate}, **k))
    monkeypatch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, "No space left on device")))
    done = symqu("run decay.py")
    assert (done.code, written()) == (code, set())
    assert f"Verdict: {verdict}" in done.out
    assert done.err.count("No space left") == len(ALL)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is full")
@pytest.mark.parametrize(
    ("command", "code", "told"), [("run", 0, "Verdict: pass"), ("derive", 2, "Cannot write")]
)
def test_standard_output_on_a_full_disk(symqu, undrawn, monkeypatch, command, code, told):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        done = symqu(f"{command} decay.py")
    assert done.code == code
    assert told in done.err


def drawn(names, references=()):
    result = sq.solve(sq.Dynamics([(1, [1, 0], sq.Generator(sq.sigma_x))]), [0, 1])
    figure = Figure(figsize=(3, 2))
    observables = dict.fromkeys(names, sq.sigma_z)
    ax = result.plot(observables, dict.fromkeys(references, result), ax=figure.subplots())
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text(): text.get_parse_math() for text in ax.get_legend().get_texts()}


def test_names_that_are_not_mathematics_stay_text():
    assert drawn(["$x_$"]) == {"$x_$": False}
    names = drawn([r"$\sigma_z$", r"$\nosuch$", "_hidden"], ["$^$", "_exact"])
    assert names == {r"$\sigma_z$": True, r"$\nosuch$": False, "$^$": False} | dict.fromkeys(
        ["_hidden", "_exact"], True
    )


def test_a_plot_does_without_a_tex_that_fails(tex_without_fonts):
    with pytest.warns(sq.SymquWarning, match="text.usetex"):
        assert list(drawn(["σz"])) == ["σz"]
