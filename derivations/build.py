"""Rewrite the .tex file beside each script, from what the script prints."""

import contextlib
import io
import runpy
from pathlib import Path

SCRIPTS = sorted(path for path in Path(__file__).parent.glob("*.py") if path.name != "build.py")


def printed_by(script: Path) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        runpy.run_path(str(script), run_name="__main__")
    return output.getvalue().rstrip() + "\n"


if __name__ == "__main__":
    for script in SCRIPTS:
        script.with_suffix(".tex").write_text(printed_by(script), encoding="utf-8")
        print(script.with_suffix(".tex").name)
