"""How kernels reach LAPACK and Python: by address, which keeps them cacheable."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Numba would compile a callee once more for each literal that reaches it.
integer = cast(Callable[[int], int], np.int64)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of floats, or of integers for pointers."""

    def generate(_: Any, builder: Any, __: Any, given: Any) -> None:
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return types.void(types.int64, arguments), generate
