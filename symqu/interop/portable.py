"""Functions that plain pickle can send to another process, as QuTiP's parallel maps do."""

import inspect
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle


@dataclass(frozen=True)
class Portable:
    """A function of time, which travels with its closures and its tables."""

    function: Callable[[float], Any]

    def __call__(self, t: float) -> Any:
        return self.function(t)

    def __reduce__(self) -> tuple[Any, ...]:
        _Pickler(file := io.BytesIO()).dump(self.function)
        return _restored, (file.getvalue(),)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """A cache around a method or a closure has no name to import, so it starts anew."""
        if isinstance(obj, type(lru_cache(abs))):
            inner = obj.__wrapped__
            if inspect.ismethod(inner) or "<" in getattr(inner, "__qualname__", "<"):
                return lru_cache, (inner, obj.cache_parameters()["typed"])
        return super().reducer_override(obj)


def _restored(pickled: bytes) -> Portable:
    return Portable(cloudpickle.loads(pickled))
