"""Ways of calling that keep these kernels quick to compile, and cacheable.

Numba optimises a callee again inside every caller, and counts references to each array of a tuple.
So the kernels here allocate nothing, have few levels, and reach LAPACK and Python by address.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from symqu.trajectories.kernels.compile import Function, inline, kernel

# Numba would compile a callee once more for each literal that reaches it.
integer = cast(Callable[[int], int], np.int64)


def _with_options(compiled: Any, **options: Any) -> Any:
    compiled.targetoptions.update(options)
    return compiled


def entry(function: Function) -> Function:
    """A kernel that works only in the arrays it is given."""
    return _with_options(kernel(function), _nrt=False)


def routine(function: Function) -> Function:
    """A large piece with several callers, which share one copy of it."""
    return _with_options(inline(function), forceinline=False)


def section(function: Function) -> Function:
    """A large piece with one caller, which is compiled only as a part of that caller."""
    return _with_options(inline(function), inline="always")


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of floats, or of integers for pointers."""

    def generate(_: Any, builder: Any, __: Any, given: Any) -> None:
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return types.void(types.int64, arguments), generate
