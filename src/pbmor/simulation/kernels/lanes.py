"""A vector of eight doubles for Numba, with + - * /.

Numba's own vectoriser gives up on the short inner loops of a small LU factorisation. With this type a kernel
reads like scalar code and treats eight samples at once. LLVM maps it to whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, stride: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(index, index.type(stride))]), _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _accessors(stride: int) -> tuple[Any, Any]:
    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, stride), align=8)

        return _lanes(array, index), generate

    def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = _as_vector(context, builder, arguments[2], signature.args[2])
            builder.store(vector, _address(context, builder, signature, arguments, stride), align=8)

        return types.none(array, index, value), generate

    return intrinsic(load), intrinsic(store)


# Row i of a contiguous array whose last axis holds the lanes. Nothing checks the bounds.
get, put = _accessors(LANES)
# Entries i to i + 7 of a contiguous array.
get_run, put_run = _accessors(1)


def _splat(typing: Any, value: Any) -> Any:
    return _lanes(value), lambda context, builder, _, arguments: _as_vector(context, builder, arguments[0], value)


splat: Any = intrinsic(_splat)


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def typed(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_as_vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]
            return getattr(builder, instruction)(*operands, flags=["contract"])  # allows fused multiply-add

        return _lanes(a, b), generate

    apply: Any = intrinsic(typed)
    for python_operator in operators:
        overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
