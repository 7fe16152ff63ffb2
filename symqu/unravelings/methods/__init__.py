"""One file per unraveling method. `psi_ro.py` is the method "psi-ro"; nothing else registers it."""

import importlib
import pkgutil
from functools import cache
from typing import cast

from symqu.progress import not_counted
from symqu.unravelings.method import Method


@cache
def names() -> tuple[str, ...]:
    """The methods on disk. None is imported, so nothing is compiled."""
    modules = [module.name for module in pkgutil.iter_modules(__path__)]
    return tuple(sorted(name.replace("_", "-") for name in modules if not name.startswith("_")))


@cache
def find(name: str) -> Method:
    with not_counted():  # loading the compiler
        return cast(Method, importlib.import_module(f"{__name__}.{name.replace('-', '_')}"))
