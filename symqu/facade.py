"""What users hold is a facade, whose public names are promised for ever.

It wraps one inner object, with a plain interface that the rest of the package works with.
"""

from typing import Generic, TypeVar

T = TypeVar("T")


class Facade(Generic[T]):
    def __init__(self, wrapped: T) -> None:
        self._inner = wrapped


def inner(facade: Facade[T]) -> T:
    return facade._inner
