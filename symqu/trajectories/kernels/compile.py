"""The one way a function becomes compiled code."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be fused and reordered, which lets loops vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"contract", "reassoc", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile at the first call, release the GIL, and keep the machine code on disk.

    Numba caches beside the source, else in the user's cache directory, or in NUMBA_CACHE_DIR if
    that is set. Where none of them can be written, each process compiles for itself.
    """
    compiled = numba.njit(function, fastmath=_ARITHMETIC, **_OPTIONS)
    with suppress(RuntimeError, OSError):
        compiled.enable_caching()
        _watch_imports(compiled)
    return compiled


def inline(function: Function) -> Function:
    """A piece of a kernel: always inlined, and not callable from Python.

    It may not allocate. In return its array arguments cost no reference counting.
    """
    pieces = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(function, fastmath=_ARITHMETIC, **_OPTIONS, **pieces)


def _watch_imports(compiled: Any) -> None:
    """Numba notices a change only in a kernel's own file: add the files it takes code from."""
    files = sorted(_sources(compiled.py_func, {__file__}))
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = tuple(_digest(name) for name in files)


def _sources(function: Callable[..., Any], found: set[str]) -> set[str]:
    if (name := inspect.getfile(function)) not in found:
        found.add(name)
        for value in list(function.__globals__.values()):
            if is_jitted(value):
                _sources(value.py_func, found)
    return found


@cache
def _digest(name: str) -> bytes:
    with open(name, "rb") as source:
        return hashlib.sha256(source.read()).digest()
