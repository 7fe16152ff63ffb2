"""Ready-made models. Each module is laid out like a user's own model file, and can start one."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any, Protocol, cast

from symqu.errors import InputError

if TYPE_CHECKING:
    from symqu.model.model import Model
    from symqu.operators import RealArray

__all__ = ["load", "names"]


class Example(Protocol):
    model: "Model"
    params: dict[Any, float]
    tlist: "RealArray"
    observables: dict[str, Any]


def names() -> list[str]:
    """The examples' names, as the command line takes them."""
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def load(name: str) -> Example:
    """An example's module, with its `model`, `params`, `tlist` and `observables`."""
    if name not in names():
        raise InputError(f"There is no example {name!r}. The examples are {', '.join(names())}.")
    return cast(Example, importlib.import_module(f"{__name__}.{name.replace('-', '_')}"))
