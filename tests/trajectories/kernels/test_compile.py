import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import symqu

RUN = """
import symqu as sq
from symqu.trajectories.kernels import diffusion
decay = sq.Dynamics([(1, [1, 0], sq.Generator(jumps=[(1, sq.sigma_minus)]))])
run = sq.unravel(decay, [1], method="qsd", seed=1)
assert abs(run.states[0, 0, 0] - 0.3679) < 0.01
print(sq.__file__, sum(diffusion.run.stats.cache_hits.values()))
"""
TOY = """
from constants import VALUE
from symqu.trajectories.kernels.compile import kernel
value = kernel(lambda: VALUE)
print(value(), sum(value.stats.cache_hits.values()))
"""


def python(*arguments, folder, cache):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(folder), "HOME": str(cache), "XDG_CACHE_HOME": str(cache)}
    done = subprocess.run(
        [sys.executable, "-B", *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def seal(folder):
    """Permissions do not bind root. A file in the place of the cache's folder binds everyone."""
    for inner in [folder, *(path for path in folder.rglob("*") if path.is_dir())]:
        (inner / "__pycache__").touch()


def test_a_read_only_install_caches_in_the_home_directory(tmp_path):
    site, source = tmp_path / "site", Path(symqu.__file__).parent
    shutil.copytree(source, site / "symqu", ignore=shutil.ignore_patterns("__pycache__"))
    seal(site)
    for hits in "01":
        output = python("-c", RUN, folder=site, cache=tmp_path / "home").stdout
        assert output.strip() == f"{site / 'symqu' / '__init__.py'} {hits}"


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    (tmp_path / "constants.py").write_text("VALUE = 7")
    return tmp_path


def test_kernels_run_where_nothing_can_be_written(toy):
    seal(toy)
    assert python("toy.py", folder=toy, cache=toy / "toy.py").stdout.split() == ["7", "0"]
    assert not list(toy.rglob("*.nbi"))


def test_the_cache_notices_a_change_in_another_file(toy):
    assert python("toy.py", folder=toy, cache=toy).stdout.split() == ["7", "0"]
    assert list(toy.rglob("*.nbi"))
    (toy / "constants.py").write_text("VALUE = 8")
    assert python("toy.py", folder=toy, cache=toy).stdout.split() == ["8", "0"]


@pytest.mark.parametrize("code", ["import symqu", "from symqu.cli import main; main(['--help'])"])
def test_import_and_help_do_not_even_load_the_compiler(code, tmp_path):
    root = Path(symqu.__file__).parents[1]
    imports = python("-X", "importtime", "-c", code, folder=root, cache=tmp_path).stderr
    names = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "symqu" in names
    assert not names & {"numba", "llvmlite"}
