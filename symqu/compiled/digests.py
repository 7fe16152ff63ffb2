"""Short names for all that the machine code of a kernel depends on.

They come from the functions in memory, as an upgrade can replace the files under a running process.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding

_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:16]


# This package defines types and operators, which a kernel uses without naming them.
_OWN = _digest(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def of_code(function: FunctionType, options: dict[str, Any]) -> str:
    """The function, with every piece and constant that it reaches, in whichever module."""
    return _digest([_OWN, sorted(options), *_facts(function, (), set())])


def of_target(arguments: tuple[Any, ...]) -> str:
    """The compiler, the processor and the types of the arguments."""
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_CPU"))
    return _digest([versions, settings, binding.get_host_cpu_name(), _layout(arguments)])


def _layout(value: Any) -> object:
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_layout(item) for item in value]
    return str(numba.typeof(value))


def _facts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """`names` are those that the code at hand uses, and so could look up in a module."""
    if isinstance(value, ModuleType):
        yield value.__name__
        if _is_foreign(value.__name__) or (value, names) in seen:
            return
        seen.add((value, names))
        inner = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        yield function.__module__, function.__qualname__
        if _is_foreign(function.__module__) or function in seen:
            return
        seen.add(function)
        yield [getattr(value, "targetoptions", {}).get(key) for key in ("inline", "forceinline")]
        names = tuple(_names(function.__code__))
        inner = [function.__code__, function.__defaults__]
        inner += [cell.cell_contents for cell in function.__closure__ or ()]
        inner += [function.__globals__.get(name) for name in names]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        inner = list(value.co_consts)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        inner = list(value)
    elif isinstance(value, np.ndarray):
        inner = [value.dtype, value.shape, value.tobytes()]
    else:
        yield value, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return
    for item in inner:
        yield from _facts(item, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_foreign(module: str) -> bool:
    """Whether its version, or `_OWN`, stands for its code."""
    return module.partition(".")[0] in _LIBRARIES or module.startswith("symqu.compiled")
