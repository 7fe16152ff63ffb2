"""Rebuild every figure. Fails if the data of any does not pass its checks."""

import subprocess
import sys
from pathlib import Path


def scripts(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!_]*.py") if path.name != "build.py")


def build(folder: Path) -> int:
    failed = []
    for script in scripts(folder):
        print(f"== {script.name}", flush=True)
        if subprocess.run([sys.executable, "-X", "utf8", script], check=False).returncode:
            failed.append(script.name)
    print(f"Failed: {', '.join(failed)}" if failed else "All figures are rebuilt.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(build(Path(__file__).parent))
