"""Eight doubles in vector registers, one for each trajectory of a block.

Inside a kernel a `Lanes` value takes part in + − * / like a float. LLVM maps it to whatever
registers the processor has. A comparison gives a mask for `where` and `bits`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _VectorType(types.Type):
    """The Numba type of both numbers and masks."""


_LANES, _MASK = _VectorType("symqu.lanes"), _VectorType("symqu.mask")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _LANES else _FLAGS)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(operation: Any, result: _VectorType, emit: Callable[[Any, Any, Any], Any]) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    @type_callable(operation)
    def _typing(_context: Any) -> Any:
        return lambda a, b: result if (a, b) in pairs else None

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return emit(builder, _spread(builder, args[0]), _spread(builder, args[1]))

    for pair in pairs:
        lower_builtin(operation, *pair)(lower)


def _instruction(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _LANES, _instruction(_code))
    _define(getattr(operator, "i" + _name), _LANES, _instruction(_code))
_define(operator.lt, _MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _holds_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    """array.reshape(-1, WIDTH)[row]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=8)

    return (_LANES(array, row), emit) if _holds_rows(array) else None


@intrinsic
def store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    """array.reshape(-1, WIDTH)[row] = value"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, row, _LANES), emit) if _holds_rows(array) else None


@intrinsic
def full(_typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _c, builder, _s, args: _spread(builder, args[0])


@intrinsic
def where(_typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _LANES(_MASK, _LANES, _LANES), lambda _c, builder, _s, args: builder.select(*args)


@intrinsic
def root(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _LANES(_LANES), emit


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    """The sum over the lanes, pairwise."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], ir.IntType(32)(k)) for k in range(WIDTH)]
        while half := len(parts) // 2:
            parts = [builder.fadd(parts[k], parts[k + half]) for k in range(half)]
        return parts[0]

    return types.float64(_LANES), emit


@intrinsic
def bits(_typing: Any, mask: Any) -> Any:
    """A mask as an integer, with lane k in bit k."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_MASK), emit
