"""Open quantum systems that start out correlated with their environment."""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

# Each name of the stub is imported on first use, so `import symqu` and `symqu --help` are instant.
_MODULES = {
    alias.name: line.module
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    for alias in line.names
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'symqu' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
