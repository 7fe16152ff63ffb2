"""The committed derivations are what their scripts print today."""

import os
import subprocess
import sys

import pytest

from derivations.build import SCRIPTS, printed_by
from tests.printing.test_typesetting import needs_tex, typeset

each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


def committed(script):
    return script.with_suffix(".tex").read_text(encoding="utf-8")


@each_script
def test_a_committed_derivation_is_not_stale(script):
    assert printed_by(script) == committed(script), "run `make derivations`"


@needs_tex
@each_script
def test_a_committed_derivation_compiles(script, tmp_path):
    typeset(committed(script), tmp_path)


def test_every_tex_file_has_its_script():
    assert sorted(SCRIPTS[0].parent.glob("*.tex")) == sorted(x.with_suffix(".tex") for x in SCRIPTS)


def test_the_text_does_not_depend_on_the_hash_seed():
    script = next(x for x in SCRIPTS if x.stem == "jaynes_cummings")
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    run = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert run.stdout.rstrip() == committed(script).rstrip()
