"""Kernels, which Python calls, and the pieces that they are made of. All on Numba's public side.

Numba optimises a callee again inside every caller, and counts references to each array of a tuple.
So kernels compile and run fastest if they allocate nothing and have few levels.
"""

import inspect
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from symqu.compiled import digests, internals
from symqu.progress import not_counted

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be fused and reordered. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_lock = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile at the first call, release the GIL, and keep the machine code on disk.

    Numba caches beside the source, else in the user's cache directory, or in NUMBA_CACHE_DIR if
    that is set. Where none of them can be written, each process compiles for itself.
    """
    return cast(Function, _Kernel(function, internals.KERNEL))


def entry(function: Function) -> Function:
    """A kernel that works only in the arrays it is given."""
    return cast(Function, _Kernel(function, internals.ENTRY))


def inline(function: Function) -> Function:
    """A piece of a kernel: always inlined, and not callable from Python.

    It may not allocate. In return its array arguments cost no reference counting.
    """
    return _jit(function, **internals.PIECE, forceinline=True)


def routine(function: Function) -> Function:
    """A large piece with several callers, which share one copy of it."""
    return _jit(function, **internals.PIECE)


def section(function: Function) -> Function:
    """A large piece with one caller, which is compiled only as a part of that caller."""
    return _jit(function, **internals.PIECE, forceinline=True, inline="always")


def _jit(function: Any, **options: Any) -> Any:
    with _enabled():
        return numba.njit(function, **_OPTIONS, **options)


@contextmanager
def _enabled() -> Iterator[None]:
    """Kernels have no form that Python could run, so NUMBA_DISABLE_JIT does not apply to them."""
    with _lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


class _Kernel:
    """Waits for its first call: only then do all the pieces exist that name its files on disk."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._variants: dict[tuple[Any, ...], Any] = {}
        self._usual: Any = None
        self._direct = not numba.config.DISABLE_JIT

    @property
    def stats(self) -> Any:
        return self._usual.stats

    def __call__(self, *arguments: Any) -> Any:
        if self._direct and self._usual is not None:
            try:
                return self._usual(*arguments)
            except (OSError, EOFError, pickle.UnpicklingError):
                pass  # from the cache, for new types of arguments: the kernel has not begun
        types = tuple(map(numba.typeof, arguments))
        with not_counted(), _enabled():
            if types not in self._variants:
                self._usual = self._variants[types] = self._compile(arguments, types)
        return self._variants[types](*arguments)

    def _compile(self, arguments: tuple[Any, ...], types: tuple[Any, ...]) -> Any:
        """Numba names its files after the function, and trusts whatever it finds in them.

        So the name tells all that the machine code depends on, and no other code is ever found.
        """
        function = self._function
        code, target = digests.of_code(function, self._options), digests.of_target(arguments)
        named = FunctionType(
            function.__code__, function.__globals__, None, None, function.__closure__
        )
        named.__qualname__ = f"{function.__qualname__}.{code}.{target}"
        for _ in range(2):  # a damaged file is removed, and written again
            try:
                compiled = _jit(named, cache=True, **self._options)
            except (RuntimeError, OSError):  # there is no folder to write to
                break
            internals.load_lightly(compiled)
            try:
                compiled.compile(types)
            except numba.NumbaError:
                raise
            except Exception:  # what a damaged file raises is anyone's guess
                _remove(compiled, f"*.{code}.{target}-*")
            if compiled.signatures:  # also if it could not be saved
                if compiled.stats.cache_misses and not function.__closure__:
                    stem = Path(inspect.getfile(function)).stem
                    _remove(compiled, f"{stem}.{function.__qualname__}[.-]*", but=code)
                return compiled
        compiled = _jit(named, **self._options)
        compiled.compile(types)
        return compiled


def _remove(compiled: Any, pattern: str, but: str | None = None) -> None:
    with suppress(OSError):
        for path in Path(compiled.stats.cache_path).glob(f"{pattern}.nb[ic]"):
            if but is None or but not in path.name:
                path.unlink()
