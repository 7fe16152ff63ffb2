"""Ready-made models. Each module is laid out like a user's own model file, and can start one."""

import importlib
import pkgutil
from types import ModuleType

from symqu.errors import InputError

__all__ = ["load", "names"]


def names() -> list[str]:
    """The examples' names, as the command line takes them."""
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def load(name: str) -> ModuleType:
    """An example's module, with its `model`, `params`, `tlist` and `observables`."""
    if name not in names():
        raise InputError(f"There is no example {name!r}. The examples are {', '.join(names())}.")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
