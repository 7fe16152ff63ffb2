"""Fails on a circle of imports between files, or on too many reaches for private attributes."""

import json
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import grimp

# Not zero, since the printers of SymPy and the compiler of Numba are extended through such names.
REACHES_BELOW = 40


def circle() -> str | None:
    """Imports inside functions and for type checkers count like any other."""
    graph = grimp.build_graph("symqu", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return "A circle of imports: " + " → ".join(reversed(error.args[1]))
    return None


def reaches() -> str | None:
    options = ["--select=SLF001", "--ignore-noqa", "--exit-zero", "--output-format=json"]
    command = [sys.executable, "-m", "ruff", "check", *options, "symqu"]
    if (count := len(json.loads(subprocess.check_output(command)))) < REACHES_BELOW:
        return None
    return (
        f"The source reaches for another object's private attribute {count} times, and must stay "
        f"below {REACHES_BELOW}. `ruff check --select SLF001 symqu` lists them."
    )


if __name__ == "__main__":
    sys.exit("\n".join(filter(None, [circle(), reaches()])) or None)
