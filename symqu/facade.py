"""What users hold is a facade, whose public names are promised for ever.

It wraps one inner object, with a plain interface that the rest of the package works with.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Facade(Generic[T]):
    def __init__(self, wrapped: T) -> None:
        self._inner = wrapped


def inner(facade: Facade[T]) -> T:
    return facade._inner


def exposed(read: Callable[[Any], Any], doc: str | None = None) -> Any:
    """A read-only attribute of a facade, which `read` takes from the inner object."""
    return property(lambda facade: read(inner(facade)), doc=doc)
